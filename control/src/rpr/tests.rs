//! One station, with the test playing its neighbours. Whole rings are the simulator's to test.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use swerve_dataplane::feature::rpr::{Bridging, Choke, Kind};
use swerve_dataplane::{Bridge, BridgeSize, MacAddress, PortMode};

use super::fairness::Fairness;
use super::topology::{News, Topology};
use super::wire::{Announcement, Edge, Keepalive, Message};
use super::*;
use crate::config::Config as File;

const FILE: &str = r#"
    port = [{ interface = "west" }, { interface = "east" }, { interface = "host" }]
    rpr = [{ west = "west", east = "east", span_megabits = 100 }]
"#;
const OWN: MacAddress = address(0);

const fn address(number: u16) -> MacAddress {
    MacAddress([2, 0, 0, 0, (number >> 8) as u8, number as u8])
}

fn at(millis: u64) -> Time {
    Time::ZERO + Duration::from_millis(millis)
}

fn port(index: usize) -> PortId {
    PortId::new(index).unwrap()
}

pub(crate) struct Bench {
    bridge: Arc<Bridge>,
    rings: Rings,
}

impl Bench {
    pub fn new() -> Self {
        let config = File::parse(FILE, "test").unwrap();
        let size = BridgeSize {
            capacity: 64,
            workers: 1,
            seed: 1,
            hugepages: false,
        };
        let bridge = Arc::new(Bridge::new(config.settings(OWN), size).unwrap());
        let mut rings = (config.switch_setup(1, 0))
            .start(&bridge, |start, setup| Rings::new(start, &setup.rpr));
        (0..2).for_each(|index| rings.handle(at(0), Event::Link(port(index), true)));
        Self { bridge, rings }
    }

    pub fn status(&self, millis: u64) -> RingStatus {
        self.rings.status(at(millis)).remove(0)
    }

    fn east(&self, millis: u64) -> SpanState {
        self.status(millis).spans[0].state
    }

    fn keepalive(&self, source: MacAddress, ringlet: Ringlet, hears_us: bool) -> Vec<u8> {
        let message = Message::Keepalive(Keepalive {
            session: 7,
            heard: self.rings.0[0].own.session * u32::from(hears_us),
            interval: Duration::from_millis(100),
            chokes: Vec::new(),
        });
        Header::new(Kind::Keepalive, source, ringlet, 1).frame(&message.body())
    }

    /// A sound keepalive from the east.
    fn hear(&mut self, millis: u64) {
        let frame = self.keepalive(address(1), Ringlet::West, true);
        assert!(self.rings.wants(port(1), &frame));
        self.rings.handle(at(millis), Event::Frame(port(1), &frame));
    }

    fn run_until(&mut self, millis: u64) {
        while let Some(next) = self.rings.next_deadline().filter(|it| *it <= at(millis)) {
            self.rings.handle(next, Event::Timeout);
        }
    }
}

fn announcement(edges: [Option<MacAddress>; 2]) -> Announcement {
    let edge = |neighbour| Edge {
        neighbour,
        waits_to_restore: false,
    };
    Announcement {
        session: 1,
        sequence: 1,
        bridging: Bridging::Enhanced,
        edges: edges.map(|neighbour| neighbour.map(edge)),
        name: "é".to_owned(),
    }
}

#[test]
fn a_span_fails_after_three_missed_keepalives_and_then_waits_to_restore() {
    let mut bench = Bench::new();
    assert_eq!(bench.east(0), SpanState::Silent);
    bench.hear(0);
    assert_eq!(bench.bridge.mode(port(0)), PortMode::Ring);
    bench.run_until(349);
    assert_eq!(bench.east(349), SpanState::Up);
    bench.run_until(350);
    assert_eq!(bench.east(350), SpanState::Silent);
    assert_eq!(bench.bridge.mode(port(0)), PortMode::Down);
    for millis in (400..=10_400).step_by(100) {
        bench.run_until(millis);
        bench.hear(millis);
        let is_waiting = bench.east(millis) == SpanState::WaitToRestore;
        assert_eq!(is_waiting, millis < 10_400, "{millis}");
    }
    bench.rings.handle(at(10_401), Event::Link(port(1), false));
    assert_eq!(bench.east(10_401), SpanState::Down);
    assert_eq!(bench.status(10_401).spans[0].failures, 2);
}

#[test]
fn data_that_crowds_out_keepalives_keeps_a_span_for_as_long_as_it_comes() {
    let mut bench = Bench::new();
    bench.hear(0);
    for millis in (100..=2000).step_by(100) {
        bench.bridge.counters().of_worker(0)[1].rx_frames.add(2000);
        bench.run_until(millis);
        assert_eq!(bench.east(millis), SpanState::Up);
    }
    bench.run_until(2350);
    assert_eq!(bench.east(2350), SpanState::Silent);
}

#[test]
fn a_station_that_was_held_up_does_not_blame_its_neighbour() {
    let mut bench = Bench::new();
    bench.hear(0);
    bench.rings.handle(at(5000), Event::Timeout);
    assert_eq!(bench.east(5000), SpanState::Up);
    bench.run_until(5100);
    assert_eq!(bench.east(5100), SpanState::Silent);
}

#[test]
fn a_span_that_is_wrongly_cabled_is_not_used() {
    use SpanState::*;
    for (source, ringlet, hears_us, state, alarms) in [
        (address(1), Ringlet::West, false, OneWay, &[][..]),
        (
            address(1),
            Ringlet::East,
            true,
            Miscabled,
            &[Alarm::Miscabled],
        ),
        (
            OWN,
            Ringlet::West,
            true,
            DuplicateAddress,
            &[Alarm::DuplicateAddress],
        ),
    ] {
        let mut bench = Bench::new();
        let frame = bench.keepalive(source, ringlet, hears_us);
        bench.rings.handle(at(0), Event::Frame(port(1), &frame));
        assert_eq!(
            (bench.east(0), &bench.status(0).alarms[..]),
            (state, alarms)
        );
        assert_eq!(bench.bridge.mode(port(0)), PortMode::Down);
    }
}

