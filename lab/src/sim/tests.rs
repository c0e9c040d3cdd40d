use std::time::Duration;

use swerve_control::mesh::Kind;

use super::campaign::Campaign;
use super::random::{flow, looping_example, set};
use super::*;
use crate::topology::{Action, Destination, Fault, Flow, Topology, generate};

const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn run(topology: &Topology, without: Option<Safeguard>) -> Outcome {
    let conditions = Conditions {
        without,
        ..Conditions::calm(1)
    };
    Scenario {
        topology: topology.clone(),
        conditions,
    }
    .run()
    .unwrap()
}

/// Hosts at opposite ends of a ring of five, a stream between them, and a fault on the short way.
fn ring_with(to: Destination, action: Action) -> Topology {
    let mut topology = generate::ring(5);
    let (from, _) = (topology.add_host(0), topology.add_host(2));
    topology.flows.push(Flow {
        from,
        to,
        rate: 2000,
        start: Duration::ZERO,
        stop: None,
    });
    topology.faults.push(Fault {
        at: millis(100) + Duration::from_micros(250),
        action,
    });
    topology.duration = millis(500);
    topology
}

/// A VLAN that returns to a link while it is being flushed, three kinds of one-way link between
/// switches that have just restarted, and a switch that floods much while it is cut off.
#[test]
fn rare_scenarios_break_no_promise() {
    for seed in [5652, 31101, 32246, 48200, 93202] {
        let violations = Family::Mesh.scenario(seed).run().unwrap().violations;
        assert_eq!(violations, [], "seed {seed}");
    }
}

#[test]
fn a_share_of_the_random_scenarios_breaks_no_promise() {
    let campaign = Campaign::run(0..600, |seed| Family::Mesh.scenario(seed)).unwrap();
    assert!(campaign.failures.is_empty(), "{:?}", campaign.failures);
    assert!(
        campaign.repairs > 300 && campaign.returned > 50,
        "{campaign:?}"
    );
    let ledger = &campaign.ledger;
    let ended = ledger.delivered + ledger.no_path + ledger.on_failed_link;
    assert_eq!(ended + ledger.excused.values().sum::<u64>(), ledger.sent);
    assert!(ledger.excused_share() < 0.01, "{ledger}");
    let fallbacks = campaign.fallbacks;
    let ways = [
        campaign.cooperative,
        fallbacks.no_controller,
        fallbacks.no_answer,
        fallbacks.declined,
    ];
    assert!(ways.iter().all(|count| *count > 10), "{campaign:?}");
}

#[test]
fn a_search_from_a_hosts_old_switch_does_not_lock_it_out_of_its_new_one() {
    // Its last frame waits at the old switch, which stalls and then asks ARP in its name.
    let mut topology = generate::line(3);
    set(&mut topology.settings, "mesh", "method", "arp");
    set(&mut topology.settings, "mac", "guard", "2s");
    let [mover, nobody, peer] = [0, 2, 2].map(|switch| topology.add_host(switch));
    (topology.hosts[mover].silent, topology.hosts[nobody].silent) = (true, true);
    let turns = [(nobody, 1, 2), (peer, 255, 600)];
    topology.flows.extend(turns.map(|(to, start, stop)| Flow {
        start: millis(start),
        stop: Some(millis(stop)),
        ..flow(mover, Destination::Host(to), 100)
    }));
    let (switch, length) = (0, millis(300));
    let faults = [
        (0, Action::Stall { switch, length }),
        (2, Action::Move { host: mover, to: 1 }),
    ];
    topology.faults.extend(faults.map(|(at, action)| Fault {
        at: millis(at),
        action,
    }));
    topology.duration = millis(600);
    let conditions = Conditions {
        old_port_stays_up: true,
        // So that the new switch's notice does not reach the old one.
        control_loss: vec![ControlLoss {
            link: 0,
            during: millis(250)..millis(299),
            share: 1.0,
        }],
        ..Conditions::calm(1)
    };
    let outcome = Scenario {
        topology,
        conditions,
    }
    .run()
    .unwrap();
    assert_eq!((outcome.violations, outcome.flows[1].lost), (vec![], 0));
}

/// The port pairs just before the stall in the first, and during it in the second.
#[test]
fn a_stalled_worker_drops_the_floods_that_waited_on_a_new_core_port() {
    for seed in [10_185, 41_006] {
        assert_eq!(Scenario::random(seed).run().unwrap().violations, []);
    }
}

