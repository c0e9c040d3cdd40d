//! The owner of the tables, on any one thread. It does no I/O and is told the time.
//!
//! Changes reach the workers together, at [`FlowTables::commit`]. Call [`FlowTables::expire`] by
//! [`FlowTables::next_deadline`].

mod index;
mod workers;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::check::Targets;
use super::groups::Groups;
use super::shared::Shared;
use super::shared::{FLOW_IDS, SharedTables, Snapshot};
use super::store::{Entry, Identity, Store};
use super::tally::Tally;
use super::*;
use crate::Time;
use index::{Index, Mark};

/// Flows whose timeouts one call looks at. The rest stay due.
const EXPIRY_BATCH: usize = 1024;

/// A flow's table, and its identity there.
type Place = (u8, Identity);

pub struct FlowTables {
    switch: Arc<Shared>,
    shared: Arc<SharedTables>,
    stores: Vec<Store>,
    index: Index,
    groups: Groups,
    timers: BTreeMap<(Time, u32), Place>,
    /// Oldest first.
    free_ids: VecDeque<u32>,
    /// The next snapshot, but for its tables.
    draft: Snapshot,
    is_changed: bool,
    are_groups_changed: bool,
    /// Snapshots that a burst may still be using. They are freed here, never by a worker.
    retired: Vec<Arc<Snapshot>>,
    packet_outs: usize,
    must_wake_workers: bool,
}

impl FlowTables {
    pub(crate) fn attach(switch: Arc<Shared>, packet_in_rate: u32) -> Self {
        let workers = switch.bridge.counters.workers();
        let shared = Arc::new(SharedTables::new(workers, packet_in_rate));
        switch.publish(&shared);
        Self {
            shared,
            stores: (0..TABLES).map(|_| Store::default()).collect(),
            groups: Groups::new(workers),
            index: Index::default(),
            timers: BTreeMap::new(),
            free_ids: (0..FLOW_IDS as u32).collect(),
            draft: Snapshot::empty(),
            is_changed: false,
            are_groups_changed: false,
            retired: Vec::new(),
            packet_outs: 0,
            must_wake_workers: false,
            switch,
        }
    }

    /// Replaces a flow with the same match and priority, whose counts go on unless reset. That is
    /// never an overlap.
    pub fn add(&mut self, now: Time, flow: Flow) -> Result<(), FlowError> {
        self.check(false, |targets| {
            targets.check_flow(flow.table, &flow.matches, &flow.instructions)
        })?;
        let (store, place) = (
            &self.stores[usize::from(flow.table)],
            (flow.table, (flow.matches, flow.priority)),
        );
        let (id, base) = match store.get(&place.1) {
            Some(old) => {
                self.index.remove(old);
                old.due.and_then(|due| self.timers.remove(&(due, old.id)));
                (
                    old.id,
                    (flow.flags & Flow::RESET_COUNTS == 0).then_some(old.base),
                )
            }
            None if flow.flags & Flow::CHECK_OVERLAP != 0
                && store.overlaps(&flow.matches, flow.priority) =>
            {
                return Err(FlowError::Overlap);
            }
            None if FLOW_IDS - self.free_ids.len() < MAX_FLOWS
                && store.has_room_for(&flow.matches) =>
            {
                (self.free_ids.pop_front().ok_or(FlowError::TableFull)?, None)
            }
            None => return Err(FlowError::TableFull),
        };
        let base = base.unwrap_or_else(|| Tally::sum(self.shared.tallies(id)));
        let mut entry = Entry {
            flow,
            id,
            added: now,
            base,
            due: None,
        };
        entry.due = entry.expiry(now).map(|(due, _)| due);
        self.timers.extend(entry.due.map(|due| ((due, id), place)));
        self.index.insert(&entry);
        self.stores[usize::from(place.0)].insert(entry, self.switch.bridge.seed);
        self.is_changed = true;
        Ok(())
    }

    /// Gives the selected flows of one table new instructions. Selecting none is no error.
    pub fn modify(
        &mut self,
        selector: &Selector,
        instructions: &Instructions,
        reset_counts: bool,
    ) -> Result<(), FlowError> {
        let table = selector.table.ok_or(FlowError::BadTable)?;
        self.check(false, |targets| {
            targets.check_flow(table, &selector.matches, instructions)
        })?;
        for (_, identity) in self.places(selector)? {
            let store = &mut self.stores[usize::from(table)];
            if let Some(entry) = store.get_mut(&identity) {
                self.index.remove(entry);
                entry.flow.instructions = instructions.clone();
                self.index.insert(entry);
                if reset_counts {
                    entry.base = Tally::sum(self.shared.tallies(entry.id));
                }
            }
            store.compile(identity.0, self.switch.bridge.seed);
            self.is_changed = true;
        }
        Ok(())
    }

    pub fn delete(&mut self, now: Time, selector: &Selector) -> Result<Vec<Removed>, FlowError> {
        let places = self.places(selector)?.into_iter();
        Ok(places
            .filter_map(|place| self.remove(now, place, RemovalReason::Delete))
            .collect())
    }

