//! Finds the best rule for a frame by tuple-space search: one hash table for each mask, tried in
//! the order of their highest priorities until none can beat what has been found.
//!
//! A clone shares all its memory. A change then copies one shard of about [`SHARD_RULES`] rules
//! and the lists above it, so publishing after every change stays cheap.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::field::Key;
use super::{Action, Flow, Instructions, Match, Output};
use crate::BURST;
use crate::fdb::prefetch;
use crate::hash::{GOLDEN, mix};

const SHARD_RULES: usize = 64;

/// A flow as workers see it. What most frames need comes first, to span few cache lines.
#[repr(C)]
pub(crate) struct Rule {
    /// Its place among the workers' counters.
    pub id: u32,
    pub priority: u16,
    /// All that the rule does, if that is one output.
    pub only_output: Option<Output>,
    value: Key,
    pub is_table_miss: bool,
    pub cookie: u64,
    pub instructions: Instructions,
}

impl Rule {
    pub fn new(id: u32, flow: &Flow) -> Self {
        let instructions = flow.instructions.clone();
        let only_output = match (&instructions.apply[..], &instructions.write[..]) {
            ([Action::Output(output)], []) | ([], [Action::Output(output)]) => Some(*output),
            _ => None,
        };
        Self {
            id,
            priority: flow.priority,
            only_output: only_output.filter(|_| instructions.goto.is_none()),
            value: flow.matches.value,
            is_table_miss: flow.priority == 0 && flow.matches.mask == Key::default(),
            cookie: flow.cookie,
            instructions,
        }
    }
}

/// A rule and its hash, in a shard that is probed linearly and at most half full.
type Slot = Option<(u64, Arc<Rule>)>;

#[derive(Clone)]
struct Subtable {
    mask: Key,
    /// The words of the mask that are not zero.
    words: ArrayVec<(usize, u64), { Key::WORDS }>,
    seed: u64,
    top_priority: u16,
    len: usize,
    /// Their number and their lengths are powers of two.
    shards: Vec<Arc<[Slot]>>,
}

impl Subtable {
    fn new(mask: Key, seed: u64) -> Self {
        let words = mask.0.into_iter().enumerate();
        Self {
            mask,
            words: words.filter(|(_, bits)| *bits != 0).collect(),
            seed,
            top_priority: 0,
            len: 0,
            shards: vec![shard_of(Vec::new())],
        }
    }

    #[inline(always)]
    fn hash(&self, key: &Key) -> u64 {
        let add = |hash, (word, bits): &(usize, u64)| mix(hash ^ (key.0[*word] & bits), GOLDEN);
        mix(self.words.iter().fold(self.seed, add), GOLDEN)
    }

    #[inline(always)]
    fn shard_index(&self, hash: u64) -> usize {
        (hash >> 32) as usize & (self.shards.len() - 1)
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> &Slot {
        let shard = &self.shards[self.shard_index(hash)];
        &shard[hash as usize & (shard.len() - 1)]
    }

    /// The first rule with this hash that is `wanted`.
    #[inline(always)]
    fn probe(&self, hash: u64, wanted: impl Fn(&Rule) -> bool) -> Option<&Rule> {
        let (shard, mut at) = (&self.shards[self.shard_index(hash)], hash as usize);
        loop {
            let (found, rule) = shard[at & (shard.len() - 1)].as_ref()?;
            if *found == hash && wanted(rule) {
                return Some(rule);
            }
            at = at.wrapping_add(1);
        }
    }

    #[inline(always)]
    fn fits(&self, rule: &Rule, key: &Key) -> bool {
        let same = |(word, bits): &(usize, u64)| key.0[*word] & bits == rule.value.0[*word];
        self.words.iter().all(same)
    }

    #[inline(always)]
    fn find(&self, hash: u64, key: &Key) -> Option<&Rule> {
        self.probe(hash, |rule| self.fits(rule, key))
    }

    #[inline(always)]
    fn may_beat(&self, best: Option<&Rule>) -> bool {
        best.is_none_or(|best| best.priority < self.top_priority)
    }

    fn set(&mut self, value: &Key, rule: Option<Arc<Rule>>) {
        let hash = self.hash(value);
        let index = self.shard_index(hash);
        let mut rules: Vec<_> = self.shards[index].iter().flatten().cloned().collect();
        self.len -= rules.len();
        rules.retain(|(other, rule)| *other != hash || rule.value != *value);
        rules.extend(rule.map(|rule| (hash, rule)));
        self.len += rules.len();
        self.shards[index] = shard_of(rules);
        if self.len > self.shards.len() * SHARD_RULES {
            self.split_shards();
        }
    }

    fn split_shards(&mut self) {
        let mut parts = vec![Vec::new(); self.shards.len() * 2];
        let last = parts.len() - 1;
        for (hash, rule) in self.shards.iter().flat_map(|shard| shard.iter().flatten()) {
            parts[(hash >> 32) as usize & last].push((*hash, rule.clone()));
        }
        self.shards = parts.into_iter().map(shard_of).collect();
    }
}

fn shard_of(rules: Vec<(u64, Arc<Rule>)>) -> Arc<[Slot]> {
    let mut slots = vec![None; (rules.len() * 2).next_power_of_two()];
    let last = slots.len() - 1;
    for (hash, rule) in rules {
        let mut at = hash as usize & last;
        while slots[at].is_some() {
            at = (at + 1) & last;
        }
        slots[at] = Some((hash, rule));
    }
    slots.into()
}

#[inline(always)]
fn keep_better<'a>(best: &mut Option<&'a Rule>, found: Option<&'a Rule>) {
    if found.is_some_and(|found| best.is_none_or(|best| best.priority < found.priority)) {
        *best = found;
    }
}

