//! Clients that are less plain than a laptop, and the devices that bridge for them.

use std::net::SocketAddrV4;

use super::*;
use crate::dhcp::fixture::arp_request;
use crate::dhcp::message::{CHADDR, OPTIONS, item};

const ALL: MacAddress = MacAddress::BROADCAST;
const NONE: Ipv4Addr = Ipv4Addr::UNSPECIFIED;
const BOOT_SERVER: (MacAddress, Ipv4Addr) = (mac(210), ip(210));
const MODES: [&str; 2] = ["", LEASE_ONLY];

impl Rig {
    /// A lease of address `id` for the host's client of that identifier.
    pub fn lease_as(&mut self, port: usize, host: u8, id: u8, seconds: u32) {
        let mut request = self.request(Kind::Request, host);
        request.options = item(61, &[0, id]);
        self.feed(port, &request.frame());
        let ack = request.reply(Kind::Ack, SERVER, ip(id), seconds);
        assert_eq!(self.ports_for(UP, &ack.frame()), [port]);
    }

    /// A lease for a client whose frames bear the repeater's address.
    pub fn lease_via(&mut self, port: usize, repeater: u8, client: u8) {
        let mut request = self.request(Kind::Request, client);
        request.from.0 = mac(repeater);
        self.feed(port, &request.frame());
        let ack = request.reply(Kind::Ack, SERVER, ip(client), 100);
        assert!(self.ports_for(UP, &broadcast(ack).frame()).contains(&port));
    }
}

fn broadcast(reply: Fixture) -> Fixture {
    Fixture {
        to: (ALL, SocketAddrV4::new(Ipv4Addr::BROADCAST, 68)),
        ..reply
    }
}

fn boot_ack(request: &Fixture, port: u16) -> Fixture {
    let mut ack = request.reply(Kind::Ack, BOOT_SERVER, ip(1), 0);
    (ack.yiaddr, ack.options) = (NONE, item(60, b"PXEClient"));
    ack.from.1.set_port(port);
    ack
}

/// The first fragment of the frame's packet, with so many bytes after the IP header.
fn first_fragment(frame: &[u8], len: usize) -> Vec<u8> {
    let mut frame = frame[..34 + len].to_vec();
    frame[16..18].copy_from_slice(&(20 + len as u16).to_be_bytes());
    (frame[20], frame[24], frame[25]) = (0x20, 0, 0);
    let sum = frame::checksum(&[&frame[14..34]]);
    frame[24..26].copy_from_slice(&sum);
    frame
}

#[test]
fn a_boot_servers_answers_reach_only_their_client_and_touch_no_lease() {
    for mode in MODES {
        let mut rig = Rig::new(mode);
        let request = rig.ask(A, Kind::Request, 1);
        assert_eq!(rig.ports_for(OTHER, &boot_ack(&request, 67).frame()), [A]);
        assert_eq!(rig.bindings(), []);
        rig.feed(UP, &request.reply(Kind::Ack, SERVER, ip(1), 100).frame());
        for request in [request, rig.request(Kind::Request, 1)] {
            let ack = boot_ack(&request, 4011);
            let mut with_lease = request.reply(Kind::Ack, BOOT_SERVER, ip(1), 5);
            with_lease.from = ack.from;
            let nak = Fixture {
                kind: Kind::Nak,
                ..ack.clone()
            };
            for answer in [&ack, &with_lease, &nak] {
                assert_eq!(rig.feed(OTHER, &answer.frame()), [(A, answer.frame())]);
            }
            assert_eq!(rig.ports_for(OTHER, &broadcast(ack).frame()), [UP, A]);
        }
        assert_eq!(rig.bindings(), [bound(1, "a", 100)]);
    }
}

#[test]
fn a_relay_lets_a_boot_server_on_the_vlan_hear_boot_clients() {
    let mut rig = Rig::new(relaying::RELAY);
    let mut request = rig.request(Kind::Discover, 1);
    assert!(
        !rig.feed(A, &request.frame())
            .contains(&(OTHER, request.frame()))
    );
    request.options = item(60, b"PXEClient:Arch:00007");
    assert!(
        rig.feed(A, &request.frame())
            .contains(&(OTHER, request.frame()))
    );
    assert_eq!(rig.ports_for(OTHER, &boot_ack(&request, 67).frame()), [A]);

    let mut offer = request.reply(Kind::Offer, SERVER, ip(1), 100);
    rig.assert_refused(UP, &offer.frame(), "unsolicited");
    (offer.giaddr, offer.to) = (ip(254), (SWITCH, SocketAddrV4::new(ip(254), 67)));
    assert_eq!(rig.ports_for(UP, &offer.frame()), [A]);
}

