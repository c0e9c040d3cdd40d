//! Swerve as an operator runs it: the plan's program's `run` command, with a configuration file.

use std::path::PathBuf;
use std::process::Command;

use toml::{Table, toml};

use super::{Access, Duty, devices};
use crate::error::{Attempt, Error, Result};
use crate::leasing::SUBSCRIBERS;
use crate::plan::Plan;
use crate::process::{Process, Scratch};
use crate::traffic::{Destination, VLAN};
use crate::veths;

const SOCKET: &str = "swerve.sock";
pub const DEFAULT_CAPACITY: usize = 1 << 21;

/// The table that an operator would choose: the default, doubled until the hosts fit.
pub fn capacity_for(hosts: u32) -> usize {
    (hosts as usize).next_power_of_two().max(DEFAULT_CAPACITY)
}

/// Each is named after its interface.
pub fn interface_ports(names: &[String]) -> Vec<Table> {
    let port = |name: &str| {
        toml! {
            name = name
            interface = name
        }
    };
    names.iter().map(|name| port(name)).collect()
}

/// The value of `dpdk.hugepages`.
pub fn hugepages(plan: &Plan) -> &'static str {
    if plan.hugepages { "require" } else { "off" }
}

pub fn start(plan: &Plan, scratch: &Scratch, duty: Duty) -> Result<Process> {
    let (control, worker) = (plan.cores.control as i64, plan.cores.worker as i64);
    let hugepages = hugepages(plan);
    let capacity = capacity_for(duty.traffic.hosts + duty.bystanders) as i64;
    let mut mac = toml! { capacity = capacity };
    if let Some(ageing) = duty.ageing {
        mac.insert("ageing".into(), format!("{}ms", ageing.as_millis()).into());
    }
    let port = |(id, device): (usize, String)| {
        let (name, vlan) = (format!("p{id}"), i64::from(VLAN));
        let mut port = toml! {
            name = name
            vdev = device
        };
        if duty.traffic.tagged {
            port.extend(toml! { trunk_vlans = [vlan] });
        }
        if duty.access.is_some() && id == SUBSCRIBERS {
            let hosts = i64::from(duty.traffic.hosts_per_port());
            port.extend(toml! {
                dhcp_role = "subscriber"
                dhcp_rate_limit = 1_000_000
                dhcp_binding_limit = hosts
            });
        }
        port
    };
    let mut ports: Vec<Table> = devices(scratch, duty.traffic.ports())
        .enumerate()
        .map(port)
        .collect();
    let idle = idle_names(duty.idle_ports);
    ports.extend(interface_ports(&idle));
    let mut settings = toml! {
        mac = mac
        port = ports
        [dpdk]
        workers = [worker]
        hugepages = hugepages
        idle = "poll"
    };
    if let Some(dpdk) = settings["dpdk"]
        .as_table_mut()
        .filter(|_| control != worker)
    {
        dpdk.insert("control_core".into(), control.into());
    }
    if let Some(guarded) = duty.access.map(|access| access == Access::Guarded) {
        settings.extend(toml! {
            [dhcp]
            binding = "lease-only"
            source_guard = guarded
            arp_inspection = guarded
            isolation = guarded
        });
    }
    if let Some(address) = duty.openflow.map(|address| address.to_string()) {
        settings.extend(toml! { openflow.listen = address });
    }
    if duty.traffic.destination == Destination::Transit {
        settings.extend(toml! { rpr = [{ west = "p0", east = "p1" }] });
    }
    let file = write_config(scratch, settings)?;
    let mut command = match idle.is_empty() {
        true => scratch.command(&plan.program),
        false => veths::command(scratch, &idle, &plan.program)?,
    };
    command.args(["run", "--config"]).arg(file);
    // It may check that the worker's core is among those that it was started on.
    crate::process::confine(&mut command, &plan.cores.allowed);
    scratch.spawn("swerve", &mut command)
}

fn idle_names(count: usize) -> Vec<String> {
    (0..count).map(|id| format!("idle{id}")).collect()
}

/// Whether the plan's program accepts a configuration with so many ports.
pub fn takes_ports(plan: &Plan, count: usize) -> Result<bool> {
    let scratch = Scratch::new(&plan.cores.allowed)?;
    let ports = interface_ports(&idle_names(count));
    let file = write_config(&scratch, toml! { port = ports })?;
    let mut check = scratch.command(&plan.program);
    match scratch.run("check", check.arg("check").arg(file)) {
        Err(Error::Program { .. }) => Ok(false),
        outcome => outcome.map(|_| true),
    }
}

/// Writes `settings` to a file, adding what keeps the switch's own files in `scratch`.
pub fn write_config(scratch: &Scratch, mut settings: Table) -> Result<PathBuf> {
    for (key, name) in [("socket", SOCKET), ("state_dir", "state")] {
        settings.insert(key.into(), scratch.path(name).display().to_string().into());
    }
    let file = scratch.path("swerve.toml");
    std::fs::write(&file, settings.to_string()).attempting("write the configuration")?;
    Ok(file)
}

/// `swerve show`, in JSON, for the switch that lives in `scratch`.
pub fn show(plan: &Plan, scratch: &Scratch, what: &[&str]) -> Command {
    let mut command = scratch.command(&plan.program);
    command.arg("--socket").arg(scratch.path(SOCKET));
    command.arg("show").args(what).arg("--json");
    command
}

/// How many entries a `show mac` listed.
pub fn count_entries(listing: &str) -> Result<usize> {
    let entries = serde_json::from_str::<Vec<serde::de::IgnoredAny>>(listing);
    Ok(entries.attempting("read the list of addresses")?.len())
}
