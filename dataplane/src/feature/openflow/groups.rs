//! The group table: checks chains as groups change, and gives workers what they need to pick buckets.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crossbeam::utils::CachePadded;

use super::action::ActionSet;
use super::check::Targets;
use super::tally::Tally;
use super::{Action, Bucket, Counts, FlowError, Group, GroupKind, GroupStats};
use super::{MAX_BUCKETS, MAX_CHAIN, MAX_GROUPS};
use crate::{PortSet, Time};

/// Higher numbers are reserved.
const LAST_ID: u32 = 0xffff_ff00;

/// One tally for each worker.
type Tallies = Arc<[CachePadded<Tally>]>;
pub(crate) type GroupRules = BTreeMap<u32, Arc<GroupRule>>;

/// A group as workers see it.
pub(crate) struct GroupRule {
    pub kind: GroupKind,
    pub buckets: Vec<BucketRule>,
    pub tallies: Tallies,
}

pub(crate) struct BucketRule {
    pub weight: u16,
    /// In the order of an action set.
    pub actions: Vec<Action>,
    pub tallies: Tallies,
    /// The ports that it watches, itself or through groups. `None` if it is always live.
    watched: Option<PortSet>,
}

impl BucketRule {
    fn is_live(&self, live: PortSet) -> bool {
        self.watched.is_none_or(|ports| !(ports & live).is_empty())
    }
}

impl GroupRule {
    /// The buckets that a frame goes to, given the `live` ports.
    pub fn choose(&self, live: PortSet, hash: impl FnOnce() -> u64) -> &[BucketRule] {
        let mut buckets = self.buckets.iter().filter(|bucket| bucket.is_live(live));
        let chosen = match self.kind {
            GroupKind::All | GroupKind::Indirect => return &self.buckets,
            GroupKind::FastFailover => buckets.next(),
            GroupKind::Select => {
                let total: u64 = buckets.clone().map(|bucket| u64::from(bucket.weight)).sum();
                let mut point = crate::hash::spread(hash(), total);
                buckets.find(|bucket| {
                    let is_within = point < bucket.weight.into();
                    point = point.wrapping_sub(bucket.weight.into());
                    is_within
                })
            }
        };
        chosen.map_or(&[], std::slice::from_ref)
    }
}

struct Entry {
    group: Group,
    added: Time,
    tallies: Tallies,
    bucket_tallies: Vec<Tallies>,
}

/// The groups that a group leads to or watches.
fn links(group: &Group) -> impl Iterator<Item = u32> {
    let buckets = group.buckets.iter();
    buckets.flat_map(|bucket| named_groups(bucket.actions.iter()).chain(bucket.watch_group))
}

pub(super) fn named_groups<'a>(
    actions: impl Iterator<Item = &'a Action>,
) -> impl Iterator<Item = u32> {
    actions.filter_map(|action| match action {
        Action::Group(id) => Some(*id),
        _ => None,
    })
}

pub(super) struct Groups {
    entries: BTreeMap<u32, Entry>,
    /// Each group that another leads to or watches, and that other.
    linked_from: BTreeSet<(u32, u32)>,
    pub rules: GroupRules,
    workers: usize,
    /// Those that a new group may name.
    pub ports: PortSet,
}

impl Groups {
    pub fn new(workers: usize) -> Self {
        Self {
            entries: BTreeMap::new(),
            linked_from: BTreeSet::new(),
            rules: GroupRules::new(),
            workers,
            ports: PortSet::EMPTY,
        }
    }

    pub fn contains(&self, id: u32) -> bool {
        self.entries.contains_key(&id)
    }

    pub fn add(&mut self, now: Time, id: u32, group: Group) -> Result<(), FlowError> {
        if self.contains(id) {
            return Err(FlowError::GroupExists);
        } else if self.entries.len() >= MAX_GROUPS {
            return Err(FlowError::OutOfGroups);
        }
        self.check(id, &group)?;
        self.store(id, group, now, self.new_tallies());
        Ok(())
    }

    /// The group's own counts go on; its buckets' start again.
    pub fn modify(&mut self, id: u32, group: Group) -> Result<(), FlowError> {
        let old = self.entries.get(&id).ok_or(FlowError::UnknownGroup)?;
        self.check(id, &group)?;
        self.store(id, group, old.added, old.tallies.clone());
        Ok(())
    }

    /// `None` deletes all.
    pub fn delete(&mut self, id: Option<u32>) -> Result<(), FlowError> {
        if id.is_some_and(|id| self.leading_to(id).next().is_some()) {
            return Err(FlowError::ChainedGroup);
        }
        match id {
            Some(id) => self.remove(id),
            None => *self = Self::new(self.workers),
        }
        Ok(())
    }

