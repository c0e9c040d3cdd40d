use crate::sim::campaign::Campaign;
use crate::sim::random::{millis, set};
use crate::sim::tests::restart_behind_a_flood;
use crate::sim::*;
use crate::topology::{Action, Fault, Topology};

/// A random network with only these faults, and the quiet spell straight after them.
fn with_faults(faults: impl FnOnce(&Scenario) -> Vec<Action>) -> Scenario {
    let mut scenario = Scenario::combined(1);
    let at = millis(10);
    let faults = faults(&scenario).into_iter();
    let (topology, conditions) = (&mut scenario.topology, &mut scenario.conditions);
    topology.faults = faults.map(|action| Fault { at, action }).collect();
    conditions.reloads.clear();

    topology.flows.clear();
    topology.duration = millis(1000);
    scenario
}

fn first_breach(scenario: &Scenario) -> Option<Promise> {
    let outcome = scenario.run().unwrap();
    outcome.violations.first().map(|it| it.promise)
}

#[test]
fn a_share_of_the_random_networks_breaks_no_promise() {
    let campaign = Campaign::run(0..8, |seed| Family::Combined.scenario(seed)).unwrap();
    assert!(campaign.failures.is_empty(), "{:#?}", campaign.failures);
    assert!(
        campaign.lost > 0 && campaign.ledger.excused_share() < 0.02 && campaign.repairs > 0,
        "{campaign:?}"
    );
}

#[test]
fn bindings_outlive_a_restart_of_every_switch_and_the_checks_miss_them_without_the_store() {
    let mut scenario = with_faults(|scenario| {
        let switches = 0..scenario.topology.switches.len();
        switches.map(|switch| Action::Restart { switch }).collect()
    });
    // No client asks again, so only the store can bring its binding back.
    scenario.conditions.dhcp.as_mut().unwrap().lease_seconds = 3600;
    assert_eq!(first_breach(&scenario), None);
    scenario.conditions.without = Some(Safeguard::Store);
    assert_eq!(first_breach(&scenario), Some(Promise::Binding));
}

#[test]
fn a_host_that_stays_cut_off_has_no_path_in_the_quiet_spell() {
    // The fifth host is on the packet ring, which has no state to wait for.
    let mut scenario = with_faults(|Scenario { topology, .. }| {
        let links = 0..topology.links.len();
        let own = links.filter(|link| {
            topology.links[*link]
                .ends
                .contains(&topology.hosts[4].switch)
        });
        own.map(|link| Action::Cut { link }).collect()
    });
    scenario.conditions.dhcp.as_mut().unwrap().lease_seconds = 3600;
    let (outcome, ledger) = scenario.run_with_ledger().unwrap();
    assert_eq!(outcome.violations, []);
    assert!(
        ledger.no_path >= 20 && ledger.delivered + ledger.no_path == ledger.sent,
        "{ledger}"
    );
}

#[test]
fn a_flood_that_left_a_ring_before_a_restart_does_not_come_back_onto_it() {
    let mut topology = Topology::packet_ring(3);
    let [a, b] = [(); 2].map(|()| topology.add_switch());
    let [_, slow, back] = [(0, a), (a, b), (b, 0)].map(|(from, to)| topology.add_link(from, to));
    let outcome = restart_behind_a_flood(topology, [1, 2], [slow, back], 2);
    assert_eq!((outcome.violations, outcome.flows[0].received), (vec![], 2));
}

#[test]
fn a_full_flood_cache_lets_no_copy_pass_the_switch_of_a_rings_host() {
    let mut scenario = Scenario::combined(311);
    set(&mut scenario.topology.settings, "mac", "capacity", 2048);
    assert_eq!(scenario.run().unwrap().violations, []);
}

#[test]
fn a_flap_that_moves_the_block_beside_a_guarding_node_leaves_no_stale_entry() {
    assert_eq!(Scenario::combined(1855).run().unwrap().violations, []);
}
