use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::{BURST, MacAddress, PortId, Settings, Time, Vlan};
use std::time::Duration;

fn host(number: u32) -> Host {
    let [a, b, c, d] = number.to_be_bytes();
    Host::new(Vlan::DEFAULT, MacAddress([2, 0, a, b, c, d]))
}

fn put(table: &Table, host: Host, word: u64) -> Result<Option<u64>, NotUpdated> {
    table.update(host, |old| {
        (Some(FdbEntry(word)), old.map(|record| record.0))
    })
}

#[derive(Clone, Debug)]
enum Step {
    Put(u32, u64),
    RemoveMultiplesOf(u64),
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        20 => (0..96u32, 1..100u64).prop_map(|(host, word)| Step::Put(host, word)),
        1 => (2..5u64).prop_map(Step::RemoveMultiplesOf),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn the_table_behaves_like_a_bounded_map(
        seed: u64, capacity in 1..64usize, steps in prop::collection::vec(step(), 0..300),
    ) {
        let (table, mut model) = (Table::new(capacity, seed, false).unwrap(), BTreeMap::new());
        for step in steps {
            match step {
                Step::Put(number, word) => {
                    let fits = model.len() < capacity || model.contains_key(&host(number));
                    let expected = fits.then(|| model.insert(host(number), word)).ok_or(NotUpdated::Full);
                    prop_assert_eq!(put(&table, host(number), word), expected);
                }
                Step::RemoveMultiplesOf(divisor) => {
                    model.retain(|_, word| *word % divisor != 0);
                    let keep = |_, record: FdbEntry| (!record.0.is_multiple_of(divisor)).then_some(record);
                    table.revise(0..table.bucket_count(), keep, |_, _| {});
                }
            }
            prop_assert_eq!(table.len(), model.len());
        }
        prop_assert_eq!(&table.iter().map(|(host, record)| (host, record.0)).collect::<BTreeMap<_, _>>(), &model);
        for host in (0..96).map(host) {
            prop_assert_eq!(table.get(host).map(|record| record.0), model.get(&host).copied());
        }
    }
}

#[test]
fn addresses_in_a_row_fill_the_table_and_nearly_all_stay_at_home() {
    const CAPACITY: u32 = 60_000;
    for seed in 0..4 {
        let table = Table::new(CAPACITY as usize, seed, false).unwrap();
        for number in 0..CAPACITY {
            assert_eq!(put(&table, host(number), 1), Ok(None));
        }
        assert_eq!(put(&table, host(CAPACITY), 1), Err(NotUpdated::Full));
        let away = (0..CAPACITY).map(host).filter(|host| {
            table
                .homes_of(host.0)
                .iter()
                .all(|home| table.slots.buckets()[*home].way_of(host.0) >= slots::WAYS)
        });
        assert!(away.count() < CAPACITY as usize / 40);
        assert_eq!(table.iter().count(), CAPACITY as usize);
    }
}

/// A key that a probe misses only takes the slow path, so no other test would notice.
#[test]
fn a_probe_finds_what_a_lookup_finds_with_any_instructions_and_in_either_region() {
    fn check(with: impl Instructions, table: &Table, hosts: &[[Host; 2]]) {
        let mut probe = Box::new(Probe::new());
        let keys = |index| {
            hosts
                .get(index)
                .map_or([0; 2], |pair: &[Host; 2]| pair.map(|host| host.0))
        };
        probe.run(with, table, hosts.len(), keys);
        for (index, pair) in hosts.iter().enumerate() {
            for (host, entries) in pair.iter().zip(&probe.entries) {
                let expected = table.get(*host).map_or(PortEpoch(0), FdbEntry::epoch);
                assert_eq!(entries[index].epoch(), expected, "{host}");
            }
        }
        let (hasher, keys) = (table.hasher, [0, 1, u64::MAX >> 4, hosts[0][0].0]);
        assert_eq!(
            with.homes(hasher, &keys, 999, 64),
            Baseline.homes(hasher, &keys, 999, 64)
        );
    }

    let mut random = fastrand::Rng::with_seed(1);
    // Crowded and near alone; a few in the far region; both; and nearly all far.
    for count in [500, 20_500, 40_000, 350_000] {
        let table = Table::new(count as usize, 1, false).unwrap();
        for number in 0..count {
            assert_eq!(put(&table, host(number), u64::from(number) + 1), Ok(None));
        }
        for frames in (1..40).chain([BURST - 1, BURST].repeat(10)) {
            let mut pair = |_| [(); 2].map(|()| host(random.u32(..count + count / 8)));
            let hosts = Vec::from_iter((0..frames).map(&mut pair));
            check(Baseline, &table, &hosts);
            if let Some(avx2) = Avx2::detect() {
                check(avx2, &table, &hosts);
            }
        }
    }
}

#[test]
fn threads_that_insert_the_same_hosts_agree_on_who_was_first() {
    const HOSTS: u32 = 20_000;
    let table = Table::new(2 * HOSTS as usize, 1, false).unwrap();
    let claim = |word: u64| {
        let first =
            |old: Option<FdbEntry>| (old.is_none().then_some(FdbEntry(word)), old.is_none());
        (0..HOSTS)
            .filter(|number| table.update(host(*number), first) == Ok(true))
            .count()
    };
    let wins = std::thread::scope(|scope| {
        [1, 2, 3]
            .map(|word| scope.spawn(move || claim(word)))
            .map(|thread| thread.join().unwrap())
    });
    for (word, wins) in (1..).zip(wins) {
        assert_eq!(
            table.iter().filter(|(_, record)| record.0 == word).count(),
            wins
        );
    }
    assert_eq!(table.len(), HOSTS as usize);
}

#[test]
fn a_records_times_survive_the_wrap_of_their_clocks() {
    let settings = Settings::new(MacAddress::default(), Vec::new());
    let start = Time::from_nanos((1 << 47) - 100_000_000);
    let at = |millis| {
        Moment::new(
            start + Duration::from_millis(millis),
            settings.ageing,
            settings.guard,
        )
    };
    let lock = Lock::Port(PortId(61));
    let record =
        FdbEntry::new(PortEpoch::learnt(PortId(61), true, 1023), &at(50)).locked(lock, &at(50));
    assert_eq!(
        [0, 540, 555].map(|millis| record.lock(&at(millis))),
        [Some(lock), Some(lock), None]
    );
    assert_eq!(record.age(&at(0)), 0);
    assert_eq!(record.time_since_seen(&at(10_100)).as_secs(), 10);
    assert!(record.age(&at(308_000)) <= at(0).ageing && record.age(&at(308_200)) > at(0).ageing);
}
