//! A vhost-user port, with DPDK's virtio-user driver where a virtual machine would be.

use std::process::Stdio;

use swerve_lab::netns::{Namespace, Process, Scratch, Switch};

use crate::support::*;

/// A host whose cable ends at `eth0` of `namespace`.
fn host(namespace: &Namespace, address: &str) -> Namespace {
    let host = Namespace::quiet().unwrap();
    host.connect("eth0", namespace, "eth0", 1500).unwrap();
    host.run(&format!("ip address add {address}/24 dev eth0"))
        .unwrap();
    host
}

fn switch_with(namespace: &Namespace, vdev: &str) -> Switch {
    let config = format!(
        "mesh.hello = '2s'\nport = [{{ interface = 'eth0' }}, {{ name = 'vm', vdev = '{vdev}' }}]"
    );
    let switch = Switch::new(SWERVE.as_ref(), namespace.clone(), &config.parse().unwrap()).unwrap();
    switch.start().unwrap();
    switch.wait_until_up().unwrap();
    switch
}

fn testpmd(namespace: &Namespace, vdev: &str, directory: &Scratch) -> Process {
    let core = rustix::thread::sched_getcpu();
    let options = format!(
        "--no-huge -m128 --no-shconf --no-pci --no-telemetry --lcores=(0,1)@{core} \
         --vdev={vdev} --vdev=net_af_packet0,iface=eth0 \
         -- --total-num-mbufs=4096 --stats-period=60"
    );
    let mut command = namespace.command("dpdk-testpmd");
    command
        .args(options.split_whitespace())
        .env("RUNTIME_DIRECTORY", directory.path())
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    Process::spawn(command).unwrap()
}

#[test]
fn ping_crosses_a_vhost_user_port_whose_peers_come_and_go() {
    let directory = Scratch::new().unwrap();
    let path = directory.path().join("vhost").display().to_string();
    let [near, far] = [(); 2].map(|()| Namespace::quiet().unwrap());
    let (pinger, _guest) = (host(&near, "192.0.2.1"), host(&far, "192.0.2.2"));
    let ping = || {
        for size in [56, 1472] {
            ping_from(&pinger, "192.0.2.2", &format!("-s {size}"));
        }
    };
    let switch = switch_with(&near, &format!("net_vhost0,iface={path}"));
    assert_eq!(switch.state_of("vm").unwrap(), "down");
    let virtio = format!("net_virtio_user0,path={path}");

    let peer = testpmd(&far, &virtio, &directory);
    wait_for_state(&switch, "vm", "edge");
    ping();
    drop(peer);
    wait_for_state(&switch, "vm", "down");

    let peer = switch_with(&far, &virtio);
    wait_for_state(&switch, "vm", "core");
    ping();
    drop(peer);
    wait_for_state(&switch, "vm", "down");
}
