//! One address on several ports: virtual routers, anycast gateways and bonds that spread their load.

use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Host, Peer, Signal, wait_until};
use swerve_lab::topology::{Topology, generate, host_mac};

use crate::support::*;

const ROUTER_IP: &str = "10.0.9.1";
const ROUTER: MacAddress = MacAddress([0, 0, 0x5e, 0, 1, 7]);

fn alone_and_meshed() -> [Topology; 2] {
    [one_switch(3), network(generate::ring(3), &[0, 1, 2])].map(|it| it.with(PATIENT_REPAIR))
}

/// It advertises from the virtual address, five times in a guard time.
fn keepalived(host: &Host, priority: u8) -> Peer {
    let config = format!(
        "vrrp_instance gateway {{\n version 3\n interface eth0\n use_vmac\n virtual_router_id 7\n \
         priority {priority}\n advert_int 0.1\n virtual_ipaddress {{\n {ROUTER_IP}/16\n }}\n}}\n"
    );
    let mut router = Peer::new(&host.namespace).unwrap();
    router.write("config", &config).unwrap();
    // It refuses a file that can be run.
    assert!(
        router
            .command("chmod -x @/config")
            .status()
            .unwrap()
            .success()
    );
    let line = "keepalived --dont-fork --log-console --no-syslog --vrrp --dont-respawn \
        --use-file @/config --pid @/pid --vrrp_pid @/vrrp-pid";
    router.start(router.command(line)).unwrap();
    router
}

#[test]
fn a_better_vrrp_router_takes_over_and_hands_back() {
    side_by_side(alone_and_meshed(), |topology| {
        let lab = topology.start();
        let assert_master = |master: usize| {
            wait_until(&format!("only host {master} to be master"), || {
                let is_master = |host: usize| {
                    let shown = lab.hosts[host].namespace.run("ip -4 address show");
                    shown.map(|it| it.contains(ROUTER_IP))
                };
                Ok(is_master(master)? && !is_master(1 - master)?)
            })
            .unwrap();
            ping(&lab.hosts[2], ROUTER_IP, "");
            let port = &lab.hosts[master].name;
            wait_for_entry(
                &lab.switches[lab.topology.hosts[master].switch],
                ROUTER,
                &[port],
            );
        };
        let _worse = keepalived(&lab.hosts[0], 100);
        assert_master(0);
        let mut better = keepalived(&lab.hosts[1], 200);
        assert_master(1);
        better.signal(Signal::TERM).unwrap();
        assert_master(0);
    });
}

#[test]
fn an_address_is_followed_from_its_first_frame_however_often_it_moves() {
    side_by_side(alone_and_meshed(), |topology| {
        let lab = topology.start();
        let mut wires = Wires::of(&lab);
        for master in (0..2).cycle().take(11) {
            wires.carry(master, &broadcast(ROUTER), &[1 - master, 2]);
            wires.carry(2, &data(ROUTER, host_mac(2)), &[master]);
        }
        for number in 0..20 {
            wires.carry(0, &broadcast(ROUTER), &[1, 2]);
            wires.carry(number % 2, &data(host_mac(2), ROUTER), &[2]);
        }
    });
}