    /// Removes flows that have timed out.
    pub fn expire(&mut self, now: Time) -> Vec<Removed> {
        let mut removed = Vec::new();
        for _ in 0..EXPIRY_BATCH {
            let Some(timer) = self
                .timers
                .first_entry()
                .filter(|timer| timer.key().0 <= now)
            else {
                break;
            };
            let ((_, id), place) = timer.remove_entry();
            let last_used = self.shared.tallies(id).map(Tally::last_used).max();
            let Some(entry) = self.stores[usize::from(place.0)].get_mut(&place.1) else {
                continue;
            };
            match entry.expiry(last_used.unwrap_or_default()) {
                Some((due, reason)) if due <= now => {
                    removed.extend(self.remove(now, place, reason))
                }
                later => {
                    entry.due = later.map(|(due, _)| due);
                    self.timers.extend(entry.due.map(|due| ((due, id), place)));
                }
            }
        }
        removed
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.timers.keys().next().map(|(due, _)| *due)
    }

    pub fn flows(&self, now: Time, selector: &Selector) -> Result<Vec<FlowStats>, FlowError> {
        Ok(self
            .select(selector)?
            .map(|entry| self.stats(now, entry))
            .collect())
    }

    /// One for each table, in order.
    pub fn table_stats(&self) -> Vec<TableStats> {
        let workers = || self.shared.workers.iter();
        let stats = |(table, store): (usize, &Store)| TableStats {
            flows: store.len(),
            lookups: workers().map(|worker| worker.lookups[table].get()).sum(),
            matches: workers().map(|worker| worker.matches[table].get()).sum(),
        };
        self.stores.iter().enumerate().map(stats).collect()
    }

    pub fn add_group(&mut self, now: Time, id: u32, group: Group) -> Result<(), FlowError> {
        self.change_groups(|groups| groups.add(now, id, group))
    }

    pub fn modify_group(&mut self, id: u32, group: Group) -> Result<(), FlowError> {
        self.change_groups(|groups| groups.modify(id, group))
    }

    /// Deletes one group or all, and the flows that lead there.
    pub fn delete_group(&mut self, now: Time, id: Option<u32>) -> Result<Vec<Removed>, FlowError> {
        self.change_groups(|groups| groups.delete(id))?;
        let [first, last] = [0, u32::MAX].map(|end| Mark::Group(id.unwrap_or(end)));
        let orphans: Vec<_> = self.index.between(first, last).copied().collect();
        let remove = |place| self.remove(now, place, RemovalReason::GroupDelete);
        Ok(orphans.into_iter().filter_map(remove).collect())
    }

    pub fn group_count(&self) -> usize {
        self.groups.rules.len()
    }

    /// One group or all, by number.
    pub fn groups(&self, now: Time, id: Option<u32>) -> Vec<GroupStats> {
        let mut groups = self.groups.stats(now, id);
        for stats in &mut groups {
            let mark = Mark::Group(stats.id);
            stats.references += self.index.between(mark, mark).count();
        }
        groups
    }

    fn check(
        &self,
        table: bool,
        check: impl FnOnce(Targets) -> Result<(), FlowError>,
    ) -> Result<(), FlowError> {
        check(Targets {
            ports: self.switch.ports(),
            has_group: &|id| self.groups.contains(id),
            table,
        })
    }

    fn change_groups(
        &mut self,
        change: impl FnOnce(&mut Groups) -> Result<(), FlowError>,
    ) -> Result<(), FlowError> {
        self.groups.ports = self.switch.ports();
        change(&mut self.groups)?;
        (self.is_changed, self.are_groups_changed) = (true, true);
        Ok(())
    }

    fn select<'a>(
        &'a self,
        selector: &'a Selector,
    ) -> Result<impl Iterator<Item = &'a Entry>, FlowError> {
        let stores = match selector.table.map(usize::from) {
            Some(table) => self.stores.get(table..=table).ok_or(FlowError::BadTable)?,
            None => &self.stores,
        };
        let mark = Mark::wanted_by(selector);
        let marked = (mark.into_iter())
            .flat_map(|mark| self.index.between(mark, mark))
            .filter(|(table, _)| selector.table.is_none_or(|wanted| wanted == *table))
            .filter_map(|(table, identity)| self.stores[usize::from(*table)].get(identity))
            .filter(|entry| entry.is_selected(selector));
        let scanned = if mark.is_none() { stores } else { &[] };
        Ok(marked.chain(scanned.iter().flat_map(|store| store.select(selector))))
    }

    fn places(&self, selector: &Selector) -> Result<Vec<Place>, FlowError> {
        Ok(self
            .select(selector)?
            .map(|entry| (entry.flow.table, entry.identity()))
            .collect())
    }

    fn remove(
        &mut self,
        now: Time,
        (table, identity): Place,
        reason: RemovalReason,
    ) -> Option<Removed> {
        let entry = self.stores[usize::from(table)].remove(&identity, self.switch.bridge.seed)?;
        entry
            .due
            .and_then(|due| self.timers.remove(&(due, entry.id)));
        self.index.remove(&entry);
        self.free_ids.push_back(entry.id);
        self.is_changed = true;
        Some(Removed {
            reason,
            stats: self.stats(now, &entry),
        })
    }

    fn stats(&self, now: Time, entry: &Entry) -> FlowStats {
        let total = Tally::sum(self.shared.tallies(entry.id));
        FlowStats {
            flow: entry.flow.clone(),
            age: now - entry.added,
            counts: Counts {
                packets: total.packets - entry.base.packets,
                bytes: total.bytes - entry.base.bytes,
            },
        }
    }
}
