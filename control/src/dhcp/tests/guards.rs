//! What subscribers cannot do, and where floods go.

use super::*;
use crate::dhcp::fixture::arp_request;

const ALL: MacAddress = MacAddress::BROADCAST;

#[test]
fn another_port_cannot_speak_for_a_lease_by_any_of_its_names() {
    let client_id = vec![61, 3, 0, b'i', b'd'];
    for settings in ["", LEASE_ONLY] {
        let mut rig = Rig::new(settings);
        let request = Fixture {
            options: client_id.clone(),
            ..rig.request(Kind::Request, 1)
        };
        rig.feed(A, &request.frame());
        rig.feed(UP, &request.reply(Kind::Ack, SERVER, ip(1), 100).frame());
        rig.wait(1);
        for kind in [Kind::Discover, Kind::Request, Kind::Release, Kind::Decline] {
            let own = rig.request(kind, 2);
            for forged in [
                Fixture {
                    chaddr: mac(1),
                    ..own.clone()
                },
                Fixture {
                    ciaddr: ip(1),
                    ..own.clone()
                },
                Fixture {
                    options: client_id.clone(),
                    ..own.clone()
                },
            ] {
                rig.assert_refused(B, &forged.frame(), "spoofed");
            }
            rig.assert_refused(
                B,
                &Fixture {
                    giaddr: ip(1),
                    ..own
                }
                .frame(),
                "spoofed",
            );
            let whole = rig.request(kind, 1).frame();
            rig.assert_dropped(B, &whole, DropReason::Spoofed);
        }
        rig.lease(B, 2, 100);
        rig.assert_dropped(
            B,
            &arp_request((mac(2), ip(1)), ip(1)),
            DropReason::ArpInspection,
        );
        assert_eq!(rig.bindings(), [bound(1, "a", 99), bound(2, "b", 100)]);
    }
}

#[test]
fn a_bound_source_on_any_other_port_neither_moves_nor_locks_out_its_owner() {
    let mut rig = Rig::new("");
    rig.lease(A, 1, 100);
    rig.bridge.set_mode(id(OTHER), PortMode::Core);
    rig.wait(1);
    for port in [B, UP, OTHER] {
        rig.assert_dropped(
            port,
            &data(mac(1), ip(port as u8), ALL),
            DropReason::Spoofed,
        );
    }
    rig.assert_dropped(B, &data(mac(1), ip(1), SERVER.0), DropReason::Spoofed);
    assert_eq!(rig.ports_for(A, &data(mac(1), ip(1), ALL)), [B, UP, OTHER]);
    assert!(rig.is_reached(1, A));
}

#[test]
fn a_subscriber_cannot_have_the_servers_address_bound() {
    let mut rig = Rig::new("");
    let ack = rig
        .ask(A, Kind::Request, 200)
        .reply(Kind::Ack, SERVER, ip(1), 100);
    rig.wait(1);
    let mut broadcast = ack.clone();
    broadcast.to.0 = ALL;
    assert_eq!(rig.ports_for(UP, &broadcast.frame()), [OTHER]);
    assert_eq!(rig.bindings(), []);
}

#[test]
fn a_subscriber_cannot_serve_or_greet_in_any_wrapping() {
    let mut rig = Rig::new("");
    let offer = rig
        .ask(A, Kind::Discover, 1)
        .reply(Kind::Offer, (mac(2), ip(2)), ip(1), 100);
    let wrappings: [&[u8]; 5] = [
        &[],
        &[0x81, 0, 0xe0, 0],
        &[0x81, 0, 0, 0, 0x81, 0, 0, 0],
        &[0x88, 0xa8, 0, 0],
        &[1, 0x50, 0xaa, 0xaa, 3, 0, 0, 0],
    ];
    let mut first_fragment = offer.frame();
    first_fragment[20] = 0x20;
    for wrapping in wrappings {
        rig.assert_dropped(
            B,
            &inserted(&offer.frame(), wrapping),
            DropReason::Untrusted,
        );
        rig.assert_dropped(
            B,
            &inserted(&first_fragment, wrapping),
            DropReason::Untrusted,
        );
    }
    let disguised = rig.request(Kind::Ack, 2);
    rig.assert_refused(B, &disguised.frame(), "server-message");
    let mesh = MeshSettings::default();
    let hello = Header {
        destination: mesh.group,
        source: mac(2),
        tag: None,
        ether_type: mesh.ether_type,
    };
    rig.assert_dropped(B, &hello.frame(&[0, 2, 1]), DropReason::Untrusted);
}

#[test]
fn without_a_lease_only_dhcp_passes_and_nothing_is_learnt() {
    let mut rig = Rig::new(LEASE_ONLY);
    rig.ask(A, Kind::Discover, 1);
    rig.assert_dropped(A, &data(mac(1), ip(1), ALL), DropReason::Unbound);
    assert_eq!(rig.bridge.entries(rig.now).count(), 0);
    rig.lease(A, 1, 100);
    assert_eq!(rig.ports_for(A, &data(mac(1), ip(1), SERVER.0)), [UP]);
}

