//! How each kind of loss is entered, and the faults of the mesh that the ledger has brought out.

use std::time::Duration;

use strum::IntoEnumIterator;
use toml::toml;

use super::random::{flow, millis};
use super::*;
use crate::topology::{Action, Destination, Fault, Flow, Topology, generate};

const MANUAL: &str = include_str!("../../../docs/simulator.md");

/// A stream of 1,000 frames a second, for one second, from the first of two hosts.
fn scenario(mut topology: Topology, places: [usize; 2], faults: &[(u64, Action)]) -> Scenario {
    let [from, to] = places.map(|switch| topology.add_host(switch));
    topology.flows.push(flow(from, Destination::Host(to), 1000));
    topology
        .faults
        .extend(faults.iter().map(|&(at, action)| Fault {
            at: millis(at) + Duration::from_micros(500),
            action,
        }));
    topology.duration = millis(1000);
    Scenario {
        topology,
        conditions: Conditions::calm(1),
    }
}

fn ledger(scenario: &Scenario) -> Ledger {
    let (outcome, ledger) = scenario.run_with_ledger().unwrap();
    assert_eq!(outcome.violations, []);
    ledger
}

fn excused(ledger: &Ledger) -> Vec<(Excuse, u64)> {
    ledger.excused.clone().into_iter().collect()
}

fn one_frame(from: usize, to: Destination, start: Duration) -> Flow {
    Flow {
        start,
        stop: Some(start + millis(1)),
        ..flow(from, to, 1)
    }
}

#[test]
fn the_manual_bounds_every_excuse() {
    for excuse in Excuse::iter().filter(|it| *it != Excuse::MoveGuard) {
        let row = format!("\n| `{}` |", <&str>::from(excuse));
        assert!(MANUAL.contains(&row), "{row}");
    }
}

#[test]
fn frames_beyond_a_cut_have_no_path_and_the_quiet_spell_adds_four() {
    let cut = scenario(generate::line(2), [0, 1], &[(99, Action::Cut { link: 0 })]);
    assert_eq!(
        serde_json::to_string(&ledger(&cut)).unwrap(),
        r#"{"sent":1004,"delivered":100,"no_path":904,"on_failed_link":0,"excused":{},"duplicates":{}}"#
    );
}

#[test]
fn a_nic_loses_frames_until_its_carrier_is_missed_and_an_interface_none() {
    for (has_nics, lost) in [(false, 0..1), (true, 1..21)] {
        let mut cut = scenario(generate::ring(3), [0, 1], &[(99, Action::Cut { link: 0 })]);
        (cut.conditions.has_nics, cut.conditions.carrier_delay) = (has_nics, millis(20));
        let ledger = ledger(&cut);
        assert!(lost.contains(&ledger.on_failed_link), "{ledger:?}");
        assert_eq!(ledger.delivered + ledger.on_failed_link, ledger.sent);
    }
}

#[test]
fn a_port_that_its_switch_keeps_closed_is_never_no_path() {
    let restart = [(99, Action::Restart { switch: 0 })];
    let ledger = ledger(&scenario(generate::line(2), [0, 1], &restart));
    assert_eq!(
        (ledger.no_path, excused(&ledger)),
        (100, vec![(Excuse::PortOpening, 250)])
    );

    // One end waits for a neighbour, and the other refuses to be one.
    let mut closed = scenario(generate::line(2), [0, 1], &[]);
    for (switch, port, role) in [(0, "s2", "core"), (1, "s1", "edge")] {
        let ports = &mut closed.topology.switches[switch].ports;
        ports.insert(port.into(), toml! { role = role });
    }
    let (outcome, ledger) = closed.run_with_ledger().unwrap();
    assert_eq!(outcome.violations[0].promise, Promise::Links);
    assert!(ledger.no_path == 0 && ledger.unexplained > 0, "{ledger:?}");
}

#[test]
fn a_stalled_switch_keeps_only_what_its_queue_holds() {
    let length = millis(50);
    let stall = [(99, Action::Stall { switch: 0, length })];
    let mut stalled = scenario(generate::line(2), [0, 1], &stall);
    stalled.conditions.queue_length = 16;
    assert_eq!(excused(&ledger(&stalled)), [(Excuse::QueueFull, 34)]);
}

