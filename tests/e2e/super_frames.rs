//! TCP and UDP super-frames cross interface ports whole, and are cut where that cannot be.

use std::fs;
use std::net::{IpAddr, Ipv6Addr, UdpSocket};
use std::time::Duration;

use swerve_lab::netns::{Host, Lab, Namespace, PATIENCE, Signal, Tap, frame, wait_until};
use swerve_lab::topology::{generate, host_ip, host_mac};

use crate::seeing::Watcher;
use crate::support::counters::{Counters, assert_dropped};
use crate::support::sockets::Connection;
use crate::support::*;
use crate::traffic::{across_a_trunk, assert_no_bad_checksums};

/// Ethernet, IPv4 and UDP.
const HEADERS: usize = 42;
const SIZE: usize = 1400;
const DATA: usize = 9 * SIZE + 50;
/// The lengths in which a host's link carries that much.
const WHOLE: [usize; 1] = [HEADERS + DATA];
const CUT: [usize; 10] = {
    let mut lengths = [HEADERS + SIZE; 10];
    lengths[9] = HEADERS + 50;
    lengths
};

/// The lengths of the IP frames that have reached a tap.
fn lengths(tap: &mut Tap) -> Vec<usize> {
    let frames = std::iter::from_fn(|| tap.receive(Duration::ZERO).unwrap());
    let packets = frames.filter(|it| matches!(it.bytes[12..14], [8, 0] | [0x86, 0xdd]));
    packets.map(|packet| packet.bytes.len()).collect()
}

/// UDP for a real socket, in super-frames whose lengths and checksums are all left at zero.
struct Sender {
    tap: Tap,
    headers: Vec<u8>,
    socket: UdpSocket,
}

impl Sender {
    fn open(from: &Host, to: &Host) -> Self {
        ping(from, to.ip, "");
        let socket = to.namespace.enter(|| UdpSocket::bind((to.ip, 0))).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let port = socket.local_addr().unwrap().port().to_be_bytes();
        let fixed = [0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, 17, 0, 0];
        let ip = [&fixed[..], &from.ip.octets(), &to.ip.octets()].concat();
        let packet = [&ip[..], &port, &port, &[0; 4]].concat();
        Self {
            tap: Tap::offloading_sender(&from.namespace, "eth0").unwrap(),
            headers: frame(to.mac, from.mac, 0x0800, &packet),
            socket,
        }
    }

    fn send(&self, data: &[u8]) {
        let [low, high] = (SIZE as u16).to_le_bytes();
        let virtio_header = [1, 5, HEADERS as u8, 0, low, high, 34, 0, 6, 0];
        let bytes = [&virtio_header, &self.headers[..], data].concat();
        self.tap.send(&bytes).unwrap();
    }

    /// Sends super-frames of these lengths at once. Each datagram must arrive intact and in order.
    fn carry(&self, lengths: &[usize]) {
        let data = |len: &usize| Vec::from_iter((0..251).cycle().skip(*len).take(*len));
        let all = Vec::from_iter(lengths.iter().map(data));
        all.iter().for_each(|data| self.send(data));
        let mut buffer = [0; 2 * SIZE];
        for expected in all.iter().flat_map(|data| data.chunks(SIZE)) {
            let len = self.socket.recv(&mut buffer).unwrap();
            assert!(buffer[..len] == *expected, "a datagram has changed");
        }
    }

    /// Waits until one arrives at `tap` in these lengths. Any may be cut to refresh an address.
    fn carry_as(&self, tap: &mut Tap, expected: &[usize]) {
        let is_as_expected = || {
            lengths(tap);
            self.carry(&[DATA]);
            Ok(lengths(tap) == expected)
        };
        wait_until(&format!("frames of {expected:?}"), is_as_expected).unwrap();
    }
}

/// Hosts that know each other, and so say nothing of their own accord.
fn start(hosts: usize) -> (Lab, Sender, Tap) {
    let lab = one_switch(hosts).start();
    pin_neighbours(&lab);
    let sender = Sender::open(&lab.hosts[0], &lab.hosts[1]);
    let tap = lab.hosts[1].tap().unwrap();
    (lab, sender, tap)
}

