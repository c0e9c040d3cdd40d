//! One table's flows as their owner keeps them: sorted by mask, so that few are ever scanned.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use super::classifier::{Classifier, Rule};
use super::field::Key;
use super::groups::named_groups;
use super::{Action, Counts, Flow, MAX_MASKS, Match, RemovalReason, Selector};
use crate::Time;

/// What tells a flow from the others in its table.
pub(super) type Identity = (Match, u16);

pub(super) struct Entry {
    pub flow: Flow,
    pub id: u32,
    pub added: Time,
    /// What the workers' counters for its id held when its counts began.
    pub base: Counts,
    /// When its timeouts are next looked at.
    pub due: Option<Time>,
}

impl Entry {
    pub fn identity(&self) -> Identity {
        (self.flow.matches, self.flow.priority)
    }

    /// When and why it ends unless another frame matches.
    pub fn expiry(&self, last_used: Time) -> Option<(Time, RemovalReason)> {
        let after = |start: Time, seconds: u16, reason| {
            (seconds != 0).then(|| (start + Duration::from_secs(seconds.into()), reason))
        };
        let hard = after(
            self.added,
            self.flow.hard_timeout,
            RemovalReason::HardTimeout,
        );
        let idle_since = last_used.max(self.added);
        let idle = after(
            idle_since,
            self.flow.idle_timeout,
            RemovalReason::IdleTimeout,
        );
        hard.into_iter().chain(idle).min_by_key(|(time, _)| *time)
    }

    pub fn groups(&self) -> impl Iterator<Item = u32> {
        named_groups(self.flow.instructions.actions())
    }

    pub fn is_selected(&self, selector: &Selector) -> bool {
        let flow = &self.flow;
        let outputs = || flow.instructions.actions();
        selector.matches.covers(&flow.matches)
            && (flow.cookie ^ selector.cookie) & selector.cookie_mask == 0
            && selector
                .out_group
                .is_none_or(|wanted| self.groups().any(|id| id == wanted))
            && selector.out_port.is_none_or(|wanted| {
                outputs()
                    .any(|action| matches!(action, Action::Output(port) if port.is_port(wanted)))
            })
    }
}

#[derive(Default)]
pub(super) struct Store {
    entries: BTreeMap<Identity, Entry>,
    /// How many flows have each mask and priority.
    priorities: BTreeMap<(Key, u16), usize>,
    pub classifier: Arc<Classifier>,
}

fn same_match(matches: Match) -> RangeInclusive<Identity> {
    (matches, 0)..=(matches, u16::MAX)
}

impl Store {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&self, identity: &Identity) -> Option<&Entry> {
        self.entries.get(identity)
    }

    pub fn get_mut(&mut self, identity: &Identity) -> Option<&mut Entry> {
        self.entries.get_mut(identity)
    }

    pub fn has_room_for(&self, matches: &Match) -> bool {
        self.classifier.masks().len() < MAX_MASKS || self.top_priority(matches.mask).is_some()
    }

    /// Replaces any entry with the same identity.
    pub fn insert(&mut self, entry: Entry, seed: u64) {
        let (matches, priority) = entry.identity();
        if self.entries.insert((matches, priority), entry).is_none() {
            *self.priorities.entry((matches.mask, priority)).or_default() += 1;
        }
        self.compile(matches, seed);
    }

    pub fn remove(&mut self, identity: &Identity, seed: u64) -> Option<Entry> {
        let entry = self.entries.remove(identity)?;
        let class = (identity.0.mask, identity.1);
        match self.priorities.get_mut(&class) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.priorities.remove(&class)),
        }
        self.compile(identity.0, seed);
        Some(entry)
    }

    /// Brings the classifier up to date for one match.
    pub fn compile(&mut self, matches: Match, seed: u64) {
        let best = self.entries.range(same_match(matches)).next_back();
        let rule = best.map(|(_, entry)| Arc::new(Rule::new(entry.id, &entry.flow)));
        let top_priority = self.top_priority(matches.mask).unwrap_or(0);
        Arc::make_mut(&mut self.classifier).set(&matches, rule, top_priority, seed);
    }

    fn top_priority(&self, mask: Key) -> Option<u16> {
        let mut classes = self.priorities.range((mask, 0)..=(mask, u16::MAX));
        classes.next_back().map(|((_, priority), _)| *priority)
    }

    /// The flows with this mask, less some that no frame could match together with `other`.
    fn near(&self, mask: Key, other: &Match) -> impl Iterator<Item = &Entry> + use<'_> {
        let lowest = other.value.masked(&mask);
        let highest = Key(std::array::from_fn(|at| {
            lowest.0[at] | mask.0[at] & !other.mask.0[at]
        }));
        let with = |value| Match { mask, value };
        let range = (with(lowest), 0)..=(with(highest), u16::MAX);
        self.entries.range(range).map(|(_, entry)| entry)
    }

    pub fn overlaps(&self, matches: &Match, priority: u16) -> bool {
        self.classifier
            .masks()
            .filter(|mask| self.priorities.contains_key(&(**mask, priority)))
            .flat_map(|mask| self.near(*mask, matches))
            .any(|entry| entry.flow.priority == priority && entry.flow.matches.overlaps(matches))
    }

    pub fn select<'a>(&'a self, selector: &'a Selector) -> impl Iterator<Item = &'a Entry> {
        let wanted = &selector.matches;
        let strict = selector
            .strict
            .and_then(|priority| self.get(&(*wanted, priority)));
        let loose = self
            .classifier
            .masks()
            .take_while(|_| selector.strict.is_none())
            .filter(|mask| mask.masked(&wanted.mask) == wanted.mask)
            .flat_map(|mask| self.near(*mask, wanted));
        strict
            .into_iter()
            .chain(loose)
            .filter(|entry| entry.is_selected(selector))
    }
}
