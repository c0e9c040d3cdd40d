//! Flows in a pipeline. The rig checks after every burst that each frame is accounted for.

mod controller;
mod groups;

use super::*;
use crate::feature::observe::{Effect, Stage, TapReader, TapSpec};
use crate::feature::openflow::Field::*;
use crate::feature::openflow::tests::packets::Blueprint;
use crate::feature::openflow::tests::{flow, to};
use crate::feature::openflow::{
    Action, Counts, Flow, FlowTables, Instructions, Output, PortConfig, RemovalReason, Selector,
};

const NORMAL: Action = Action::Output(Output::Normal);

fn with_flows(rig: Rig, flows: impl IntoIterator<Item = Flow>) -> (Rig, FlowTables) {
    let mut tables = FlowTables::new(rig.bridge.clone(), 100);
    flows
        .into_iter()
        .for_each(|flow| tables.add(rig.now, flow).unwrap());
    tables.commit();
    (rig, tables)
}

/// From host 1 to host 2.
fn udp(port: u128) -> Vec<u8> {
    Blueprint::udp().with(UdpDst, port).build()
}

fn for_udp(port: u128, actions: &[Action]) -> Flow {
    flow(
        9,
        &[(EthType, 0x800), (IpProto, 17), (UdpDst, port)],
        actions,
    )
}

#[test]
fn flows_come_first_and_the_rest_is_bridged() {
    let flows = [
        for_udp(1, &[to(2)]),
        for_udp(2, &[]),
        for_udp(3, &[to(0)]),
        for_udp(4, &[Action::Output(Output::InPort)]),
    ];
    let (mut rig, mut tables) = with_flows(Rig::new("eee"), flows);
    rig.introduce(&[(2, 1)]);
    let ports = [1, 2, 3, 4, 5].map(|port| rig.ports_for(0, &udp(port)));
    assert_eq!(ports, [vec![2], vec![], vec![], vec![0], vec![1]]);
    assert_eq!(
        [DropReason::Flow, DropReason::SamePort].map(|reason| rig.drops(reason)),
        [1, 1]
    );
    let removed = tables.delete(rig.now, &Selector::default()).unwrap();
    assert!(removed.iter().all(|gone| gone.stats.counts
        == Counts {
            packets: 1,
            bytes: 72
        }));

    tables.commit();
    assert_eq!(rig.ports_for(0, &udp(1)), [1]);
    assert!(!rig.pipeline.0.view.policy.sees_all_data);
    let stats = tables.table_stats()[0];
    assert_eq!((stats.lookups, stats.matches), (6, 4));
    tables.set_miss_drops(true);
    tables.commit();
    assert_eq!(rig.ports_for(0, &udp(1)), []);
}

#[test]
fn a_trace_tells_whether_a_flow_took_the_frame_and_what_the_bridge_was_given() {
    let readdress = [Action::SetField(EthDst, 0x0200_0000_0003), NORMAL];
    let flows = [for_udp(1, &[to(2)]), for_udp(2, &readdress)];
    let (mut rig, _tables) = with_flows(Rig::new("eee"), flows);
    let spec = TapSpec {
        received: [PortId(0)].into_iter().collect(),
        count: 2,
        is_trace: true,
        ..TapSpec::default()
    };
    let mut reader = TapReader::open(rig.bridge.clone(), spec).unwrap();
    rig.feed(0, &[&udp(1), &udp(2)]);
    let [taken, bridged] = [(); 2].map(|()| reader.take().unwrap().2.unwrap());
    assert_eq!([taken.stage, bridged.stage], [Stage::Flows, Stage::Bridge]);
    assert_eq!(*taken.effects, [(PortId(2), Effect::Sent, 1)]);
    assert_eq!(bridged.lookup.unwrap().destination, (host(3), None));
}

#[test]
fn each_output_gets_the_frame_as_it_is_then() {
    let actions = [
        to(1),
        Action::SetField(UdpDst, 7),
        NORMAL,
        Action::PushVlan(0x8100),
        Action::SetField(VlanVid, 0x1005),
        Action::DecrementIpTtl,
        to(3),
    ];
    let (mut rig, _tables) = with_flows(Rig::new("eeee"), [for_udp(1, &actions)]);
    rig.introduce(&[(2, 2)]);
    let last = Blueprint {
        ttl: 63,
        ..Blueprint::udp().with(UdpDst, 7).with(VlanVid, 0x1005)
    };
    assert_eq!(
        rig.feed(0, &[&udp(1)]),
        [(1, udp(1)), (2, udp(7)), (3, last.build())]
    );
    let dying = Blueprint {
        ttl: 1,
        ..Blueprint::udp().with(UdpDst, 1)
    };
    assert_eq!(rig.feed(0, &[&dying.build()]).len(), 2);
    assert_eq!(rig.drops(DropReason::TtlExpired), 1);
}