#[test]
fn a_seed_replays_exactly() {
    for seed in 1..10 {
        assert_eq!(
            Scenario::random(seed).run().unwrap(),
            Scenario::random(seed).run().unwrap()
        );
    }
}

#[test]
fn the_checks_fail_without_the_guard_or_without_choosing_before_relaying() {
    let promise = |without| {
        run(&looping_example(), without)
            .violations
            .first()
            .map(|it| it.promise)
    };
    assert_eq!(promise(None), None);
    assert_eq!(promise(Some(Safeguard::Choice)), Some(Promise::M1));

    // The hosts' announcements circulate. Without any, the first numbered flood comes back.
    let mut topology = looping_example();
    for (silent, symptom) in [(false, "has crossed more than"), (true, "to all back")] {
        (topology.hosts.iter_mut()).for_each(|host| host.silent = silent);
        let outcome = run(&topology, Some(Safeguard::Guard));
        let mut details = outcome.violations.iter().map(|it| &it.detail);
        assert!(details.any(|it| it.contains(symptom)), "{outcome:?}");
        assert!(!outcome.drops.contains_key("stale"), "{outcome:?}");
    }
}

#[test]
fn each_method_repairs_a_cut_with_its_own_frames_and_loses_nothing() {
    use Kind::*;
    // Path Check and Path Reply can come with any method, as they mend the other direction too.
    for (method, proxy, repairs, floods) in [
        ("forward", false, 1, &[PathFail, PathRequest][..]),
        ("forward", true, 1, &[PathFail]),
        ("backward", false, 1, &[PathRequest]),
        ("backward", true, 1, &[PathRequest]),
        // The ARP reply needs the way back, and has no IPv4 address to ask for.
        ("arp", false, 2, &[PathFail, PathRequest]),
    ] {
        let mut topology = ring_with(Destination::Host(1), Action::Cut { link: 1 });
        set(&mut topology.settings, "mesh", "method", method);
        set(&mut topology.settings, "mesh", "proxy", proxy);
        let outcome = run(&topology, None);
        let flow = &outcome.flows[0];
        assert_eq!(
            (flow.lost, flow.duplicated, flow.reordered),
            (0, 0, 0),
            "{method}"
        );
        assert_eq!(
            (outcome.repairs, outcome.returned, outcome.violations),
            (repairs, 1, vec![]),
            "{method}"
        );
        let kinds = outcome.control_frames.into_keys();
        assert_eq!(
            Vec::from_iter(kinds.filter(|kind| ![PathReply, PathCheck].contains(kind))),
            floods,
            "{method} {proxy}"
        );
        assert!(flow.longest_gap < millis(3), "{method}: {flow:?}");
    }
}

#[test]
fn a_broadcast_stream_does_not_notice_a_failure() {
    for action in [
        Action::Cut { link: 1 },
        Action::Silence { link: 1 },
        Action::Restart { switch: 1 },
    ] {
        let flow = &run(&ring_with(Destination::Broadcast, action), None).flows[0];
        assert_eq!(
            (flow.lost, flow.duplicated, flow.reordered),
            (0, 0, 0),
            "{action:?}"
        );
    }
}

/// Floods go from the first of `hosts`' switches. Switch 0 restarts while one is on the `slow` link,
/// and the link `back` to it is open again by the time that one arrives.
pub(super) fn restart_behind_a_flood(
    mut topology: Topology,
    hosts: [usize; 2],
    [slow, back]: [usize; 2],
    rate: u32,
) -> Outcome {
    topology.links[slow].delay = Some(millis(40));
    let [from, _] = hosts.map(|switch| topology.add_host(switch));
    topology.duration = millis(600);
    topology.flows.push(Flow {
        from,
        to: Destination::Broadcast,
        rate,
        start: millis(50),
        stop: None,
    });
    let faults = [
        (0, Action::Cut { link: back }),
        (51, Action::Restart { switch: 0 }),
        (52, Action::Restore { link: back }),
    ];
    topology.faults.extend(faults.map(|(at, action)| Fault {
        at: millis(at),
        action,
    }));
    let conditions = Conditions {
        downtime: millis(1),
        ..Conditions::calm(1)
    };
    Scenario {
        topology,
        conditions,
    }
    .run()
    .unwrap()
}

