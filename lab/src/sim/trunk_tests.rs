//! Changes to one trunk's VLANs, in meshes that carry streams in two VLANs.

use std::time::Duration;

use swerve_dataplane::Vlan;

use super::random::set;
use super::*;
use crate::topology::{Attachment, Destination, Flow, generate};

/// Between two frames of a stream.
const STEP: Duration = Duration::from_micros(500);
const CHANGE_AT: Duration = Duration::from_millis(50);

/// A ring with a chord or two. The first two flows are in VLAN 10, the others in VLAN 20, which
/// one end of one link loses. That end has gained VLAN 30 just before.
fn scenario(seed: u64) -> Scenario {
    let mut random = fastrand::Rng::with_seed(seed);
    let switches = random.usize(4..7);
    let mut topology = generate::ring(switches);
    for from in 0..random.usize(..3) {
        topology.add_link(from, from + 2);
    }
    let method = ["forward", "backward", "arp"][random.usize(..3)];
    set(&mut topology.settings, "mesh", "method", method);
    set(&mut topology.settings, "mesh", "proxy", random.bool());
    let far = random.usize(1..switches);
    for vlan in [10, 20] {
        let [a, b] = [0, far].map(|switch| topology.add_host(switch));
        for (from, to) in [(a, b), (b, a)] {
            topology.hosts[from].vlan = Vlan::new(vlan);
            topology.flows.push(Flow {
                from,
                to: Destination::Host(to),
                rate: 2000,
                start: Duration::ZERO,
                stop: None,
            });
        }
    }
    topology.duration = Duration::from_millis(200);

    let (link, end) = (random.usize(..topology.links.len()), random.usize(..2));
    let (port, switch) = (
        Attachment::Link { link, end },
        topology.links[link].ends[end],
    );
    let mut conditions = Conditions::calm(seed);
    conditions.workers = random.usize(1..3);
    let changes = [
        (
            CHANGE_AT / 2,
            Setting::AddVlan(port, Vlan::new(30).unwrap()),
        ),
        (CHANGE_AT, Setting::RemoveVlan(port, Vlan::new(20).unwrap())),
    ];
    conditions.reloads = changes
        .map(|(at, setting)| Reload {
            at,
            switch,
            setting,
        })
        .into();
    Scenario {
        topology,
        conditions,
    }
}

/// Returns the repairs. The streams in VLAN 20 may stop for `longest_gap`.
fn check(seed: u64, scenario: &Scenario, longest_gap: Duration) -> u64 {
    let outcome = scenario.run().unwrap();
    assert_eq!(outcome.violations, [], "{seed}");
    for flow in &outcome.flows[..2] {
        assert_eq!(
            (flow.lost, flow.duplicated, flow.reordered),
            (0, 0, 0),
            "{seed}"
        );
        assert!(flow.longest_gap < STEP * 5 / 4, "{seed}: {flow:?}");
    }
    for flow in &outcome.flows[2..] {
        assert!(
            flow.duplicated == 0 && flow.longest_gap < longest_gap,
            "{seed}: {flow:?}"
        );
        assert!(STEP * flow.lost as u32 <= longest_gap, "{seed}: {flow:?}");
    }
    outcome.repairs
}

#[test]
fn a_vlan_that_leaves_a_trunk_is_repaired_and_the_others_lose_and_delay_nothing() {
    let repairs = (0..60).map(|seed| check(seed, &scenario(seed), STEP * 10));
    assert!(repairs.filter(|repairs| *repairs > 0).count() > 10);
}

#[test]
fn a_lost_hello_delays_that_repair_until_the_next() {
    let repairs = (0..30).map(|seed| {
        let mut scenario = scenario(seed);
        let losses = (0..scenario.topology.links.len()).map(|link| ControlLoss {
            link,
            during: CHANGE_AT..CHANGE_AT + STEP,
            share: 1.0,
        });
        scenario.conditions.control_loss = losses.collect();
        check(seed, &scenario, Duration::from_millis(110))
    });
    assert!(repairs.filter(|repairs| *repairs > 0).count() > 5);
}
