use std::time::Duration;

use crate::sim::{Conditions, Family, Outcome, Scenario};
use crate::topology::{Action, Destination, Fault, Flow, Topology};

const MANUAL: &str = include_str!("../../../../docs/rpr.md");

/// A ring with a host on each station, for one second.
fn ring(stations: usize, settings: &str) -> Topology {
    let mut topology = Topology::packet_ring(stations);
    for switch in 0..stations {
        topology.add_host(switch);
        topology.overlay_packet_ring(switch, &settings.parse().unwrap());
    }
    topology.duration = Duration::from_secs(1);
    topology
}

fn flow(from: usize, to: Destination, rate: u32) -> Flow {
    let (start, stop) = (Duration::ZERO, None);
    Flow {
        from,
        to,
        rate,
        start,
        stop,
    }
}

fn fault(micros: u64, action: Action) -> Fault {
    let at = Duration::from_micros(micros);
    Fault { at, action }
}

fn run(topology: Topology) -> Outcome {
    let conditions = Conditions::calm(1);
    let outcome = Scenario {
        topology,
        conditions,
    }
    .run()
    .unwrap();
    assert_eq!(outcome.violations, []);
    outcome
}

fn spans(topology: Topology) -> Vec<u64> {
    run(topology).ring_load.unwrap().spans
}

#[test]
fn random_rings_keep_their_promises() {
    for seed in 0..8 {
        let (outcome, ledger) = Family::Rpr.scenario(seed).run_with_ledger().unwrap();
        assert!(ledger.delivered > 0, "{ledger}");
        assert_eq!(
            outcome.violations,
            [],
            "swerve sim --family rpr --replay {seed}"
        );
    }
}

#[test]
fn known_unicast_takes_the_shorter_way_alone() {
    let mut topology = ring(7, "fnt_count = 0");
    topology.flows = vec![
        flow(0, Destination::Host(2), 100),
        flow(0, Destination::Host(4), 10),
    ];
    assert_eq!(spans(topology), [100, 100, 0, 0, 10, 10, 10]);
}

#[test]
fn floods_go_both_ways_or_one() {
    for (flooding, load) in [
        ("both-ways", [10, 10, 0, 10, 10]),
        ("one-way", [10, 10, 10, 10, 0]),
    ] {
        let mut topology = ring(5, &format!("flooding = '{flooding}'"));
        topology.flows = vec![flow(0, Destination::Broadcast, 10)];
        assert_eq!(spans(topology), load);
    }
}

#[test]
fn frames_that_meet_a_cut_are_turned_back_and_none_is_lost() {
    for link in 0..2 {
        let mut topology = ring(5, "");
        topology.duration = Duration::from_millis(20);
        topology.flows = [Destination::Host(2), Destination::Broadcast]
            .map(|to| flow(0, to, 10_000))
            .into();
        // Between two frames, so that none is on the cable.
        topology.faults = vec![fault(10_090, Action::Cut { link })];
        assert!(run(topology).flows.iter().all(|flow| flow.lost == 0));
    }
}

#[test]
fn a_mended_span_is_avoided_until_it_has_waited_to_restore() {
    let mut topology = ring(5, "wait_to_restore = '500ms'\nfnt_count = 0");
    topology.flows = vec![
        flow(0, Destination::Host(1), 100),
        flow(1, Destination::Host(0), 100),
    ];
    topology.faults = vec![
        fault(95_000, Action::Cut { link: 0 }),
        fault(195_000, Action::Restore { link: 0 }),
    ];
    let direct = spans(topology)[0];
    // Ten frames each way before the cut, and those after 0.7 s, less the time that news takes.
    assert!((74..=80).contains(&direct), "{direct}");
}

#[test]
fn a_client_that_moves_in_silence_is_found_by_its_old_station_flooding() {
    let mut topology = ring(6, "fnt_count = 0");
    topology.overlay_settings(&"mac.ageing = '1s'".parse().unwrap());
    topology.hosts[1].silent = true;
    let last_words = Some(Duration::from_millis(20));
    let greeting = Flow {
        stop: last_words,
        ..flow(1, Destination::Host(0), 100)
    };
    topology.flows = vec![greeting, flow(0, Destination::Host(1), 100)];
    topology.faults = vec![fault(95_000, Action::Move { host: 1, to: 4 })];
    // Only the frames sent before its new port opens are lost, and not all until the entry ages.
    assert!(run(topology).flows[1].lost <= 27);
}

#[test]
fn a_congested_span_does_not_hold_back_frames_that_stop_short_of_it() {
    let mut topology = ring(9, "span_megabits = 10\nfnt_count = 0");
    let near = topology.add_host(0);
    topology.flows = (0..4)
        .map(|from| flow(from, Destination::Host(4), 6000))
        .collect();
    topology.flows.push(flow(near, Destination::Host(1), 6000));
    let flows = run(topology).flows;
    assert!(flows[4].received > 5700, "{flows:?}");
    assert!(
        flows[..4]
            .iter()
            .all(|flow| (2600..3300).contains(&flow.received)),
        "{flows:?}"
    );
}

/// Spans this slow are sampled as seldom as those of the largest ring, at a fraction of the frames.
#[test]
fn greedy_stations_soon_share_equally_though_samples_are_rare() {
    for senders in [7, 14] {
        let mut topology = ring(2 * senders + 1, "span_megabits = 1");
        topology.duration = Duration::from_secs(5);
        topology.flows = (1..=senders)
            .map(|from| flow(from, Destination::Host(0), 2000 / senders as u32))
            .collect();
        run(topology);
    }
}

/// The fourth host talks to the basic bridge's, and the third sends to the fourth, which is a
/// client that it can learn only from floods.
#[test]
fn the_manual_gives_the_load_of_each_kind_of_bridging() {
    for (name, settings) in [
        ("Basic", "bridging = 'basic'"),
        ("Enhanced", "fnt_count = 0"),
        ("Enhanced with FNT", "fnt_jitter = false"),
        (
            "Enhanced with learning frames",
            "fnt_count = 0\nlearning_frames = true",
        ),
    ] {
        let mut topology = ring(6, settings);
        topology.overlay_packet_ring(4, &"bridging = 'basic'".parse().unwrap());
        topology.overlay_settings(&"mac.ageing = '2s'".parse().unwrap());
        topology
            .hosts
            .iter_mut()
            .for_each(|host| host.silent = true);
        topology.duration = Duration::from_secs(10);
        let flows = [(4, 3, 10), (3, 4, 100), (2, 3, 100)].into_iter().zip(0..);
        topology.flows = Vec::from_iter(flows.map(|((from, to, rate), turn)| Flow {
            start: Duration::from_millis(turn),
            ..flow(from, Destination::Host(to), rate)
        }));
        let load = run(topology).ring_load.unwrap();
        let (total, most) = (
            load.spans.iter().sum::<u64>(),
            load.spans.iter().max().unwrap(),
        );
        let row = format!("| {name} | {} | {total} | {most} |", load.flooded);
        assert!(MANUAL.contains(&row), "{row}");
    }
}