#[test]
fn a_host_whose_flood_outlives_its_switch_is_heard_as_soon_as_its_port_opens() {
    let mut topology = generate::ring(3);
    topology.links[1].delay = Some(millis(10));
    let mut restart = scenario(topology, [0, 1], &[(99, Action::Restart { switch: 0 })]);
    // The link back is out as the flood sets off, and in use again when it has come round.
    let faults = [
        (0, Action::Cut { link: 2 }),
        (100, Action::Restore { link: 2 }),
    ];
    restart
        .topology
        .faults
        .extend(faults.map(|(at, action)| Fault {
            at: millis(at),
            action,
        }));
    (restart.topology.flows).push(one_frame(0, Destination::Broadcast, millis(99)));
    restart.conditions.downtime = millis(1);
    assert_eq!(excused(&ledger(&restart)), [(Excuse::PortOpening, 250)]);
}

#[test]
fn a_link_that_comes_back_deaf_from_a_flap_is_not_taken_for_a_hosts() {
    let link = 0;
    let faults = [
        (10, Action::Cut { link }),
        (20, Action::Restore { link }),
        (20, Action::Silence { link }),
        (700, Action::Restore { link }),
    ];
    let mut deaf = scenario(generate::ring(3), [0, 1], &faults);
    deaf.topology
        .flows
        .push(flow(0, Destination::Broadcast, 100));
    let ledger = ledger(&deaf);
    assert_eq!(
        (ledger.delivered, ledger.duplicates.len()),
        (ledger.sent, 0)
    );
}

#[test]
fn a_link_that_was_deaf_from_the_start_is_paired_at_its_first_frame() {
    let link = 0;
    let faults = [
        (10, Action::Silence { link }),
        (20, Action::Restart { switch: 0 }),
        (20, Action::Restart { switch: 1 }),
        (500, Action::Restore { link }),
    ];
    let mut deaf = scenario(generate::ring(3), [2, 2], &faults);
    (deaf.topology.flows).push(one_frame(0, Destination::Broadcast, millis(510)));
    let late = deaf.topology.add_host(1);
    (deaf.topology.flows).push(Flow {
        start: millis(515),
        ..flow(late, Destination::Broadcast, 100)
    });
    assert_eq!(excused(&ledger(&deaf)), []);
}

#[test]
fn workers_close_a_link_whose_far_end_has_forgotten_it_while_their_control_core_stalls() {
    let (switch, length) = (0, millis(700));
    let faults = [
        (10, Action::Stall { switch, length }),
        (20, Action::Restart { switch: 1 }),
    ];
    // The seed decides which thread stalls.
    for seed in 0..16 {
        let mut stalled = scenario(generate::ring(3), [0, 2], &faults);
        stalled.topology.flows = vec![Flow {
            start: millis(400),
            stop: Some(millis(401)),
            ..flow(0, Destination::Broadcast, 1)
        }];
        (stalled.conditions.seed, stalled.conditions.partial_stalls) = (seed, true);
        stalled.topology.add_host(1);
        (stalled.topology.flows).push(one_frame(0, Destination::Broadcast, millis(720)));
        let (outcome, ledger) = stalled.run_with_ledger().unwrap();
        assert_eq!(outcome.violations, [], "{seed}");
        assert!(
            !ledger.excused.contains_key(&Excuse::TakenForHost),
            "{seed}: {ledger}"
        );
    }
}

#[test]
fn a_switch_that_ages_sooner_than_its_neighbour_still_knows_not_to_route_through_it() {
    // The route to the host leads from s3 by s2. Once s2 has lost it, s3's floods come first.
    let mut topology = generate::from_links(4, [(0, 1), (1, 2), (0, 3), (3, 2)]);
    topology.links[2].delay = Some(millis(1));
    topology.switches[1].settings = toml! { mac.ageing = "1s" };
    let mut aged = scenario(topology, [0, 2], &[(0, Action::Cut { link: 0 })]);
    aged.topology.flows = vec![one_frame(0, Destination::Broadcast, millis(5000))];
    aged.topology.duration = millis(5100);
    let ledger = ledger(&aged);
    assert_eq!(ledger.delivered, ledger.sent);
}
