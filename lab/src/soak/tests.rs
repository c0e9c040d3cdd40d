//! Each check passes what is right and fails what is wrong, and schedules keep their promises.

use std::collections::{BTreeSet, HashMap};
use std::net::Ipv4Addr;

use serde_json::json;
use strum::IntoEnumIterator;

use super::ledger::Ledger;
use super::*;
use crate::topology::Action;

const PLAIN: [usize; 3] = [0, 1, 2];
const SUBSCRIBER: usize = 4;

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

#[test]
fn copies_echoes_leaks_and_damage_are_told_apart() {
    let ([from, to, bystander], mut ledger) = (PLAIN, Ledger::default());
    let stream = Stream { from, to: Some(to) };
    let [first, second] = [(); 2].map(|()| ledger.next_frame(stream, seconds(1)));
    let mut arrive = |host, frame: &[u8]| ledger.arrive(host, frame, seconds(2)).map(|it| it.0);
    assert_eq!(arrive(to, &second), None);
    assert_eq!(arrive(to, &first), None);
    assert_eq!(arrive(bystander, &first), None);
    assert_eq!(arrive(to, &first), Some(Check::Duplicate));
    assert_eq!(arrive(bystander, &first), Some(Check::Duplicate));
    assert_eq!(arrive(from, &first), Some(Check::Loop));
    assert_eq!(arrive(SUBSCRIBER, &first), Some(Check::Delivery));
    for length in [14, 29, second.len() - 1] {
        assert_eq!(arrive(to, &second[..length]), Some(Check::Delivery));
    }
    let frames = ledger.frames;
    assert_eq!(
        (frames.sent, frames.delivered, frames.duplicated),
        (2, 2, 2)
    );
}

#[test]
fn a_stream_counts_as_arriving_once_every_receiver_has_a_new_frame() {
    let (mut ledger, streams) = (Ledger::default(), [Stream { from: 0, to: None }]);
    let old = ledger.next_frame(streams[0], seconds(1));
    let mark = ledger.sent.clone();
    let new = ledger.next_frame(streams[0], seconds(1));
    for host in 1..HOSTS.len() {
        ledger.arrive(host, if host == 1 { &old } else { &new }, seconds(1));
    }
    assert_eq!(
        ledger.check_reach(&streams, &mark).unwrap_err(),
        "nothing arrives from server to all at m2_host (1 in all)"
    );
    ledger.arrive(1, &new, seconds(1));
    assert_eq!(ledger.check_reach(&streams, &mark), Ok(()));
}

#[test]
fn what_a_switch_shows_is_judged_and_a_missing_figure_fails() {
    let pool = |in_use, waiting| json!({ "buffers": { "in_use": in_use }, "waiting": waiting });
    let ring = |rows: &serde_json::Value| checks::states(rows, "ring", &["idle"]);
    type Judge<'a> = &'a dyn Fn(&serde_json::Value) -> checks::Verdict;
    let judges: [(Judge, _, _); 6] = [
        (
            &checks::balance,
            json!({ "unaccounted": 0 }),
            json!({ "unaccounted": -1 }),
        ),
        (
            &checks::fuse,
            json!({ "fuse_blown": 0 }),
            json!({ "fuse_blown": 1 }),
        ),
        (&checks::pool, pool(0, 0), pool(1, 0)),
        (&checks::pool, pool(0, 0), pool(0, 1)),
        (
            &checks::controller,
            json!({ "controller": "connected" }),
            json!({ "controller": "none" }),
        ),
        (
            &ring,
            json!([{ "state": "idle" }]),
            json!([{ "state": "idle" }, { "state": "pending" }]),
        ),
    ];
    for (judge, right, wrong) in judges {
        assert_eq!(judge(&right), Ok(()));
        assert!(
            judge(&wrong).is_err() && judge(&json!([])).is_err(),
            "{wrong}"
        );
    }
    assert_eq!(checks::storm(2_000, seconds(5), 200), Ok(()));
    assert!(checks::storm(10_000, seconds(5), 200).is_err());
}

#[test]
fn a_binding_must_last_as_long_as_its_lease() {
    let address = Ipv4Addr::new(10, 0, 1, 7);
    let row = |ip: &str, left: u64| Some(json!({ "ip": ip, "remaining_seconds": left }));
    for (row, age, is_right) in [
        (row("10.0.1.7", 85), 30, true),
        (row("10.0.1.7", 30), 30, false),
        (row("10.0.1.8", 85), 30, false),
        (None, 30, false),
        (None, 130, true),
        (None, 300, false),
    ] {
        let verdict = checks::binding(row.as_ref(), address, seconds(age));
        assert_eq!(verdict.is_ok(), is_right, "{row:?} after {age} s");
    }
}

#[test]
fn growth_of_memory_or_descriptors_fails() {
    let first = Footprint::of(std::process::id()).unwrap();
    assert!(first.kibibytes > 0 && first.descriptors >= 3);
    let grown = |kibibytes, descriptors| Footprint {
        kibibytes: first.kibibytes + kibibytes,
        descriptors: first.descriptors + descriptors,
    };
    assert_eq!(checks::memory(first, grown(100, 0)), Ok(()));
    assert!(checks::memory(first, grown(2000, 0)).is_err());
    assert_eq!(checks::descriptors(first, first), Ok(()));
    assert!(checks::descriptors(first, grown(0, 1)).is_err());
}

#[test]
fn a_seed_gives_one_round_with_every_kind_of_fault_all_undone() {
    let topology = network::topology(&[0, 1]);
    let draw = |seed| Round::draw(&mut Rng::with_seed(seed), &topology, ROUND);
    assert_ne!(draw(1), draw(2));
    for seed in 0..200 {
        let (round, mut broken) = (draw(seed), HashMap::new());
        assert_eq!(round, draw(seed));
        let kinds = BTreeSet::from_iter(round.faults);
        assert_eq!(kinds.len(), FaultKind::iter().count());
        for (_, step) in round.steps {
            let (target, before, after) = match step {
                Step::Link(Action::Restore { link }) => (("link", link), true, false),
                Step::Link(
                    Action::Cut { link } | Action::Silence { link } | Action::OneWay { link, .. },
                ) => (("link", link), false, true),
                Step::Link(other) => panic!("{other:?}"),
                Step::Kill(switch) if SPARED.contains(&switch) => panic!("{step:?}"),
                Step::Kill(switch) | Step::Pause(switch) => (("switch", switch), false, true),
                Step::Start(switch) | Step::Resume(switch) => (("switch", switch), true, false),
                Step::Reload(switch, _) => (("switch", switch), false, false),
                Step::KillController => (("controller", 0), false, true),
                Step::StartController => (("controller", 0), true, false),
            };
            let was_broken = broken.insert(target, after).unwrap_or(false);
            assert_eq!(was_broken, before, "seed {seed}: {step:?}");
        }
        assert!(!broken.values().any(|is_broken| *is_broken));
    }
}
