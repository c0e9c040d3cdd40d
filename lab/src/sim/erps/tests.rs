use std::time::Duration;

use toml::toml;

use crate::sim::campaign::Campaign;
use crate::sim::*;
use crate::topology::{Action, Destination, ErpsRing, Fault, Flow, Topology, generate};

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Four nodes, and a stream from the second to the third by their own link, number 1.
fn square(settings: toml::Table, faults: &[(u64, Action)]) -> Scenario {
    let mut topology = generate::ring(4);
    topology.protect_ring(settings);
    let [from, to] = [1, 2].map(|switch| topology.add_host(switch));
    topology.duration = ms(600);
    topology.flows.push(Flow {
        from,
        to: Destination::Host(to),
        rate: 2000,
        start: Duration::ZERO,
        stop: None,
    });
    let fault = |(at, action): &(u64, Action)| Fault {
        at: ms(*at),
        action: *action,
    };
    topology.faults = faults.iter().map(fault).collect();
    let conditions = Conditions {
        warm_up: ms(1200),
        ..Conditions::calm(1)
    };
    Scenario {
        topology,
        conditions,
    }
}

fn longest_gap(scenario: &Scenario) -> Duration {
    let outcome = scenario.run().unwrap();
    assert_eq!(outcome.violations, []);
    outcome.flows[0].longest_gap
}

#[test]
fn random_rings_of_every_size_never_loop_and_always_reconnect() {
    let campaign = Campaign::run(0..14, |seed| Family::Erps.scenario(seed)).unwrap();
    assert!(campaign.failures.is_empty(), "{:#?}", campaign.failures);
    assert!(
        campaign.lost > 0 && campaign.ledger.excused_share() < 0.01,
        "{campaign:?}"
    );
}

#[test]
fn a_flap_shorter_than_the_way_round_the_ring_does_not_cut_off_the_owner() {
    assert_eq!(Scenario::erps(1544).run().unwrap().violations, []);
}

#[test]
fn a_flap_that_only_one_end_of_a_sub_rings_link_sees_flushes_the_other() {
    for seed in [29, 682] {
        assert_eq!(Scenario::erps(seed).run().unwrap().violations, []);
    }
}

#[test]
fn two_repairs_beside_the_owner_split_the_ring_until_wtr_ends_and_no_longer() {
    let faults = [
        (100, Action::Cut { link: 0 }),
        (100, Action::Cut { link: 2 }),
        (200, Action::Restore { link: 0 }),
        (200, Action::Restore { link: 2 }),
    ];
    let mut scenario = square(toml! { wait_to_restore = "14s" }, &faults);
    let topology = &mut scenario.topology;
    topology.hosts[0].switch = 0;
    topology.flows[0].rate = 10;
    topology.duration = ms(16_000);
    assert!((ms(14_000)..ms(14_500)).contains(&longest_gap(&scenario)));
}

#[test]
fn only_a_waiting_owner_below_one_other_pending_block_excuses_a_split() {
    use super::{Blocker, Findings, State::*};
    for (blockers, is_excused) in [
        (&[(1, Pending, true), (2, Pending, false)][..], true),
        (&[(2, Pending, true), (1, Pending, false)], false),
        (&[(1, Pending, false), (2, Pending, false)], false),
        (&[(1, Pending, true), (2, Protection, false)], false),
        (&[(1, Pending, true), (1, Pending, true)], false),
        (
            &[(1, Pending, true), (2, Pending, false), (3, Pending, false)],
            false,
        ),
    ] {
        let blocker = |&(node, state, waits): &(u8, _, bool)| Blocker {
            node: swerve_dataplane::MacAddress([node; 6]),
            state,
            reverts_in: waits.then_some(ms(1000)),
        };
        let findings = Findings {
            blocked: (0..blockers.len()).collect(),
            blockers: blockers.iter().map(blocker).collect(),
            ..Findings::default()
        };
        assert_eq!(findings.fault().is_none(), is_excused, "{blockers:?}");
    }
}

#[test]
fn a_cut_costs_two_milliseconds_at_most_and_a_silent_failure_the_ccm_lifetime_more() {
    let cut = square(toml! { ring_id = 1 }, &[(100, Action::Cut { link: 1 })]);
    assert!(longest_gap(&cut) <= ms(2));
    let silent = square(
        toml! { ccm.interval = "3.3ms" },
        &[(100, Action::Silence { link: 1 })],
    );
    assert!((ms(7)..ms(14)).contains(&longest_gap(&silent)));
}

