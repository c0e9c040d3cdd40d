//! Open vSwitch with DPDK as a learning switch, with its default caches.
//!
//! It has its own database, sockets and network namespace, so it never meets the system's Open
//! vSwitch and the tap devices that it makes vanish with it.

use std::path::PathBuf;

use super::{devices, eal_options};
use crate::error::Result;
use crate::machine::require_root;
use crate::plan::{Plan, Switch};
use crate::process::{Process, Scratch, isolate_network};

/// Beyond this, nearly every frame takes the slow path and teaching alone takes too long.
pub const MAX_HOSTS: u32 = 100_000;
/// One for the main thread, and one for the polling thread.
pub const TRANSMIT_QUEUES: u16 = 2;

const PACKAGE: &str = "openvswitch-switch-dpdk";

pub fn tool(name: &str) -> Result<PathBuf> {
    Switch::Ovs.require(&[name], PACKAGE)
}

/// Debian keeps the build with DPDK apart; elsewhere there is only one.
pub fn daemon() -> Result<PathBuf> {
    match std::fs::exists("/etc/debian_version") {
        Ok(true) => tool("/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk"),
        _ => tool("ovs-vswitchd"),
    }
}

pub fn check() -> Result<()> {
    daemon()?;
    for name in ["ovsdb-tool", "ovsdb-server", "ovs-vsctl"] {
        tool(name)?;
    }
    require_root("Open vSwitch", "leave ovs out of --switches")
}

/// Gives the switch and its database server.
pub fn start(plan: &Plan, scratch: &Scratch, ports: usize) -> Result<(Process, Process)> {
    let (file, socket) = (scratch.path("conf.db"), scratch.path("db.sock"));
    let address = format!("unix:{}", socket.display());
    let configure = |arguments: Vec<String>| {
        let mut command = scratch.command(tool("ovs-vsctl")?);
        command.arg(format!("--db={address}")).args(arguments);
        scratch.spawn("ovs-vsctl", &mut command)
    };

    let mut create = scratch.command(tool("ovsdb-tool")?);
    scratch.run("ovsdb-tool", create.arg("create").arg(&file))?;
    let mut serve = scratch.command(tool("ovsdb-server")?);
    serve.arg(&file).arg(format!("--remote=p{address}"));
    let mut database = scratch.spawn("ovsdb-server", &mut serve)?;
    database.wait_until("listen", || {
        std::os::unix::net::UnixStream::connect(&socket)
    })?;
    configure(dpdk_settings(plan))?.finish()?;

    let mut command = scratch.command(daemon()?);
    let mut switch = scratch.spawn("ovs-vswitchd", isolate_network(command.arg(&address)))?;
    // ovs-vsctl ends once the switch has made the ports, which it never does if it has died.
    let mut request = configure(bridge_settings(scratch, ports))?;
    switch.wait_until("make its ports", || request.ended().ok_or("no answer"))?;
    request.finish()?;
    Ok((switch, database))
}

fn dpdk_settings(plan: &Plan) -> Vec<String> {
    let mut settings = words("--no-wait init -- set Open_vSwitch . other_config:dpdk-init=true");
    let (options, control) = (eal_options(plan.hugepages).join(" "), plan.cores.control);
    settings.extend([
        format!("other_config:dpdk-extra=\"{options} -l {control}\""),
        format!("other_config:pmd-cpu-mask={}", mask(plan.cores.worker)),
    ]);
    settings
}

fn bridge_settings(scratch: &Scratch, ports: usize) -> Vec<String> {
    // A new bridge's one flow is NORMAL, and its ports carry every VLAN.
    let mut settings = words(&format!(
        "add-br bench -- set Bridge bench datapath_type=netdev other_config:mac-table-size={MAX_HOSTS}"
    ));
    for (id, device) in devices(scratch, ports).enumerate() {
        let port = format!(
            "-- add-port bench p{id} -- set Interface p{id} type=dpdk ofport_request={}",
            id + 1
        );
        settings.extend(words(&port));
        settings.push(format!("options:dpdk-devargs=\"{device}\""));
    }
    settings
}

fn words(text: &str) -> Vec<String> {
    text.split(' ').map(str::to_owned).collect()
}

/// The hexadecimal mask of one core, however high its number.
fn mask(core: usize) -> String {
    format!("0x{}{}", 1 << (core % 4), "0".repeat(core / 4))
}

#[cfg(test)]
mod tests {
    #[test]
    fn masks_reach_past_64_cores() {
        assert_eq!([1, 7].map(super::mask), ["0x2", "0x80"]);
        assert_eq!(super::mask(70), format!("{:#x}", 1u128 << 70));
    }
}