#[test]
fn later_tables_see_metadata_and_changes_and_a_miss_bridges_without_the_action_set() {
    let mut first = flow(0, &[(EthType, 0x800)], &[Action::SetField(Ipv4Src, 5)]);
    first.instructions.write = vec![to(1), Action::SetField(EthDst, 9), Action::SetIpTtl(3)];
    (first.instructions.metadata, first.instructions.goto) = (Some((0xff, 0x0f)), Some(4));
    let second = |port, clear| Flow {
        table: 4,
        instructions: Instructions {
            clear,
            write: vec![to(3)],
            ..Instructions::default()
        },
        ..flow(
            0,
            &[
                (Metadata, 0x0f),
                (EthType, 0x800),
                (Ipv4Src, 5),
                (IpProto, 17),
                (UdpDst, port),
            ],
            &[],
        )
    };
    let (mut rig, _tables) =
        with_flows(Rig::new("eeee"), [first, second(1, false), second(2, true)]);
    rig.introduce(&[(2, 2)]);
    let changed = |port| Blueprint::udp().with(UdpDst, port).with(Ipv4Src, 5);
    assert_eq!(
        rig.feed(0, &[&udp(1)]),
        [(
            3,
            Blueprint {
                ttl: 3,
                ..changed(1).with(EthDst, 9)
            }
            .build()
        )]
    );
    assert_eq!(rig.feed(0, &[&udp(2)]), [(3, changed(2).build())]);
    assert_eq!(rig.feed(0, &[&udp(3)]), [(2, changed(3).build())]);
}

#[test]
fn a_full_burst_may_be_bridged_twice() {
    let (mut rig, _tables) = with_flows(Rig::new("ee"), [flow(0, &[], &[NORMAL, NORMAL])]);
    let frames: Vec<_> = (0..BURST as u128).map(udp).collect();
    let sent = rig.feed(0, &frames.iter().map(Vec::as_slice).collect::<Vec<_>>());
    assert!(
        sent.iter()
            .map(|(_, frame)| frame)
            .eq(frames.iter().flat_map(|frame| [frame, frame]))
    );
}

#[test]
fn flood_keeps_to_the_vlan_and_all_does_not() {
    let rig = Rig::with("eeee", 64, |settings| {
        settings.ports = vec![
            vlan_port(Some(10), &[]),
            vlan_port(Some(10), &[]),
            vlan_port(None, &[10]),
            vlan_port(Some(20), &[]),
        ];
    });
    let flows = [
        for_udp(1, &[Action::Output(Output::Flood)]),
        for_udp(2, &[Action::Output(Output::All)]),
    ];
    let (mut rig, _tables) = with_flows(rig, flows);
    let tagged = Blueprint::udp()
        .with(UdpDst, 1)
        .with(VlanVid, 0x100a)
        .build();
    assert_eq!(rig.feed(0, &[&udp(1)]), [(1, udp(1)), (2, tagged.clone())]);
    assert_eq!(rig.feed(2, &[&tagged]), [(0, udp(1)), (1, udp(1))]);
    assert_eq!(rig.ports_for(0, &udp(2)), [1, 2, 3]);
}

#[test]
fn blocked_and_configured_ports_carry_no_data() {
    let flows = [
        for_udp(1, &[to(1)]),
        for_udp(2, &[Action::Output(Output::All)]),
    ];
    let (mut rig, mut tables) = with_flows(Rig::new("eeee"), flows);
    rig.bridge.set_mode(PortId(1), PortMode::Blocked);
    tables.set_port_config(
        PortId(2),
        PortConfig {
            no_forward: true,
            ..PortConfig::default()
        },
    );
    tables.set_port_config(
        PortId(3),
        PortConfig {
            no_receive: true,
            ..PortConfig::default()
        },
    );
    tables.commit();
    assert_eq!(
        [1, 2, 3].map(|port| rig.ports_for(0, &udp(port))),
        [vec![], vec![3], vec![3]]
    );
    assert_eq!([1, 3].map(|port| rig.ports_for(port, &udp(2))), [[]; 2]);
    assert_eq!(rig.drops(DropReason::PortBlocked), 4);
}

