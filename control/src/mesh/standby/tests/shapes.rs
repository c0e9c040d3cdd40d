//! Random networks of Swerves and plain switches end with no loop, and with nothing cut off.

use fastrand::Rng;
use swerve_dataplane::{Vlan, VlanSet};

use super::net::{End, Member, Net};

const SWERVES: usize = 5;
const PLAIN: usize = 4;
const PORTS: usize = 4;
const KEYS: [&str; 5] = [
    "trunk_vlans = [1, 2, 3]",
    "trunk_vlans = [1, 2, 3]\nnative_vlan = 1",
    "trunk_vlans = [1, 2]",
    "trunk_vlans = [2, 3]",
    "access_vlan = 2",
];

fn random_net(random: &mut Rng) -> Net {
    let (mut net, swerves) = (Net::default(), random.usize(1..=SWERVES));
    let mut ends = Vec::from_iter((0..swerves * PORTS).map(|at| (at / PORTS, at % PORTS)));
    random.shuffle(&mut ends);
    let mut keys = [[""; PORTS]; SWERVES];
    for _ in 0..random.usize(..swerves) {
        let (pair, shared) = (
            [ends.remove(0), ends.remove(0)],
            random.choice(KEYS).unwrap(),
        );
        if pair[0].0 != pair[1].0 {
            (keys[pair[0].0][pair[0].1], keys[pair[1].0][pair[1].1]) = (shared, shared);
            net.cables.push(pair);
        }
    }
    ends.truncate(random.usize(2..=9));
    for (switch, at) in &ends {
        keys[*switch][*at] = random.choice(KEYS).unwrap();
    }
    for keys in &keys[..swerves] {
        net.add(keys);
    }
    let plain = random.usize(1..=PLAIN);
    for end in ends {
        net.attach(random.usize(..plain), end);
    }
    net
}

/// Joins the parts that the VLAN's cables and forwarding ports join, and then tries the others.
fn check(net: &Net, down: &[End], vlan: Vlan, seed: u64) {
    let mut parts = Vec::from_iter(0..SWERVES + PLAIN);
    let mut join = |a: usize, b: usize| {
        let (a, b) = (parts[a], parts[b]);
        (parts.iter_mut().filter(|part| **part == a)).for_each(|part| *part = b);
        a != b
    };
    for [a, b] in &net.cables {
        if net.forwarding(*a).contains(vlan) {
            join(a.0, b.0);
        }
    }
    let members = net.members.iter();
    let members = members.filter(|it| it.vlans.contains(vlan) && !down.contains(&it.end));
    let (open, blocked): (Vec<_>, _) =
        members.partition(|it| net.forwarding(it.end).contains(vlan));
    let describe = |it: &Member| (it.end, it.plain, it.vlans.clone(), net.forwarding(it.end));
    let ports = Vec::from_iter(net.members.iter().map(describe));
    let seed = format!(
        "{seed} at {:?}, {:?}, {ports:?}, down {down:?}",
        net.now, net.cables
    );
    for it in open {
        let is_new = join(it.end.0, SWERVES + it.plain);
        assert!(is_new, "seed {seed}: {:?} closes a loop in {vlan}", it.end);
    }
    for it in blocked {
        let is_new = join(it.end.0, SWERVES + it.plain);
        assert!(!is_new, "seed {seed}: {:?} cuts VLAN {vlan} off", it.end);
    }
}

#[test]
fn every_vlan_ends_as_a_spanning_forest_and_stays_so() {
    for seed in 0..12 {
        let random = &mut Rng::with_seed(seed);
        let (mut net, mut down) = (random_net(random), Vec::new());
        let check = |net: &Net, down: &[End]| {
            (1..=3).for_each(|id| check(net, down, Vlan::new(id).unwrap(), seed));
        };
        let open = |net: &Net| Vec::from_iter(net.members.iter().map(|it| net.forwarding(it.end)));
        net.run(500);
        check(&net, &down);
        for _ in 0..4 {
            let (before, end) = (
                open(&net),
                net.members[random.usize(..net.members.len())].end,
            );
            let returns = down.contains(&end);
            down.retain(|it| *it != end);
            down.extend((!returns).then_some(end));
            net.set_carrier(end, returns);
            net.run(if returns { 500 } else { 150 });
            check(&net, &down);
            net.run(random.u64(..5000));
            check(&net, &down);
            for ((was, is), member) in before.iter().zip(open(&net)).zip(&net.members) {
                let is_kept = was - &is == VlanSet::EMPTY || member.end == end;
                assert!(is_kept, "seed {seed}: {:?} was pre-empted", member.end);
            }
        }
        // Silent failures.
        net.cables.pop();
        net.members.pop();
        net.run(3100);
        check(&net, &down);
    }
}