fn set_offload(lab: &Lab, host: usize, setting: &str) {
    let interface = &lab.topology.plans()[0].ports[host].interface;
    let line = format!("ethtool -K {interface} {setting}");
    lab.switches[0].namespace.run(&line).unwrap();
}

fn add_ipv6(host: &Host, number: u16) -> IpAddr {
    let address = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, number);
    let line = format!("ip address add {address}/64 dev eth0 nodad");
    host.namespace.run(&line).unwrap();
    address.into()
}

#[test]
fn they_cross_a_trunk_whole_and_linux_can_cut_them_at_the_far_end() {
    let mut lab = across_a_trunk().with("dpdk.workers = [0, 1]").start();
    // Behind a Linux bridge, by a link with no offloads, so that this host checks every checksum.
    let far = Host {
        name: "far".to_owned(),
        namespace: Namespace::new().unwrap(),
        mac: host_mac(9),
        ip: host_ip(9),
    };
    let (from, bridge) = (&lab.hosts[0], &lab.hosts[1].namespace);
    bridge
        .connect("eth1", &far.namespace, "eth0", 1500)
        .unwrap();
    for (namespace, line) in [
        (bridge, "ethtool -K eth1 tx off"),
        (bridge, "ip link add br0 up type bridge mcast_snooping 0"),
        (bridge, "ip link set eth0 master br0"),
        (bridge, "ip link set eth1 master br0"),
        (
            &far.namespace,
            &format!("ip link set eth0 address {}", far.mac),
        ),
        (
            &far.namespace,
            &format!("ip address add {}/16 dev eth0", far.ip),
        ),
    ] {
        namespace.run(line).unwrap();
    }
    let mut tap = lab.hosts[1].tap().unwrap();
    add_ipv6(from, 1);
    for address in [far.ip.into(), add_ipv6(&far, 2)] {
        ping(from, address, "");
        Connection::open(from, &far, address).transfer(5, || {});
        assert!(lengths(&mut tap).iter().any(|len| *len > 1514), "{address}");
    }
    Sender::open(from, &far).carry_as(&mut tap, &WHOLE);
    lab.hosts.push(far);
    assert_no_bad_checksums(&lab);
    for switch in &lab.switches {
        Counters::wait_until_idle(switch, 0);
    }
}

#[test]
fn a_neighbour_on_dpdks_af_packet_driver_is_sent_wire_frames() {
    let lab = network(generate::line(2), &[0, 1]).start();
    let (far, name) = (&lab.switches[1], lab.topology.port_on(1, 0).unwrap());
    let mut config: toml::Table = fs::read_to_string(far.config_file())
        .unwrap()
        .parse()
        .unwrap();
    let mut ports = config["port"].as_array_mut().unwrap().iter_mut();
    let port = ports.find(|port| port["name"].as_str() == Some(&name));
    let port = port.unwrap().as_table_mut().unwrap();
    let interface = port.remove("interface").unwrap();
    let vdev = format!("net_af_packet0,iface={}", interface.as_str().unwrap());
    port.insert("vdev".to_owned(), vdev.into());

    let (from, to) = (&lab.hosts[0], &lab.hosts[1]);
    let (sender, mut link) = (Sender::open(from, to), tap(&lab, 1, 0));
    sender.carry_as(&mut link, &WHOLE);
    fs::write(far.config_file(), config.to_string()).unwrap();
    restart(far);
    wait_for_state(far, &name, "core");
    ping(from, to.ip, "");
    sender.carry_as(&mut link, &CUT);
    Connection::open(from, to, to.ip).transfer(5, || {});
    assert!(lengths(&mut link).iter().all(|len| *len <= 1514));
    assert_no_bad_checksums(&lab);
}