#[test]
fn mesh_frames_pass_the_tables_by_and_marked_floods_show_their_true_source() {
    let flows = [
        flow(0, &[], &[]),
        flow(1, &[(EthSrc, 0x0200_0000_0001)], &[to(1), NORMAL]),
    ];
    let (mut rig, _tables) = with_flows(Rig::new("cec"), flows);
    let mesh = MeshSettings::default();
    for destination in [mesh.group, mac(7)] {
        let header = Header {
            destination,
            source: mac(7),
            tag: None,
            ether_type: mesh.ether_type,
        };
        rig.feed(0, &[&header.frame(&[])]);
    }
    assert_eq!(rig.wires.punted, 2);
    let marked = Blueprint::udp().with(EthSrc, 0x0300_0000_0001).build();
    assert_eq!(
        rig.feed(0, &[&marked]),
        [(1, udp(2000)), (1, udp(2000)), (2, marked)]
    );
}

#[test]
fn a_mesh_frame_inside_a_tag_or_snap_meets_the_tables_and_teaches_nothing() {
    let (mut rig, _tables) = with_flows(Rig::new("ee"), [flow(1, &[], &[])]);
    let ether_type = MeshSettings::default().ether_type.to_be_bytes();
    for wrapper in [&[0x81, 0, 0, 1][..], &[0, 54, 0xaa, 0xaa, 3, 0, 0, 0]] {
        let wrapped = [&mac(1).0, &mac(1).0, wrapper, &ether_type, &[0; 46]].concat();
        assert_eq!(rig.feed(0, &[&wrapped]), []);
    }
    assert_eq!((rig.drops(DropReason::Flow), rig.port_of(1)), (2, None));
}

#[test]
fn traffic_puts_off_the_idle_timeout_and_not_the_hard_one() {
    let timed = |port, idle_timeout, hard_timeout| Flow {
        idle_timeout,
        hard_timeout,
        ..for_udp(port, &[to(1)])
    };
    let (mut rig, mut tables) = with_flows(Rig::new("ee"), [timed(1, 2, 0), timed(2, 2, 3)]);
    rig.wait(1500);
    rig.feed(0, &[&udp(1), &udp(2)]);
    let mut ends = Vec::new();
    while let Some(due) = tables.next_deadline() {
        ends.extend(
            tables
                .expire(due)
                .iter()
                .map(|gone| (gone.stats.age.as_millis(), gone.reason)),
        );
    }
    assert_eq!(
        ends,
        [
            (3000, RemovalReason::HardTimeout),
            (3500, RemovalReason::IdleTimeout)
        ]
    );
}

#[test]
fn counts_are_summed_over_workers_and_outlive_a_change_unless_reset() {
    let size = BridgeSize {
        capacity: 16,
        workers: 2,
        seed: 1,
        hugepages: false,
    };
    let bridge =
        Arc::new(Bridge::new(Settings::new(SWITCH, vec![PortSettings::default()]), size).unwrap());
    bridge.set_mode(PortId(0), PortMode::Edge);
    let (mut tables, all) = (
        FlowTables::new(bridge.clone(), 0),
        Selector {
            table: Some(0),
            ..Selector::default()
        },
    );
    let packets_after_traffic = |tables: &mut FlowTables| {
        tables.commit();
        for worker in 0..2 {
            let mut burst = Burst::from_iter([HeapBuffer::new(&udp(1))]);
            Pipeline::new(bridge.clone(), worker).receive(
                Time::ZERO,
                PortId(0),
                &mut burst,
                &mut Wires::default(),
            );
        }
        tables.flows(Time::ZERO, &all).unwrap()[0].counts.packets
    };
    for (flags, packets) in [(0, 2), (0, 4), (Flow::RESET_COUNTS, 2)] {
        tables
            .add(
                Time::ZERO,
                Flow {
                    flags,
                    ..Flow::default()
                },
            )
            .unwrap();
        assert_eq!(packets_after_traffic(&mut tables), packets);
    }
    for (reset, packets) in [(false, 4), (true, 2)] {
        tables
            .modify(&all, &Instructions::default(), reset)
            .unwrap();
        assert_eq!(packets_after_traffic(&mut tables), packets);
    }
}