#[test]
fn a_repeater_speaks_for_its_clients_and_stays_reachable() {
    for mode in MODES {
        let mut rig = Rig::new(mode);
        rig.lease_via(A, 8, 1);
        rig.lease_via(A, 8, 2);
        rig.wait(50);
        assert!(rig.is_reached(8, A) && rig.is_reached(1, A));
        let claim = |sender| arp_request((mac(sender), ip(1)), SERVER.1);
        assert_eq!(rig.ports_for(A, &claim(8)), [B, UP, OTHER]);
        rig.assert_dropped(B, &claim(9), DropReason::ArpInspection);
        for (client, is_kept) in [(1, true), (2, false)] {
            let mut release = rig.request(Kind::Release, client);
            release.from.0 = mac(8);
            rig.feed(A, &release.frame());
            rig.wait(15);
            assert_eq!(rig.is_reached(8, A), is_kept);
        }
    }
}

#[test]
fn a_client_that_roams_to_a_repeater_gets_its_lease_but_moves_no_entry() {
    let mut rig = Rig::new("");
    rig.feed(OTHER, &data(mac(1), ip(1), ALL));
    rig.lease(A, 8, 100);
    rig.lease_via(A, 8, 1);
    assert_eq!(rig.bindings(), [bound(8, "a", 100), bound(1, "a", 100)]);
    assert!(rig.is_reached(1, OTHER));
}

#[test]
fn one_host_holds_a_lease_for_each_identifier_within_its_ports_limit() {
    let mut rig = Rig::new(&format!("{LEASE_ONLY}\ndhcp.source_guard = true"));
    let usable = |rig: &mut Rig| {
        let passes = |id: &u8| !rig.feed(A, &data(mac(1), ip(*id), ALL)).is_empty();
        Vec::from_iter((1..=4).filter(passes))
    };
    for (id, seconds) in [(1, 100), (2, 50), (3, 10), (1, 100)] {
        rig.lease_as(A, 1, id, seconds);
    }
    assert_eq!(usable(&mut rig), [1, 2, 3]);
    rig.lease_as(A, 1, 4, 20);
    assert_eq!(usable(&mut rig), [1, 2, 4]);
    let mut release = rig.request(Kind::Release, 1);
    release.ciaddr = ip(1);
    rig.feed(A, &release.frame());
    let mut reboot = rig.request(Kind::Request, 1);
    reboot.options = [item(61, &[0, 9]), item(50, &ip(9).octets())].concat();
    rig.feed(A, &reboot.frame());
    assert_eq!(
        rig.ports_for(UP, &reboot.reply(Kind::Nak, SERVER, NONE, 0).frame()),
        [A]
    );
    assert_eq!(usable(&mut rig), [2, 4]);
    rig.wait(21);
    assert_eq!(usable(&mut rig), [2]);
    rig.wait(30);
    assert!(!rig.is_reached(1, A));
}

#[test]
fn a_client_of_another_hardware_type_is_bound_by_its_source() {
    for (kind, length) in [(6, 6), (32, 0), (27, 8)] {
        let mut rig = Rig::new(LEASE_ONLY);
        let request = rig.request(Kind::Request, 1);
        let retyped = |fixture: &Fixture| {
            let mut message = fixture.message();
            (message[1], message[2]) = (kind, length);
            message[CHADDR + usize::from(length)..][..6].fill(0);
            fixture.frame_with(&message)
        };
        assert_eq!(rig.ports_for(A, &retyped(&request)), [UP, OTHER]);
        let ack = broadcast(request.reply(Kind::Ack, SERVER, ip(1), 100));
        assert_eq!(rig.ports_for(UP, &retyped(&ack)), [OTHER, A]);
        assert!(rig.is_reached(1, A));
    }
}

#[test]
fn bootp_is_bound_only_where_it_would_be_cut_off() {
    for (mode, bindings) in [("", vec![]), (LEASE_ONLY, vec![(1, "a".to_owned(), None)])] {
        let mut rig = Rig::new(mode);
        let plain = |fixture: &Fixture| {
            let mut message = fixture.message();
            message[OPTIONS - 4..].fill(0);
            fixture.frame_with(&message)
        };
        let request = rig.request(Kind::Request, 1);
        assert_eq!(rig.ports_for(A, &plain(&request)), [UP, OTHER]);
        let reply = request.reply(Kind::Ack, SERVER, ip(1), 0);
        assert_eq!(rig.ports_for(UP, &plain(&reply)), [A]);
        assert_eq!((rig.is_reached(1, A), rig.bindings()), (true, bindings));
    }
}