#[test]
fn a_static_subscribers_lease_is_of_no_use_on_another_port() {
    let mut rig = Rig::new(
        "dhcp.source_guard = true\nmac.static = [{ mac = '02:00:00:00:00:07', port = 'b' }]",
    );
    assert_eq!(rig.lease(B, 7, 100), [B]);
    rig.wait(1);
    let frame = data(mac(7), ip(7), ALL);
    rig.assert_dropped(A, &frame, DropReason::Spoofed);
    assert_eq!(rig.ports_for(B, &frame), [A, UP, OTHER]);
}

#[test]
fn source_guard_and_arp_inspection_pass_leases_and_static_hosts() {
    let mut rig = Rig::new(
        "dhcp = { source_guard = true, arp_inspection = true }\nmac.static = [{ mac = '02:00:00:00:00:07', port = 'b' }]",
    );
    rig.lease(A, 1, 100);
    let priority = [0x81, 0, 0xe0, 0];
    for (port, client, claimed, passes) in [
        (A, 1, 1, true),
        (A, 1, 2, false),
        (A, 2, 1, false),
        (B, 7, 7, true),
    ] {
        let (ipv4, arp) = (
            data(mac(client), ip(claimed), ALL),
            arp_request((mac(client), ip(claimed)), ip(9)),
        );
        for (frame, reason) in [
            (inserted(&ipv4, &priority), DropReason::SourceGuard),
            (ipv4, DropReason::SourceGuard),
            (arp, DropReason::ArpInspection),
        ] {
            match passes {
                true => assert_eq!(rig.feed(port, &frame).len(), 3),
                false => rig.assert_dropped(port, &frame, reason),
            }
        }
    }
    let probe = arp_request((mac(2), Ipv4Addr::UNSPECIFIED), ip(2));
    assert_eq!(rig.feed(A, &probe).len(), 3);
    let other_vlan = inserted(&data(mac(1), ip(1), ALL), &[0x81, 0, 0, 10]);
    rig.assert_dropped(A, &other_vlan, DropReason::SourceGuard);
}

#[test]
fn isolation_keeps_subscribers_apart_on_the_fast_path_and_the_slow() {
    for (isolation, unicast, flood) in [
        (false, vec![B], vec![B, UP, OTHER]),
        (true, vec![], vec![UP, OTHER]),
    ] {
        let mut rig = Rig::new(&format!("dhcp.isolation = {isolation}"));
        rig.lease(A, 1, 100);
        rig.lease(B, 2, 100);
        rig.feed(B, &data(mac(3), ip(3), SERVER.0));
        for neighbour in [2, 3] {
            assert_eq!(
                rig.ports_for(A, &data(mac(1), ip(1), mac(neighbour))),
                unicast
            );
            assert!(rig.is_reached(neighbour, B));
        }
        assert_eq!(rig.drops(DropReason::Isolated), 2 * u64::from(isolation));
        assert_eq!(rig.ports_for(A, &data(mac(1), ip(1), ALL)), flood);
    }
}

#[test]
fn an_isolated_network_port_neither_hears_nor_answers_isolated_subscribers() {
    let mut rig = Rig::new("dhcp.isolation = true");
    let mut settings = Settings::clone(&rig.bridge.settings());
    settings.ports[OTHER].isolated = true;
    rig.bridge.set_settings(settings);
    let request = rig.request(Kind::Request, 1);
    assert_eq!(rig.ports_for(A, &request.frame()), [UP]);
    let ack = request.reply(Kind::Ack, SERVER, ip(1), 100).frame();
    rig.assert_refused(OTHER, &ack, "unreachable");
}

#[test]
fn no_kind_of_flood_takes_unknown_unicast_to_a_subscriber() {
    let mut rig = Rig::new("");
    let unknown = |from| data(mac(from), ip(from), mac(99));
    assert_eq!(rig.ports_for(A, &unknown(1)), [UP, OTHER]);
    rig.bridge.set_mode(id(OTHER), PortMode::Down);
    rig.assert_dropped(UP, &unknown(2), DropReason::UnknownDownstream);

    rig.bridge.set_mode(id(OTHER), PortMode::Core);
    let mut marked = unknown(3);
    marked[6] |= 1;
    assert_eq!(rig.ports_for(OTHER, &marked), [UP]);
    assert_eq!(rig.feed(UP, &unknown(2)), []);
    assert_eq!(Vec::from_iter(rig.wait(1).iter().map(|it| it.0)), [OTHER]);

    rig.lease(B, 99, 100);
    marked[40] ^= 1;
    assert_eq!(rig.ports_for(OTHER, &marked), [B]);
}

#[test]
fn requests_above_the_ports_rate_leave_nothing_in_the_table() {
    for settings in ["", LEASE_ONLY] {
        let mut rig = Rig::new(settings);
        while rig.drops(DropReason::DhcpOverload) == 0 {
            let request = rig.request(Kind::Discover, 1);
            rig.feed(A, &request.frame());
        }
        for client in 100..200 {
            let request = rig.request(Kind::Discover, client);
            rig.assert_dropped(A, &request.frame(), DropReason::DhcpOverload);
        }
        assert_eq!(rig.bridge.occupancy(), 1);
        assert_eq!(rig.lease(B, 2, 60), [B]);
    }
}