#[test]
fn they_count_as_their_segments_and_keep_their_place_among_other_frames() {
    let (lab, sender, mut tap) = start(2);
    sender.carry_as(&mut tap, &WHOLE);
    let received = || {
        let port = &lab.switches[0].show("counters").unwrap()["ports"][0];
        ["rx_frames", "rx_bytes"].map(|name| port[name].as_u64().unwrap() as usize)
    };
    Counters::wait_until_balanced(&lab.switches[0]);
    let [frames, bytes] = received();
    sender.carry(&[DATA]);
    let expected = [frames + CUT.len(), bytes + CUT.iter().sum::<usize>()];
    wait_until("the segments' count", || Ok(received() == expected)).unwrap();

    // The switch finds them all waiting at once.
    let plain = lab.hosts[0]
        .namespace
        .enter(|| UdpSocket::bind("0.0.0.0:0"));
    let (plain, to) = (plain.unwrap(), sender.socket.local_addr().unwrap());
    lab.switches[0].signal(Signal::STOP).unwrap();
    for number in 0..10 {
        plain.send_to(&[number], to).unwrap();
        sender.send(&[number; SIZE + 2]);
    }
    lab.switches[0].signal(Signal::CONT).unwrap();
    let mut buffer = [0; 2 * SIZE];
    for (number, len) in (0..10).flat_map(|number| [1, SIZE, 2].map(|len| (number, len))) {
        assert_eq!(
            (sender.socket.recv(&mut buffer).unwrap(), buffer[0]),
            (len, number)
        );
    }
    Counters::wait_until_idle(&lab.switches[0], 0);
}

#[test]
fn they_are_cut_for_an_interface_that_cannot_and_nothing_is_lost() {
    let (lab, sender, mut tap) = start(2);
    // The switch reads the first setting, and finds the second by a refusal.
    for offload in ["tso", "tx-udp-segmentation"] {
        sender.carry_as(&mut tap, &WHOLE);
        set_offload(&lab, 1, &format!("{offload} off"));
        sender.carry_as(&mut tap, &CUT);
        (0..5).for_each(|_| sender.carry(&[DATA, 2 * SIZE]));
        set_offload(&lab, 1, &format!("{offload} on"));
    }
    sender.carry_as(&mut tap, &WHOLE);
    assert_no_bad_checksums(&lab);
    Counters::wait_until_idle(&lab.switches[0], 0);
    assert_eq!(lab.switches[0].state_of("h2").unwrap(), "edge");
}

#[test]
fn a_smaller_mtu_goes_by_each_segment() {
    let lab = one_switch(3).with_port(1, "mtu = 1428");
    let lab = lab.with_port(2, "mtu = 1427").start();
    let [fitting, short] = [1, 2].map(|to| Sender::open(&lab.hosts[0], &lab.hosts[to]));
    fitting.carry_as(&mut lab.hosts[1].tap().unwrap(), &WHOLE);
    assert_dropped(&lab.switches[0], "oversize", 9, || short.send(&[0; DATA]));
    assert_eq!(short.socket.recv(&mut [0; SIZE]).unwrap(), 50);
    Counters::wait_until_idle(&lab.switches[0], 0);
}

#[test]
fn a_mirror_gets_wire_frames() {
    let (lab, sender, mut tap) = start(3);
    sender.carry_as(&mut tap, &WHOLE);
    let switch = &lab.switches[0];
    let plain = fs::read_to_string(switch.config_file()).unwrap();
    fs::write(
        switch.config_file(),
        plain + "\n[[mirror]]\nports = ['h2']\nto = 'h3'",
    )
    .unwrap();
    switch.ask("reload").unwrap();
    sender.carry_as(&mut tap, &CUT);
    let mut copies = lab.hosts[2].tap().unwrap();
    let mut seen = Vec::new();
    sender.carry(&[DATA]);
    wait_until("the copies", || {
        seen.extend(lengths(&mut copies));
        Ok(seen.ends_with(&CUT))
    })
    .unwrap();
    Counters::wait_until_idle(switch, 0);
}

#[test]
fn a_capture_has_wire_frames_for_as_long_as_it_runs() {
    let (lab, sender, mut tap) = start(2);
    sender.carry_as(&mut tap, &WHOLE);
    let mut watcher = Watcher::start(&lab.switches[0], "capture -p h1 -c 10 udp", None);
    sender.carry(&[DATA]);
    assert_eq!(watcher.dissect("frame.len"), CUT.map(|len| len.to_string()));
    sender.carry_as(&mut tap, &WHOLE);
}