#[test]
fn a_ring_takes_no_frames_from_other_ports() {
    let bench = Bench::new();
    let frame = bench.keepalive(address(1), Ringlet::West, true);
    assert!(!bench.rings.wants(port(2), &frame));
    assert_eq!(bench.east(0), SpanState::Silent);
}

#[test]
fn a_ring_may_have_255_stations_and_no_more() {
    for count in [255, 256] {
        let ends = |at: u16| [at + 1, at + count - 1].map(|it| Some(address(it % count)));
        let mut topology = Topology::default();
        for station in 1..count {
            topology.note(at(0), address(station), announcement(ends(station)));
        }
        let layout = topology.layout((OWN, announcement(ends(0)).edges), ends(0));
        assert_eq!(layout.others(), 254);
        assert_eq!(
            (layout.is_closed, layout.is_too_large),
            (count == 255, count == 256)
        );
    }
}

#[test]
fn a_sequence_number_far_ahead_silences_a_station_only_briefly() {
    let (mut topology, station) = (Topology::default(), address(2));
    let forged = Announcement {
        sequence: 1 << 30,
        ..announcement([Some(address(1)); 2])
    };
    topology.note(at(0), station, forged);
    let news =
        [1000, 2000].map(|millis| topology.note(at(millis), station, announcement([None; 2])));
    assert_eq!(news, [News::Nothing, News::Failure]);
}

#[test]
fn only_lower_rates_are_advertised_and_none_beyond_the_ring() {
    let chokes = |list: &[(u8, u32)]| -> Vec<Choke> {
        let choke = |&(hops, kilobits)| Choke { hops, kilobits };
        list.iter().map(choke).collect()
    };
    let mut fairness = Fairness::default();
    (fairness.fair_rate, fairness.downstream) = (Some(50), chokes(&[(1, 40), (2, 30), (5, 20)]));
    assert_eq!(
        fairness.advertisement(9),
        chokes(&[(1, 50), (2, 40), (6, 20)])
    );
    fairness.fair_rate = Some(35);
    assert_eq!(fairness.advertisement(6), chokes(&[(1, 35), (3, 30)]));
}

#[test]
fn a_ring_that_cannot_work_is_refused_with_the_remedy() {
    for (old, new, remedy) in [
        (r#"east = "east""#, r#"east = "west""#, "a ring needs two"),
        (r#"east = "east""#, r#"east = "north""#, "north"),
        (r#", east = "east""#, "", "has no east"),
        (
            "100 }",
            r#"100 }, { west = "host", east = "east" }"#,
            "in another ring",
        ),
        (
            r#""west" }"#,
            r#""west", mtu = 1500 }"#,
            "set its mtu to 1528",
        ),
        (
            r#""east" }"#,
            r#""east", access_vlan = 5 }"#,
            "the same or none",
        ),
        (
            r#""east" }"#,
            r#""east", role = "core" }"#,
            "remove its role",
        ),
        ("span_megabits = 100", "fnt_count = 16", "use 0 to 15"),
        ("span_megabits = 100", "fnt_interval = '200s'", "to 150s"),
    ] {
        let error = File::parse(&FILE.replace(old, new), "test").unwrap_err();
        assert!(error.to_string().contains(remedy), "{error}");
    }
    let jumbo = File::parse(&FILE.replace(r#""host""#, r#""host", mtu = 9000"#), "test").unwrap();
    let opened = Vec::from_iter(PortId::all(3).zip([9028, 9000, 9000]));
    let error = jumbo.check_opened_mtus(&opened).unwrap_err();
    assert!(error.to_string().contains(r#""east" mtu 9028"#), "{error}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(17), ..ProptestConfig::default() })]

    #[test]
    fn no_news_however_wrong_puts_a_station_in_the_map_twice(
        said in prop::collection::vec([0..4u16, 0..4], 4),
    ) {
        let edges = |station: usize| said[station].map(|it| Some(address(it)));
        let mut topology = Topology::default();
        for station in 1..said.len() {
            topology.note(at(0), address(station as u16), announcement(edges(station)));
        }
        let layout = topology.layout((OWN, announcement(edges(0)).edges), edges(0));
        let distinct = std::collections::BTreeSet::from_iter(layout.served.concat());
        prop_assert!(distinct.len() == layout.others() && !distinct.contains(&OWN));
    }

    #[test]
    fn a_damaged_message_is_read_or_counted(place in 24..64usize, byte: u8, length in 24..64usize) {
        let mut bench = Bench::new();
        let message = Message::Topology(announcement([Some(OWN), None]));
        let sound = Header::new(Kind::Topology, address(1), Ringlet::West, 9).frame(&message.body());
        prop_assert_eq!(Message::parse(Kind::Topology, &sound), Some(message));
        for mut frame in [sound, bench.keepalive(address(1), Ringlet::West, true)] {
            frame.resize(64, 0);
            frame[place] = byte;
            frame.truncate(length);
            let is_sound = Message::parse(Header::parse(&frame).unwrap().kind, &frame).is_some();
            let before = bench.status(0).control_frames_ignored;
            bench.rings.handle(at(0), Event::Frame(port(1), &frame));
            bench.run_until(50);
            prop_assert_eq!(bench.status(0).control_frames_ignored - before, u64::from(!is_sound));
        }
    }
}
