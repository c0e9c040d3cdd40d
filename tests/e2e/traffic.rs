//! Linux hosts, with every offload at its default, do their ordinary work through switches.

use std::net::Ipv6Addr;

use swerve_dataplane::Vlan;
use swerve_lab::netns::{Lab, Process, Scratch};
use swerve_lab::topology::{Destination, Topology, generate};

use crate::support::counters::Counters;
use crate::support::sockets::{Connection, Datagrams};
use crate::support::*;

/// Two switches, between which the hosts' frames are tagged. The hosts have IPv6.
pub fn across_a_trunk() -> Topology {
    let mut topology = network(generate::line(2), &[0, 1]);
    for host in &mut topology.hosts {
        (host.vlan, host.silent) = (Vlan::new(10), false);
    }
    topology
}

pub fn assert_no_bad_checksums(lab: &Lab) {
    for host in &lab.hosts {
        let counts = host
            .namespace
            .run("nstat --ignore --noupdate --zeros *CsumErrors")
            .unwrap();
        let counts: Vec<_> = counts
            .lines()
            .filter_map(|line| line.split_whitespace().nth(1))
            .collect();
        assert!(
            counts.len() > 2 && counts.iter().all(|count| *count == "0"),
            "{counts:?}"
        );
    }
}

#[test]
fn pings_pass_whole_and_in_fragments() {
    let lab = across_a_trunk().start();
    for size in [56, 1472, 3000, 5000] {
        ping(&lab.hosts[0], lab.hosts[1].ip, &format!("-s {size}"));
    }
}

#[test]
fn jumbo_frames_pass() {
    let lab = across_a_trunk().start_with_mtu(9000);
    let (from, to) = (&lab.hosts[0], &lab.hosts[1]);
    ping(from, to.ip, "-M do -s 8972");
    Connection::open(from, to, to.ip).transfer(10, || {});
}

#[test]
fn fifty_megabytes_of_tcp_and_udp_pass_with_default_offloads() {
    let lab = across_a_trunk().start();
    let (from, to) = (&lab.hosts[0], &lab.hosts[1]);
    let offloads = from.namespace.run("ethtool --show-offload eth0").unwrap();
    for offload in ["tx-checksumming: on", "tcp-segmentation-offload: on"] {
        assert!(offloads.contains(offload), "{offloads}");
    }
    Connection::open(from, to, to.ip).transfer(50, || {});
    let datagrams = Datagrams::open(from, to);
    for length in [1, 1001, 1472, 4000] {
        datagrams.carry(5, length);
    }
    assert_no_bad_checksums(&lab);
    lab.switches.iter().for_each(Counters::wait_until_balanced);
}

#[test]
fn ipv6_finds_its_neighbour_and_carries_tcp() {
    let lab = across_a_trunk().start();
    let address = |host: u16| Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, host + 1);
    for (index, host) in (0..).zip(&lab.hosts) {
        host.namespace
            .run(&format!(
                "ip address add {}/64 dev eth0 nodad",
                address(index)
            ))
            .unwrap();
    }
    ping(&lab.hosts[0], address(1), "-s 56");
    ping(&lab.hosts[0], address(1), "-s 5000");
    Connection::open(&lab.hosts[0], &lab.hosts[1], address(1)).transfer(10, || {});
    assert_no_bad_checksums(&lab);
}

#[test]
fn a_dhcp_client_gets_a_lease() {
    let lab = across_a_trunk().start();
    let (client, server) = (&lab.hosts[0], &lab.hosts[1]);
    let directory = Scratch::new().unwrap();
    let mut dnsmasq = server.namespace.command("dnsmasq");
    dnsmasq.args([
        "--no-daemon",
        "--conf-file=/dev/null",
        "--port=0",
        "--no-ping",
        "--quiet-dhcp",
    ]);
    dnsmasq.args([
        "--interface=eth0",
        "--dhcp-range=10.0.9.9,10.0.9.9",
        "--log-facility=/dev/null",
    ]);
    dnsmasq.arg(format!(
        "--dhcp-leasefile={}/leases",
        directory.path().display()
    ));
    dnsmasq.stderr(std::process::Stdio::null());
    let _server = Process::spawn(dnsmasq).unwrap();

    client.namespace.run("ip address flush dev eth0").unwrap();
    client
        .namespace
        .run("udhcpc -i eth0 -f -q -n -t 60 -T 1 -s /bin/true")
        .unwrap();
    let leases = std::fs::read_to_string(directory.path().join("leases")).unwrap();
    assert!(
        leases.contains(&format!("{} 10.0.9.9", client.mac)),
        "{leases}"
    );
}

#[test]
fn two_workers_carry_tcp_and_agree_on_each_broadcast() {
    let lab = network(generate::ring(3), &[0, 1, 2])
        .with("dpdk.workers = [0, 1]")
        .start();
    assert_eq!(Counters::of(&lab.switches[0]).workers(), 2);
    let stream = lab.stream(0, Destination::Broadcast, 500).unwrap();
    Connection::open(&lab.hosts[1], &lab.hosts[2], lab.hosts[2].ip).transfer(10, || {});
    assert_flows_without_duplicates(stream);
    lab.switches.iter().for_each(Counters::wait_until_balanced);
}