#[test]
fn a_flood_that_comes_back_to_a_switch_that_has_restarted_goes_no_further_round() {
    let outcome = restart_behind_a_flood(generate::ring(3), [0, 1], [1, 2], 1);
    assert_eq!((outcome.violations, outcome.flows[0].received), (vec![], 1));
}

#[test]
fn a_link_that_dies_with_its_carrier_up_is_routed_round_within_400_ms() {
    for action in [
        Action::Silence { link: 1 },
        Action::OneWay { link: 1, from: 1 },
    ] {
        let outcome = run(&ring_with(Destination::Host(1), action), None);
        assert!(
            (millis(200)..millis(330)).contains(&outcome.flows[0].longest_gap),
            "{outcome:?}"
        );
        assert_eq!(outcome.violations, []);
    }
}

#[test]
fn a_cut_that_no_flow_crosses_costs_no_control_frame() {
    let outcome = run(
        &ring_with(Destination::Host(1), Action::Cut { link: 3 }),
        None,
    );
    assert_eq!(
        (outcome.control_frames.len(), outcome.flows[0].lost),
        (0, 0)
    );
}

#[test]
fn frames_dropped_for_lack_of_a_queue_are_reported_as_a_broken_promise() {
    let mut topology = ring_with(Destination::Host(1), Action::Cut { link: 1 });
    set(&mut topology.settings, "mesh", "repair_queue", 0);
    assert_eq!(run(&topology, None).violations[0].promise, Promise::M3);
}

#[test]
fn a_proxy_saves_control_frames_in_a_fabric() {
    let [without, with] = [false, true].map(|proxy| {
        let outcome = Scenario::fabric(40, "forward", proxy, 1).run().unwrap();
        assert!(
            outcome.violations.is_empty() && outcome.repairs > 0,
            "{outcome:?}"
        );
        outcome.control_frames.values().sum::<u64>() / outcome.repairs
    });
    assert!(
        with < without * 3 / 4,
        "{with} with a proxy, {without} without"
    );
}

#[test]
fn a_cut_loses_nothing_whatever_becomes_of_the_controller() {
    let outage = |switch, is_noticed| {
        vec![ControllerOutage {
            switch,
            during: millis(50)..millis(900),
            is_noticed,
        }]
    };
    // Cooperative repairs, then fall-backs with no controller, with no answer, and declined.
    for (outages, lost_reports, expected, gap) in [
        (vec![], 0.0, [1, 0, 0, 0], 3),
        (outage(None, true), 0.0, [0, 1, 0, 0], 3),
        (outage(None, false), 0.0, [0, 0, 1, 0], 53),
        (outage(Some(2), true), 0.0, [0, 0, 0, 1], 3),
        (outage(Some(2), false), 0.0, [0, 0, 1, 0], 53),
        (vec![], 1.0, [0, 0, 0, 1], 3),
    ] {
        let controller = Some(ControllerConditions {
            outages,
            lost_reports,
            ..ControllerConditions::calm()
        });
        let scenario = Scenario {
            topology: ring_with(Destination::Host(1), Action::Cut { link: 1 }),
            conditions: Conditions {
                controller,
                ..Conditions::calm(1)
            },
        };
        let outcome = scenario.run().unwrap();
        let (flow, fallbacks) = (&outcome.flows[0], outcome.fallbacks);
        assert_eq!(
            [
                outcome.cooperative,
                fallbacks.no_controller,
                fallbacks.no_answer,
                fallbacks.declined
            ],
            expected
        );
        assert_eq!(
            (outcome.repairs, flow.lost, flow.duplicated, flow.reordered),
            (1, 0, 0, 0)
        );
        assert!(
            flow.longest_gap < millis(gap) && outcome.violations.is_empty(),
            "{outcome:?}"
        );
    }
}

#[test]
fn a_controller_saves_the_search_in_a_fabric() {
    let comparison = comparison::Comparison::run(20, 1).unwrap();
    let [cooperative, forward] = [0, 1].map(|way| comparison.0[way].control_frames_per_repair);
    assert!(
        cooperative > 0.0 && cooperative < forward * 0.7 && !comparison.breaks_a_promise(),
        "{comparison}"
    );
}
