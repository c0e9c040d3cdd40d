//! The table's slots under loom, which tries every interleaving that the memory model allows.

#[allow(dead_code, reason = "the crate itself uses the rest")]
#[path = "../src/fdb/slots.rs"]
mod slots;

mod sync {
    pub use loom::sync::atomic::{AtomicU8, AtomicU64, fence};
    pub const PATIENCE: usize = 0;
}

use loom::sync::Arc;
use loom::thread;
use slots::{Bucket, FINGERPRINTED, NotInserted, Slots, WAYS};

type Map = Arc<Slots<Vec<Bucket>>>;

const KEY: u64 = 7;

fn model(test: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(test);
}

/// Two buckets, of which the first holds the keys from 100, each with its own number as its word.
fn map_with(keys: usize) -> Map {
    let map = Slots::new(vec![Bucket::default(), Bucket::default()]);
    for key in (100..).take(keys) {
        assert_eq!(map.insert([0, 0], key, key), Ok(0));
    }
    Arc::new(map)
}

fn words_of(map: &Map, wanted: u64) -> Vec<u64> {
    let contents = (0..2).flat_map(|bucket| map.contents(bucket));
    contents
        .filter(|(_, key, _)| *key == wanted)
        .map(|(.., word)| word)
        .collect()
}

fn spawn_insert(map: &Map, word: u64) -> thread::JoinHandle<Option<u64>> {
    let map = map.clone();
    thread::spawn(move || match map.insert([0, 0], KEY, word) {
        Ok(_) => Some(word),
        Err(reason) => {
            assert_eq!(reason, NotInserted::Raced);
            None
        }
    })
}

/// At most one writer wins, its word is the only one there, and if both lost, a retry wins.
fn assert_one_winner(map: &Map, writers: [thread::JoinHandle<Option<u64>>; 2]) {
    let ends = writers.map(thread::JoinHandle::join);
    let mut winners: Vec<u64> = ends
        .into_iter()
        .filter_map(|end| end.expect("no panic"))
        .collect();
    if winners.is_empty() {
        assert!(map.insert([0, 0], KEY, 3).is_ok());
        winners.push(3);
    }
    assert_eq!(winners.len(), 1);
    assert_eq!(words_of(map, KEY), winners);
    assert_eq!(map.find(0, KEY).map(|(_, word)| word), Some(winners[0]));
}

#[test]
fn two_inserts_of_one_key_have_one_winner() {
    model(|| {
        let map = map_with(0);
        assert_one_winner(&map, [1, 2].map(|word| spawn_insert(&map, word)));
    });
}

#[test]
fn a_slot_freed_between_two_inserts_makes_no_twin_in_the_next_bucket() {
    model(|| {
        let map = map_with(WAYS);
        let first = spawn_insert(&map, 1);
        let (slot, word) = map.find(0, 100).unwrap();
        assert!(slot.remove(word));
        let second = spawn_insert(&map, 2);
        assert_one_winner(&map, [first, second]);
    });
}

#[test]
fn a_reader_never_gets_the_word_of_a_slots_next_key() {
    model(|| {
        let map = map_with(1);
        let writer = thread::spawn({
            let map = map.clone();
            move || {
                let (slot, word) = map.find(0, 100).unwrap();
                assert!(slot.remove(word));
                assert_eq!(map.insert([0, 0], KEY, 1), Ok(0));
            }
        });
        let bucket = &map.buckets()[0];
        let peek = |key| Some(bucket.word_at(bucket.way_of(key), key)? & !FINGERPRINTED);
        assert!(matches!(peek(100), None | Some(0 | 100)));
        assert!(matches!(peek(KEY), None | Some(1)));
        assert!(matches!(
            map.find(0, 100).map(|(_, word)| word),
            None | Some(100)
        ));
        writer.join().unwrap();
    });
}

#[test]
fn a_refresh_and_a_removal_do_not_both_succeed() {
    model(|| {
        let map = map_with(1);
        let sweeper = thread::spawn({
            let map = map.clone();
            move || map.find(0, 100).is_some_and(|(slot, _)| slot.remove(100))
        });
        let refreshed = map
            .find(0, 100)
            .is_some_and(|(slot, old)| slot.replace(old, 101));
        let removed = sweeper.join().unwrap();
        assert_ne!(refreshed, removed);
        assert_eq!(
            words_of(&map, 100),
            if refreshed { vec![101] } else { vec![] }
        );
    });
}

#[test]
fn inserts_of_one_key_into_two_regions_have_one_winner() {
    model(|| {
        let map = map_with(0);
        let writers = [([0, 1], 1), ([1, 0], 2)].map(|(homes, word)| {
            let map = map.clone();
            thread::spawn(move || map.insert(homes, KEY, word).ok().map(|_| word))
        });
        let winners: Vec<u64> = writers
            .into_iter()
            .filter_map(|writer| writer.join().unwrap())
            .collect();
        assert!(winners.len() <= 1);
        assert_eq!(words_of(&map, KEY), winners);
    });
}

#[test]
fn a_late_change_never_lands_on_the_slots_next_key_though_it_has_the_same_word() {
    model(|| {
        let map = map_with(1);
        let successor = thread::spawn({
            let map = map.clone();
            move || {
                let (slot, word) = map.find(0, 100).unwrap();
                slot.remove(word);
                assert_eq!(map.insert([0, 0], KEY, 100), Ok(0));
            }
        });
        if let Some((slot, old)) = map.find(0, 100) {
            slot.replace(old, 101);
        }
        successor.join().unwrap();
        assert_eq!(words_of(&map, KEY), [100]);
    });
}