/// One table's rules. Of those with the same match, it holds only the highest.
#[derive(Clone, Default)]
pub(crate) struct Classifier {
    subtables: Vec<Arc<Subtable>>,
}

impl Classifier {
    pub fn masks(&self) -> impl ExactSizeIterator<Item = &Key> {
        self.subtables.iter().map(|subtable| &subtable.mask)
    }

    /// Gives a match its rule, or none. `top_priority` is the highest among rules with its mask.
    pub fn set(&mut self, matches: &Match, rule: Option<Arc<Rule>>, top_priority: u16, seed: u64) {
        let known = self.masks().position(|mask| *mask == matches.mask);
        let mut shared = match known {
            Some(at) => self.subtables.remove(at),
            None => Arc::new(Subtable::new(matches.mask, seed)),
        };
        let subtable = Arc::make_mut(&mut shared);
        subtable.set(&matches.value, rule);
        subtable.top_priority = top_priority;
        if subtable.len > 0 {
            let is_before = |other: &Arc<Subtable>| other.top_priority > top_priority;
            self.subtables
                .insert(self.subtables.partition_point(is_before), shared);
        }
    }

    #[inline]
    pub fn find(&self, key: &Key) -> Option<&Rule> {
        let mut best = None;
        for subtable in &self.subtables {
            if !subtable.may_beat(best) {
                break;
            }
            keep_better(&mut best, subtable.find(subtable.hash(key), key));
        }
        best
    }

    /// [`Classifier::find`] for the first `count` keys, in passes so that cache misses overlap.
    #[inline]
    pub fn find_burst<'a, 'k>(
        &'a self,
        count: usize,
        key: impl Fn(usize) -> &'k Key,
    ) -> [Option<&'a Rule>; BURST] {
        let mut best = [None; BURST];
        for subtable in &self.subtables {
            let mut hashes = ArrayVec::<(usize, u64), BURST>::new();
            for at in (0..count).filter(|at| subtable.may_beat(best[*at])) {
                let hash = subtable.hash(key(at));
                prefetch(subtable.home(hash));
                hashes.push((at, hash));
            }
            if hashes.is_empty() {
                break;
            }
            let mut likely = ArrayVec::<(usize, u64, &Rule), BURST>::new();
            for &(at, hash) in &hashes {
                if let Some(rule) = subtable.probe(hash, |_| true) {
                    prefetch(rule);
                    prefetch(&rule.value.0[4]);
                    likely.push((at, hash, rule));
                }
            }
            for &(at, hash, rule) in &likely {
                let found = match subtable.fits(rule, key(at)) {
                    true => Some(rule),
                    false => subtable.find(hash, key(at)),
                };
                keep_better(&mut best[at], found);
            }
        }
        best
    }
}

#[cfg(test)]
impl Classifier {
    /// The rules in shards that `older` does not have.
    pub fn rules_not_shared_with(&self, older: &Self) -> usize {
        let old_shards = || older.subtables.iter().flat_map(|subtable| &subtable.shards);
        let shards = self.subtables.iter().flat_map(|subtable| &subtable.shards);
        let new = shards.filter(|shard| !old_shards().any(|old| Arc::ptr_eq(old, shard)));
        new.map(|shard| shard.iter().flatten().count()).sum()
    }
}