#[test]
fn a_ring_that_hangs_off_a_mesh_switch_switches_as_fast() {
    let mut scenario = square(toml! { ring_id = 1 }, &[(100, Action::Cut { link: 1 })]);
    let topology = &mut scenario.topology;
    let [a, b] = [(); 2].map(|()| topology.add_switch());
    for (from, to) in [(1, a), (a, b), (b, 1)] {
        topology.add_link(from, to);
    }
    topology.hosts[0].switch = a;
    assert!(longest_gap(&scenario) <= ms(2));
}

#[test]
fn a_sub_ring_flushes_each_time_that_it_reverts() {
    // The second node hears of the failure from one side only, and of the owner from the other.
    let mut topology = generate::ring(3);
    topology.protect_ring(toml! { ring_id = 1 control_vlan = 100 });
    let arc = [0, topology.add_switch(), topology.add_switch(), 1];
    let links = Vec::from_iter(arc.windows(2).map(|it| topology.add_link(it[0], it[1])));
    let (rpl, link) = (links[0], links[2]);
    topology.add_erps(&ErpsRing {
        links,
        rpl,
        owner: 0,
        has_neighbour: false,
        settings: toml! { ring_id = 2 control_vlan = 200 major_ring = 1 wait_to_restore = "1s" },
    });
    let [near, far] = [arc[1], 2].map(|switch| topology.add_host(switch));
    topology.flows.push(Flow {
        start: ms(900),
        stop: Some(ms(901)),
        ..crate::sim::random::flow(far, Destination::Host(near), 1)
    });
    let faults = [(100, Action::Cut { link }), (300, Action::Restore { link })];
    topology
        .faults
        .extend(faults.map(|(at, action)| Fault { at: ms(at), action }));
    topology.duration = ms(7000);
    topology.flows.push(Flow {
        start: ms(6900),
        ..crate::sim::random::flow(near, Destination::Host(far), 100)
    });
    let conditions = Conditions {
        warm_up: ms(1200),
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

#[test]
fn a_forced_switch_that_is_cleared_beside_a_failure_ends_at_every_node() {
    assert_eq!(Scenario::erps(518).run().unwrap().violations, []);
}

#[test]
fn the_checks_find_a_split_and_a_loop() {
    // A second owner.
    let spoil = |keys: toml::Table| {
        let mut scenario = square(toml! { wait_to_restore = "1s" }, &[]);
        let section = &mut scenario.topology.switches[2].settings["erps"][0];
        section.as_table_mut().unwrap().extend(keys);
        scenario.topology.duration = ms(13_000);
        scenario.topology.flows[0].rate = 1;
        scenario
    };
    let split = spoil(toml! { role = "owner" }).run().unwrap();
    assert_eq!(split.violations[0].promise, Promise::Reconnect);

    // Two whole rings that meet at two switches, where one should be a sub-ring.
    let looped: Topology = r#"
        version = 1
        switch = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d" }]
        link = [
            { between = ["a", "b"] }, { between = ["b", "c"] }, { between = ["c", "a"] },
            { between = ["a", "d"] }, { between = ["d", "b"] }, { between = ["b", "a"] },
        ]
        erps = [
            { links = ["a-b", "b-c", "c-a"], rpl = "c-a", owner = "c" },
            { links = ["a-d", "d-b", "b-a.2"], rpl = "a-d", owner = "d", settings.ring_id = 2 },
        ]
    "#
    .parse()
    .unwrap();
    let scenario = Scenario {
        topology: looped,
        conditions: Conditions::calm(1),
    };
    assert_eq!(scenario.run().unwrap().violations[0].promise, Promise::Loop);
}

#[test]
fn the_example_keeps_its_promises() {
    let topology: Topology = include_str!("../../../../examples/erps.toml")
        .parse()
        .unwrap();
    let outcome = Scenario {
        topology,
        conditions: Conditions::calm(1),
    }
    .run()
    .unwrap();
    assert_eq!(outcome.violations, []);
    assert!(outcome.flows[0].longest_gap < ms(5), "{outcome:?}");
}
