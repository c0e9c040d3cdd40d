use super::*;
use crate::feature::openflow::{FlowError, Ingress, PacketIn, PacketInReason, PacketOut};

const CONTROLLER: Action = Action::Output(Output::Controller { max_len: 0 });

fn packet_ins(tables: &mut FlowTables) -> Vec<PacketIn> {
    std::iter::from_fn(|| tables.poll_packet_in()).collect()
}

fn send_out(rig: &mut Rig, tables: &mut FlowTables, ingress: Ingress, action: Action) -> Sent {
    let packet = PacketOut {
        ingress,
        actions: vec![action],
        frame: udp(1),
    };
    tables.packet_out(packet).unwrap();
    assert!(tables.poll_wake_workers() && !tables.is_settled());
    rig.wait(0);
    let allocate = |frame: &[u8]| Some(HeapBuffer::new(frame));
    assert!(rig.pipeline.run_packet_outs(allocate, &mut rig.wires));
    assert!(tables.is_settled());
    rig.take_sent()
}

#[test]
fn a_packet_in_says_which_flow_sent_it() {
    let mut first = Flow {
        cookie: 5,
        ..for_udp(1, &[CONTROLLER])
    };
    (first.instructions.metadata, first.instructions.goto) = (Some((3, 3)), Some(1));
    let miss = Flow {
        table: 1,
        cookie: 6,
        ..flow(0, &[], &[Action::SetField(EthDst, 9), CONTROLLER])
    };
    let (mut rig, mut tables) = with_flows(Rig::new("ee"), [first, miss]);
    assert_eq!(rig.feed(1, &[&udp(1)]), []);
    let by_action = PacketIn {
        ingress: Ingress::Port(PortId(1)),
        reason: PacketInReason::Action,
        table: 0,
        cookie: 5,
        metadata: 0,
        frame: udp(1),
    };
    let frame = Blueprint::udp().with(UdpDst, 1).with(EthDst, 9).build();
    let by_miss = PacketIn {
        reason: PacketInReason::NoMatch,
        table: 1,
        cookie: 6,
        metadata: 3,
        frame,
        ..by_action
    };
    assert_eq!(packet_ins(&mut tables), [by_action, by_miss]);
}

#[test]
fn packet_ins_are_limited_bounded_and_announced_once() {
    let (mut rig, mut tables) = with_flows(Rig::new("ee"), [flow(0, &[], &[CONTROLLER])]);
    let storm = |rig: &mut Rig| {
        rig.wait(1000);
        rig.feed(0, &[&udp(1)[..]; 60]);
    };
    storm(&mut rig);
    assert_eq!(
        (
            packet_ins(&mut tables).len(),
            rig.drops(DropReason::PacketInOverload)
        ),
        (25, 35)
    );
    (0..30).for_each(|_| storm(&mut rig));
    assert_eq!(packet_ins(&mut tables).len(), 512);
    assert_eq!(rig.wires.reports, [Report::PacketIn; 2]);
    tables.set_port_config(
        PortId(0),
        PortConfig {
            no_packet_in: true,
            ..PortConfig::default()
        },
    );
    tables.commit();
    storm(&mut rig);
    assert_eq!(packet_ins(&mut tables), []);
}

#[test]
fn standalone_bridges_what_would_go_only_to_the_controller() {
    let (mut rig, mut tables) = with_flows(
        Rig::new("eee"),
        [for_udp(1, &[CONTROLLER]), for_udp(2, &[to(1), CONTROLLER])],
    );
    tables.set_standalone(true);
    tables.commit();
    assert_eq!(
        [1, 2].map(|port| rig.ports_for(0, &udp(port))),
        [vec![1, 2], vec![1]]
    );
}

#[test]
fn an_expired_ttl_goes_to_the_controller_on_request() {
    let (mut rig, mut tables) = with_flows(
        Rig::new("ee"),
        [flow(0, &[], &[Action::DecrementIpTtl, to(1)])],
    );
    tables.set_reports_invalid_ttl(true);
    tables.commit();
    assert_eq!(
        rig.feed(
            0,
            &[&Blueprint {
                ttl: 1,
                ..Blueprint::udp()
            }
            .build()]
        ),
        []
    );
    assert_eq!(
        packet_ins(&mut tables)[0].reason,
        PacketInReason::InvalidTtl
    );
}

#[test]
fn packet_outs_reach_ports_tables_and_the_bridge() {
    let (mut rig, mut tables) = with_flows(Rig::new("eee"), []);
    let mut ports = |tables: &mut FlowTables, ingress, action| {
        Vec::from_iter(
            send_out(&mut rig, tables, ingress, action)
                .iter()
                .map(|(port, _)| *port),
        )
    };
    let (first, table) = (Ingress::Port(PortId(0)), Action::Output(Output::Table));
    assert_eq!(ports(&mut tables, Ingress::Controller, to(0)), [0]);
    assert_eq!(
        ports(&mut tables, first, Action::Output(Output::Flood)),
        [1, 2]
    );
    assert_eq!(ports(&mut tables, first, table), [1, 2]);
    tables
        .add(Time::ZERO, flow(0, &[(InPort, 1)], &[to(2)]))
        .unwrap();
    assert_eq!(ports(&mut tables, first, table), [2]);
    assert_eq!(rig.port_of(1), Some(0));
    rig.bridge.flush(PortId(0));
    rig.wait(1000);
    let sent = send_out(&mut rig, &mut tables, Ingress::Controller, NORMAL);
    assert!(sent.iter().map(|(port, _)| *port).eq([0, 1, 2]));
}

#[test]
fn packet_outs_are_checked_and_bounded() {
    let (_rig, mut tables) = with_flows(Rig::new("e"), []);
    let packet = |port, len| PacketOut {
        ingress: Ingress::Port(PortId(port)),
        actions: Vec::new(),
        frame: vec![0; len],
    };
    assert_eq!(tables.packet_out(packet(1, 60)), Err(FlowError::BadPort));
    assert_eq!(tables.packet_out(packet(0, 13)), Err(FlowError::BadPacket));
    while tables.has_room_for_packet_out() {
        tables.packet_out(packet(0, 60)).unwrap();
    }
    assert_eq!(tables.packet_out(packet(0, 60)), Err(FlowError::Busy));
}
