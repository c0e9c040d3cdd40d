//! The relay agent, with subscribers in VLAN 10 and one server beyond a router in VLAN 1.

use std::net::SocketAddrV4;

use swerve_dataplane::wire::arp::Arp;

use super::*;
use crate::dhcp::fixture::arp_request;

pub const RELAY: &str = "dhcp.mode = 'relay'
dhcp.servers = ['10.0.0.200', '10.9.0.1']
dhcp.relay = [{ vlan = 10, address = '10.1.0.254/24' }, { vlan = 1, address = '10.0.0.254/24', gateway = '10.0.0.201' }]";
const GIADDR: Ipv4Addr = Ipv4Addr::new(10, 1, 0, 254);
const FAR_SERVER: Ipv4Addr = Ipv4Addr::new(10, 9, 0, 1);
const ROUTER: (MacAddress, Ipv4Addr) = (mac(201), ip(201));

fn tagged(frame: &[u8]) -> Vec<u8> {
    inserted(frame, &[0x81, 0, 0, 10])
}

fn arp_reply(sender: (MacAddress, Ipv4Addr)) -> Vec<u8> {
    let arp = Arp {
        is_request: false,
        sender,
        target: (SWITCH, ip(254)),
    };
    Header {
        destination: SWITCH,
        source: sender.0,
        tag: None,
        ether_type: frame::ETHER_TYPE_ARP,
    }
    .frame(&arp.to_bytes())
}

/// The port and the IP destination of each relayed request.
fn relayed(sent: Sent) -> Vec<(usize, Ipv4Addr)> {
    let each = sent.iter().map(|(port, frame)| {
        let message = message_in(frame).unwrap();
        assert_eq!((message.giaddr, message.hops), (GIADDR, 1));
        (*port, Packet::parse(&frame[14..]).unwrap().destination())
    });
    each.collect()
}

#[test]
fn a_request_waits_for_arp_and_reaches_each_server_once() {
    let mut rig = Rig::new(RELAY);
    let mut request = rig.request(Kind::Request, 1);
    let questions = rig.feed(A, &tagged(&request.frame()));
    let question = |port, of| (port, arp_request((SWITCH, ip(254)), ip(of)));
    assert_eq!(
        questions,
        [
            question(UP, 200),
            question(OTHER, 200),
            question(UP, 201),
            question(OTHER, 201)
        ]
    );
    assert_eq!(rig.feed(B, &arp_reply((mac(2), SERVER.1))), []);
    assert_eq!(relayed(rig.feed(UP, &arp_reply(SERVER))), [(UP, SERVER.1)]);
    assert_eq!(
        relayed(rig.feed(OTHER, &arp_reply(ROUTER))),
        [(OTHER, FAR_SERVER)]
    );

    let leased = Ipv4Addr::new(10, 1, 0, 7);
    let mut ack = request.reply(Kind::Ack, SERVER, leased, 100);
    (ack.giaddr, ack.to) = (GIADDR, (SWITCH, SocketAddrV4::new(GIADDR, 67)));
    let delivered = Fixture {
        from: ack.to,
        to: (mac(1), SocketAddrV4::new(leased, 68)),
        ..ack.clone()
    };
    assert_eq!(
        rig.feed(UP, &ack.frame()),
        [(A, tagged(&delivered.frame()))]
    );
    assert_eq!(rig.bindings(), [bound(7, "a", 100)]);

    request.to = (SWITCH, SocketAddrV4::new(FAR_SERVER, 67));
    assert_eq!(
        relayed(rig.feed(A, &tagged(&request.frame()))),
        [(OTHER, FAR_SERVER)]
    );
    request.to.1.set_ip(GIADDR);
    assert_eq!(relayed(rig.feed(A, &tagged(&request.frame()))).len(), 2);
    request.hops = 5;
    rig.assert_refused(A, &tagged(&request.frame()), "hop-limit");
}

#[test]
fn pings_for_the_agent_crowd_out_neither_a_server_nor_its_arp() {
    let mut rig = Rig::new(RELAY);
    let request = rig.request(Kind::Request, 1);
    rig.feed(A, &tagged(&request.frame()));
    let noise = data(mac(9), ip(9), SWITCH);
    for _ in 0..26_000 {
        rig.feed(UP, &noise);
    }
    assert_eq!(rig.drops(DropReason::DhcpOverload), 26_000 - 2500);
    assert_eq!(relayed(rig.feed(UP, &arp_reply(SERVER))), [(UP, SERVER.1)]);
    let mut ack = request.reply(Kind::Ack, SERVER, Ipv4Addr::new(10, 1, 0, 7), 100);
    (ack.giaddr, ack.to) = (GIADDR, (SWITCH, SocketAddrV4::new(GIADDR, 67)));
    assert_eq!(rig.ports_for(UP, &ack.frame()), [A]);
}

#[test]
fn the_agent_is_found_by_the_mesh_and_cannot_be_impersonated() {
    let mut rig = Rig::new(RELAY);
    let agent = Host::new(Vlan::DEFAULT, SWITCH);
    assert!(matches!(rig.bridge.route(agent, rig.now), Route::Local(_)));
    assert_eq!(Rig::new("").bridge.route(agent, rig.now), Route::None);
    rig.assert_dropped(A, &data(SWITCH, ip(254), SERVER.0), DropReason::Spoofed);
    rig.assert_dropped(
        A,
        &arp_request((mac(1), ip(254)), ip(9)),
        DropReason::ArpInspection,
    );
    rig.bridge.set_mode(id(OTHER), PortMode::Core);
    rig.assert_dropped(
        OTHER,
        &arp_request((SWITCH, ip(254)), ip(9)),
        DropReason::Guard,
    );
}

#[test]
fn the_agent_keeps_off_a_blocked_port() {
    let mut rig = Rig::new(RELAY);
    rig.bridge.set_mode(id(OTHER), PortMode::Blocked);
    let request = rig.request(Kind::Discover, 1);
    assert_eq!(rig.ports_for(A, &tagged(&request.frame())), [UP, UP]);
}

#[test]
fn the_manual_s_examples_load_and_wrong_settings_are_explained() {
    let manual = include_str!("../../../../docs/dhcp.md");
    let examples: Vec<_> = (manual.split("```toml\n").skip(1))
        .map(|it| it.split("```").next().unwrap())
        .collect();
    assert!(
        examples
            .iter()
            .all(|it| Config::parse(it, "manual").is_ok())
    );
    for (old, new, remedy) in [
        ("gateway = \"198.51.100.1\"", "", "give one a gateway"),
        ("\"198.51.100.1\"", "\"192.0.2.1\"", "must be a neighbour"),
        ("192.0.2.2/24", "192.0.2.2", "prefix length"),
        ("192.0.2.2/24", "198.51.100.2/24", "no other VLAN has"),
        ("vlan = 99", "vlan = 98", "no port is in VLAN 98"),
        ("\"203.0.113.10\"", "\"198.51.100.10\"", "listed twice"),
        ("access_vlan = 10", "role = 'core'", "faces hosts"),
        (
            "trunk_vlans = [10, 99]",
            "dhcp_rate_limit = 5",
            "only a subscriber port",
        ),
    ] {
        let error = Config::parse(&examples[1].replace(old, new), "manual").unwrap_err();
        assert!(error.to_string().contains(remedy), "{error}");
    }
    let status = json!(Rig::new("").node.status());
    for counts in [&status["ended"], &status["ports"][0]["dropped"]] {
        let mut names = counts.as_object().unwrap().keys();
        assert!(names.all(|name| manual.contains(&format!("`{name}`"))));
    }
}