    /// `references` counts only groups.
    pub fn stats(&self, now: Time, id: Option<u32>) -> Vec<GroupStats> {
        let sum =
            |tallies: &Tallies| -> Counts { Tally::sum(tallies.iter().map(|tally| &**tally)) };
        let stats = |(id, entry): (&u32, &Entry)| GroupStats {
            id: *id,
            group: entry.group.clone(),
            references: self.leading_to(*id).count(),
            age: now - entry.added,
            counts: sum(&entry.tallies),
            buckets: entry.bucket_tallies.iter().map(sum).collect(),
        };
        self.entries
            .range(id.unwrap_or(0)..=id.unwrap_or(u32::MAX))
            .map(stats)
            .collect()
    }

    fn leading_to(&self, id: u32) -> impl Iterator<Item = u32> {
        let links = self.linked_from.range((id, 0)..=(id, u32::MAX));
        links.map(|(_, other)| *other)
    }

    fn remove(&mut self, id: u32) {
        self.rules.remove(&id);
        for link in self
            .entries
            .remove(&id)
            .iter()
            .flat_map(|old| links(&old.group))
        {
            self.linked_from.remove(&(link, id));
        }
    }

    fn check(&self, id: u32, group: &Group) -> Result<(), FlowError> {
        if id > LAST_ID || group.kind == GroupKind::Indirect && group.buckets.len() != 1 {
            return Err(FlowError::InvalidGroup);
        } else if group.buckets.len() > MAX_BUCKETS {
            return Err(FlowError::OutOfBuckets);
        }
        let has_group = &|other| other == id || self.contains(other);
        let targets = Targets {
            ports: self.ports,
            has_group,
            table: false,
        };
        for bucket in &group.buckets {
            targets.check_actions(&bucket.actions)?;
            let is_blind = bucket.watch_port.is_none() && bucket.watch_group.is_none();
            if is_blind && group.kind == GroupKind::FastFailover
                || bucket.watch_port.is_some_and(|port| !self.ports.has(port))
                || bucket.watch_group.is_some_and(|other| !has_group(other))
            {
                return Err(FlowError::BadWatch);
            }
        }

        let below = levels(links(group).collect(), |id| {
            let entry = self.entries.get(&id);
            entry
                .into_iter()
                .flat_map(|entry| links(&entry.group))
                .collect()
        });
        if below.iter().any(|level| level.contains(&id)) {
            return Err(FlowError::GroupLoop);
        }
        match self.with_those_above(id).len() + below.len() > MAX_CHAIN {
            true => Err(FlowError::ChainTooLong),
            false => Ok(()),
        }
    }

    fn with_those_above(&self, id: u32) -> Vec<BTreeSet<u32>> {
        levels([id].into(), |id| self.leading_to(id).collect())
    }

    fn new_tallies(&self) -> Tallies {
        (0..self.workers).map(|_| CachePadded::default()).collect()
    }

    fn store(&mut self, id: u32, group: Group, added: Time, tallies: Tallies) {
        let bucket_tallies = group.buckets.iter().map(|_| self.new_tallies()).collect();
        self.remove(id);
        self.linked_from
            .extend(links(&group).map(|link| (link, id)));
        self.entries.insert(
            id,
            Entry {
                group,
                added,
                tallies,
                bucket_tallies,
            },
        );
        // What a group watches is part of the rules of those above it.
        for id in self.with_those_above(id).into_iter().flatten() {
            self.rules
                .insert(id, Arc::new(self.compile(&self.entries[&id])));
        }
    }

    fn compile(&self, entry: &Entry) -> GroupRule {
        let compile = |(bucket, tallies): (&Bucket, &Tallies)| {
            let mut set = ActionSet::default();
            set.write(&bucket.actions);
            BucketRule {
                weight: bucket.weight,
                actions: set.actions().copied().collect(),
                tallies: tallies.clone(),
                watched: self.watched(bucket),
            }
        };
        GroupRule {
            kind: entry.group.kind,
            buckets: entry
                .group
                .buckets
                .iter()
                .zip(&entry.bucket_tallies)
                .map(compile)
                .collect(),
            tallies: entry.tallies.clone(),
        }
    }

    /// A bucket is live if its port or its group is, and a group if any bucket is (section 6.5).
    fn watched(&self, bucket: &Bucket) -> Option<PortSet> {
        let own: PortSet = bucket.watch_port.into_iter().collect();
        match bucket.watch_group {
            Some(id) => {
                let mut buckets = self.rules[&id].buckets.iter();
                buckets.try_fold(own, |ports, bucket| Some(ports | bucket.watched?))
            }
            None => bucket.watch_port.map(|_| own),
        }
    }
}

/// `first`, the groups one step from those, and so on. Stored groups have no loops, so it ends.
fn levels(first: BTreeSet<u32>, step: impl Fn(u32) -> Vec<u32>) -> Vec<BTreeSet<u32>> {
    let next = |level: &BTreeSet<u32>| Some(level.iter().flat_map(|id| step(*id)).collect());
    let levels = std::iter::successors(Some(first), next);
    levels.take_while(|level| !level.is_empty()).collect()
}