#[test]
fn of_several_acks_the_first_binds_or_the_chosen_servers() {
    let ack = |request: &Fixture, server| {
        request
            .reply(Kind::Ack, (mac(server), ip(server)), ip(server - 200), 100)
            .frame()
    };
    let mut rig = Rig::new("");
    rig.node.handle_written(0, true);
    let rapid = rig.ask(A, Kind::Discover, 1);
    let acks = [201, 202].map(|server| (A, ack(&rapid, server)));
    acks.iter()
        .for_each(|(_, ack)| assert_eq!(rig.feed(UP, ack), []));
    rig.node.handle_written(1, true);
    assert_eq!(
        (rig.wait(1), rig.bindings()),
        (acks.to_vec(), vec![bound(1, "a", 99)])
    );

    let mut rig = Rig::new("dhcp.source_guard = true");
    let mut request = rig.request(Kind::Request, 1);
    request.options = item(54, &ip(202).octets());
    rig.feed(A, &request.frame());
    for server in [201, 202] {
        assert_eq!(rig.ports_for(UP, &ack(&request, server)), [A]);
    }
    rig.assert_refused(UP, &ack(&request, 203), "unsolicited");
    assert_eq!(rig.bindings(), [bound(2, "a", 100)]);
}

#[test]
fn an_answer_to_any_of_a_clients_tries_binds() {
    let mut rig = Rig::new(LEASE_ONLY);
    let [first, _, _] = [(); 3].map(|()| rig.ask(A, Kind::Request, 1));
    assert_eq!(
        rig.ports_for(UP, &first.reply(Kind::Ack, SERVER, ip(1), 9).frame()),
        [A]
    );
    assert_eq!(rig.bindings(), [bound(1, "a", 9)]);
}

#[test]
fn first_fragments_are_snooped_and_take_no_other_ports_address() {
    let mut rig = Rig::new("");
    for (port, client) in [(A, 1), (B, 2)] {
        let mut request = rig.request(Kind::Request, client);
        request.options = item(43, &[7; 200]);
        let start = first_fragment(&request.frame(), 280);
        assert_eq!(rig.feed(port, &start)[0], (UP, start));
        let mut ack = request.reply(Kind::Ack, SERVER, ip(1), 100);
        ack.options.extend(request.options);
        let start = first_fragment(&ack.frame(), 280);
        match port {
            A => assert_eq!(rig.feed(UP, &start), [(A, start)]),
            _ => rig.assert_refused(UP, &start, "spoofed"),
        }
    }
    assert_eq!(rig.bindings(), [bound(1, "a", 100)]);
    let release = first_fragment(&rig.request(Kind::Release, 2).frame(), 280);
    rig.assert_refused(B, &release, "malformed");
}

#[test]
fn a_downstream_relay_agent_is_served_unless_a_guard_is_on() {
    let mut request = Fixture::request(Kind::Discover, mac(1), 1);
    (request.from.0, request.giaddr, request.hops) = (mac(8), ip(8), 1);
    let mut offer = request.reply(Kind::Offer, SERVER, ip(1), 100);
    offer.to = (mac(8), SocketAddrV4::new(ip(8), 67));
    let mut marked = offer.frame();
    marked[6] |= 1;

    let mut rig = Rig::new("");
    rig.bridge.set_mode(id(UP), PortMode::Core);
    assert_eq!(rig.feed(A, &request.frame())[0], (UP, request.frame()));
    for frame in [offer.frame(), marked] {
        assert_eq!(rig.feed(UP, &frame), [(A, offer.frame())]);
    }
    Rig::new("dhcp.arp_inspection = true").assert_refused(A, &request.frame(), "forged-relay");
    request.giaddr = ip(254);
    Rig::new(relaying::RELAY).assert_refused(A, &request.frame(), "forged-relay");
}

#[test]
fn what_only_looks_like_dhcp_reaches_its_host_and_dhcpv6_is_bridged() {
    let mut rig = Rig::new("");
    rig.lease(A, 1, 100);
    let other = rig
        .request(Kind::Request, 1)
        .reply(Kind::Ack, SERVER, ip(1), 0);
    let other = other.frame_with(b"an answer for a masqueraded port 68");
    assert_eq!(rig.feed(UP, &other), [(A, other)]);

    let v6 = |source, destination, ports: [u8; 4]| {
        let header = Header {
            destination,
            source,
            tag: None,
            ether_type: 0x86dd,
        };
        header.frame(
            &[
                &[0x60, 0, 0, 0, 0, 12, 17, 1][..],
                &[0; 32],
                &ports,
                &[0; 8],
            ]
            .concat(),
        )
    };
    let solicit = v6(mac(1), MacAddress([0x33, 0x33, 0, 1, 0, 2]), [2, 34, 2, 35]);
    assert!(rig.ports_for(A, &solicit).contains(&UP));
    assert_eq!(
        rig.ports_for(UP, &v6(SERVER.0, mac(1), [2, 35, 2, 34])),
        [A]
    );
}
