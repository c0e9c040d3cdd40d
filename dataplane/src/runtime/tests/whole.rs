//! Super-frames. One rig is offered each whole, its twin gets only the segments, and they must agree.

use std::any::Any;
use std::net::Ipv4Addr;

use super::*;
use crate::feature::access::{AccessSettings, Subscriber};
use crate::feature::erps::{Gate, Gates, InstanceSettings};
use crate::feature::observe::{Effect, Mirror, TapReader, TapSpec};
use crate::feature::openflow::tests::packets::Blueprint;
use crate::feature::openflow::tests::{flow, to};
use crate::feature::openflow::{Action, Field, Flow, FlowTables, Output, PortConfig, Selector};
use crate::feature::rpr::{Bridging, RingSettings};
use crate::super_frame::{Segmentation, Transport};

const SOURCE_IP: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
/// With its IP and UDP headers, a segment just fits the default MTU.
const SIZE: usize = 1472;

fn segments(frame: SuperFrame) -> Burst<HeapBuffer> {
    let ((header, payload), plan) = (frame.parts(), frame.segmentation());
    let bytes = [&header, payload].concat();
    let (headers, data) = bytes.split_at(plan.headers_len);
    let segment = |part| HeapBuffer::new(&[headers, part].concat());
    data.chunks(plan.size).map(segment).collect()
}

/// Wires whose devices cut super-frames.
struct Offloading<'a>(&'a mut Wires);

impl Io for Offloading<'_> {
    type Buffer = HeapBuffer;

    fn transmit(&mut self, _: PortId, _: &mut Burst<HeapBuffer>) -> Result<(), Refusal> {
        panic!("a super-frame has caused wire frames")
    }

    fn transmit_whole(&mut self, port: PortId, frame: SuperFrame) -> bool {
        self.0.transmit(port, &mut segments(frame)).is_ok()
    }

    fn punt(&mut self, port: PortId, frame: HeapBuffer) -> bool {
        self.0.punt(port, frame)
    }

    fn report(&mut self, report: Report) -> bool {
        self.0.report(report)
    }
}

/// A super-frame of four segments that comes by port 0, from host 1 to host 2.
struct Case {
    rig: Rig,
    packet: Blueprint,
    tag: Option<u16>,
    tables: Option<FlowTables>,
    kept: Option<Box<dyn Any>>,
}

impl Case {
    /// The hosts are on ports 0 and 1.
    fn new(ports: &str, adjust: impl FnOnce(&mut Settings)) -> Self {
        let rig = Rig::with(ports, 1024, adjust);
        (rig.bridge.features.mesh).set_neighbour_takes_super_frames(PortId(1), true);
        let mut case = Self {
            rig,
            packet: Blueprint::udp().with(Field::Ipv4Src, SOURCE_IP.to_bits().into()),
            tag: None,
            tables: None,
            kept: None,
        };
        case.introduce();
        case
    }

    fn introduce(&mut self) {
        for (host, port) in [(1, 0), (2, 1)] {
            (self.rig).feed(port, &[&tagged(mac(host), ALL, Some(1), &[])]);
        }
        self.rig.wait(600);
    }

    fn plain() -> Self {
        Self::new("eee", |_| {})
    }

    fn and(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    fn field(mut self, field: Field, value: u128) -> Self {
        self.packet = self.packet.with(field, value);
        self
    }

    fn flows(mut self, flows: &[Flow], adjust: impl FnOnce(&mut FlowTables)) -> Self {
        let mut tables = FlowTables::new(self.rig.bridge.clone(), 100);
        for flow in flows {
            tables.add(self.rig.now, flow.clone()).unwrap();
        }
        adjust(&mut tables);
        tables.commit();
        self.tables = Some(tables);
        self
    }

    fn actions(self, actions: &[Action]) -> Self {
        self.flows(&[flow(1, &[], actions)], |_| {})
    }

    /// Whether it went whole, and all that can be seen of it afterwards.
    fn run(mut self, offers: bool) -> (bool, (Sent, Vec<u64>, String)) {
        let mut bytes = self.packet.build();
        bytes.truncate(42);
        bytes.extend((0..251).cycle().take(3 * SIZE + 100));
        let tag = self.tag.iter().flat_map(|tag| [0x8100, *tag]);
        bytes.splice(12..12, tag.flat_map(u16::to_be_bytes));
        let transport_start = if self.tag.is_some() { 38 } else { 34 };
        let plan = Segmentation {
            transport: Transport::Udp,
            transport_start,
            headers_len: transport_start + 8,
            size: SIZE,
        };
        let (frame, rig) = (SuperFrame::new(&bytes, plan).unwrap(), &mut self.rig);
        let (pipeline, port) = (&mut rig.pipeline, PortId(0));
        let is_whole =
            offers && pipeline.receive_whole(rig.now, port, frame, &mut Offloading(&mut rig.wires));
        if !is_whole {
            pipeline.receive(rig.now, port, &mut segments(frame), &mut rig.wires);
        }

        let mut counts = Vec::new();
        for port in rig.bridge.counters().of_worker(0).iter().take(4) {
            counts.extend([&port.rx_frames, &port.rx_bytes, &port.tx_bytes].map(|it| it.get()));
            counts.extend(Effect::all().map(|effect| effect.counter(port).get()));
        }
        let mut of_flows = Vec::new();
        if let Some(tables) = &mut self.tables {
            let stats = tables.table_stats();
            of_flows.extend(stats.iter().map(|it| (it.lookups, it.matches)));
            let removed = tables.delete(rig.now, &Selector::default()).unwrap();
            let counts = removed.iter().map(|flow| flow.stats.counts);
            of_flows.extend(counts.map(|it| (it.packets, it.bytes)));
        }
        (is_whole, (rig.take_sent(), counts, format!("{of_flows:?}")))
    }
}

#[track_caller]
fn is_whole(make: impl Fn() -> Case) -> bool {
    let (is_whole, seen) = make().run(true);
    assert_eq!(seen, make().run(false).1);
    is_whole
}

fn only(port: u8) -> PortSet {
    PortSet::only(PortId(port))
}

#[test]
fn known_unicast_stays_whole_and_is_tagged_as_its_segments_would_be() {
    for ports in ["eee", "ece", "cce"] {
        for (tag, untagged) in [None, Some(0xa001), Some(0x6000)]
            .into_iter()
            .flat_map(|tag| [(tag, None), (tag, Some(1))])
        {
            let case = || Case::new(ports, |all| all.ports[1] = vlan_port(untagged, &[1]));
            assert!(is_whole(|| case().and(|it| it.tag = tag)));
        }
    }
}

#[test]
fn a_neighbour_that_does_not_take_them_is_sent_wire_frames() {
    let mesh = |it: &mut Case| {
        (it.rig.bridge.features.mesh).set_neighbour_takes_super_frames(PortId(1), false);
    };
    assert!(!is_whole(|| Case::new("ece", |_| {}).and(mesh)));
    assert!(!is_whole(|| Case::new("ece", |_| {})
        .and(mesh)
        .actions(&[to(1)])));
    assert!(is_whole(|| Case::new("cee", |_| {}).and(mesh)));
}

#[test]
fn whatever_the_bridge_must_learn_flood_or_drop_is_cut() {
    let address = |address: MacAddress| u128::from(address.to_bits());
    for to in [mac(9), mac(1), ALL, SWITCH] {
        assert!(!is_whole(|| Case::plain().field(Field::EthDst, address(to))));
    }
    let marked = MacAddress([3, 0, 0, 0, 0, 1]);
    for from in [mac(9), mac(2), marked] {
        assert!(!is_whole(
            || Case::new("cee", |_| {}).field(Field::EthSrc, address(from))
        ));
    }
    let changes: [fn(&mut Case); 9] = [
        |it| it.tag = Some(7),
        |it| _ = it.rig.wait(10_000),
        |it| it.rig.bridge.flush(PortId(0)),
        |it| it.rig.bridge.flush(PortId(1)),
        |it| it.rig.bridge.set_mode(PortId(0), PortMode::Blocked),
        |it| it.rig.change(|all| all.ports[0].shutdown = true),
        |it| it.rig.change(|all| all.ports[0].mtu = 1499),
        |it| it.rig.change(|all| all.ports[1].mtu = 1499),
        |it| _ = it.rig.feed(0, &[&frame(2, ALL, 0)]),
    ];
    for (number, change) in changes.into_iter().enumerate() {
        assert!(!is_whole(|| Case::plain().and(change)), "change {number}");
    }
}

#[test]
fn a_refused_super_frame_is_counted_or_held_as_its_segments() {
    for refusal in [Refusal::Full, Refusal::TooLong, Refusal::LinkDown] {
        let refuse = |it: &mut Case| it.rig.wires.refusing = Some((PortId(1), refusal));
        assert!(!is_whole(|| Case::plain().and(refuse)));
        assert!(!is_whole(|| Case::new("ecc", |_| {}).and(refuse)));
    }
}

#[test]
fn a_control_frame_that_waits_for_room_is_not_overtaken() {
    assert!(!is_whole(|| Case::plain().and(|Case { rig, .. }| {
        rig.wires.full_for = 1;
        let hello = HeapBuffer::new(&frame(3, ALL, 0));
        rig.pipeline.originate(PortId(1), hello, &mut rig.wires);
    })));
}

#[test]
fn only_a_watch_on_its_own_way_cuts_it() {
    for (received, sent, expected) in [(0, 2, false), (2, 1, false), (1, 0, true)] {
        let (received, sent) = (only(received), only(sent));
        let mirror = Mirror {
            received,
            sent,
            to: PortId(3),
        };
        let mirrored = || Case::new("eeee", |all| all.mirrors = vec![mirror]);
        assert_eq!(is_whole(mirrored), expected);
        let capture = |it: &mut Case| {
            let spec = TapSpec {
                received,
                sent,
                count: 9,
                ..TapSpec::default()
            };
            it.kept = Some(Box::new(
                TapReader::open(it.rig.bridge.clone(), spec).unwrap(),
            ));
        };
        assert_eq!(is_whole(|| Case::plain().and(capture)), expected);
    }
}

#[test]
fn flows_that_only_pick_one_port_keep_it_whole_and_count_its_segments() {
    let [normal, back, flood] = [Output::Normal, Output::InPort, Output::Flood].map(Action::Output);
    for action in [to(2), normal, back] {
        assert!(is_whole(|| Case::plain().actions(&[action])));
    }
    let rewrite = Action::SetField(Field::EthDst, 8);
    for actions in [
        &[][..],
        &[to(0)],
        &[flood],
        &[to(1), to(2)],
        &[rewrite, to(2)],
    ] {
        assert!(!is_whole(|| Case::plain().actions(actions)));
    }

    let (mut first, mut second) = (
        flow(1, &[], &[]),
        flow(1, &[(Field::Metadata, 5)], &[to(2)]),
    );
    (first.instructions.metadata, first.instructions.goto) = (Some((5, 7)), Some(4));
    second.table = 4;
    let flows = [first, second];
    assert!(is_whole(|| Case::plain().flows(&flows, |_| {})));
    for drops in [false, true] {
        let missing = || Case::plain().flows(&flows[..1], |it| it.set_miss_drops(drops));
        assert_eq!(is_whole(missing), !drops);
    }
    for port in [0, 1] {
        let config = PortConfig {
            no_receive: port == 0,
            no_forward: port == 1,
            ..PortConfig::default()
        };
        let configure = |it: &mut FlowTables| it.set_port_config(PortId(port), config);
        assert!(!is_whole(|| Case::plain().flows(&[], configure)));
    }
}

#[test]
fn an_access_node_keeps_whole_what_it_would_pass() {
    let node = |subscribers: &[u8], source_guard, isolation| {
        let subscriber = |port: &u8| Subscriber {
            port: PortId(*port),
            rate_limit: 100,
            binding_limit: 4,
        };
        Case::new("eee", |all| {
            all.access = AccessSettings {
                subscribers: subscribers.iter().map(subscriber).collect(),
                source_guard,
                isolation,
                ..AccessSettings::default()
            }
        })
    };
    let lease = |it: &mut Case| {
        let access = &it.rig.bridge.features.access;
        access
            .bind(host(1), PortId(0), SOURCE_IP, it.rig.now)
            .unwrap();
    };
    assert!(is_whole(|| node(&[0, 1], false, false)));
    assert!(!is_whole(|| node(&[0, 1], false, true)));
    assert!(is_whole(|| node(&[1], true, true)));
    assert!(!is_whole(|| node(&[0], true, true)));
    assert!(is_whole(|| node(&[0], true, true).and(lease)));
    assert!(!is_whole(|| node(&[0], true, true)
        .and(lease)
        .field(Field::Ipv4Src, 9)));
    for (subscriber, port) in [(0, 67), (0, 68), (1, 68)] {
        assert!(!is_whole(
            || node(&[subscriber], false, false).field(Field::UdpDst, port)
        ));
    }
}

#[test]
fn it_comes_whole_by_an_open_g8032_port_and_leaves_by_none() {
    let ring = |sides| {
        let instance = InstanceSettings {
            ports: vec![PortId(0), PortId(1)],
            vlans: VlanSet::from_iter([Vlan::DEFAULT]),
            control_vlan: Vlan::new(100).unwrap(),
            destination: MacAddress([1, 0x19, 0xa7, 0, 0, 1]),
            level: 7,
        };
        Case::new("rre", |all| all.erps = vec![instance]).and(|it| {
            let erps = it.rig.bridge.features.erps.clone();
            let set = |sides| {
                erps.set_gates(
                    0,
                    Gates {
                        sides,
                        relays: true,
                    },
                )
            };
            set([Gate::Open; 2]);
            it.introduce();
            set(sides);
        })
    };
    let (open, blocked) = (Gate::Open, Gate::Blocked);
    for sides in [[open, open], [open, blocked], [blocked, open]] {
        assert!(!is_whole(|| ring(sides)));
        assert!(!is_whole(|| ring(sides).actions(&[to(1)])));
        assert_eq!(is_whole(|| ring(sides).actions(&[to(2)])), sides[0] == open);
    }
}

#[test]
fn a_packet_ring_gets_and_gives_only_wire_frames() {
    for west in [0, 2] {
        let ring = RingSettings {
            west: PortId(west),
            east: PortId(3),
            bridging: Bridging::Basic,
            client_capacity: 16,
            fnt_count: 0,
            fnt_interval: None,
            fnt_jitter: false,
            learning_frames: false,
        };
        let station = |all: &mut Settings| {
            all.ports.iter_mut().for_each(|port| port.mtu = 9000);
            all.rings = vec![ring.clone()];
        };
        assert!(!is_whole(|| Case::new("eeee", station).actions(&[to(2)])));
    }
}
