//! Finds flows by cookie and by group, so that removing them one by one scans no table.

use std::collections::{BTreeMap, BTreeSet};

use super::Place;
use crate::feature::openflow::store::Entry;
use crate::feature::openflow::{Match, Selector};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mark {
    Cookie(u64),
    Group(u32),
}

impl Mark {
    /// One that all selected flows have, unless a match narrows the search already.
    pub fn wanted_by(selector: &Selector) -> Option<Self> {
        let cookie = (selector.cookie_mask == u64::MAX).then_some(Self::Cookie(selector.cookie));
        let is_open = selector.strict.is_none() && selector.matches == Match::default();
        (selector.out_group.map(Self::Group).or(cookie)).filter(|_| is_open)
    }

    fn all_of(entry: &Entry) -> impl Iterator<Item = Self> {
        (entry.groups().map(Self::Group)).chain([Self::Cookie(entry.flow.cookie)])
    }
}

#[derive(Default)]
pub(super) struct Index {
    /// Each with a flow's id.
    marks: BTreeSet<(Mark, u32)>,
    places: BTreeMap<u32, Place>,
}

impl Index {
    pub fn insert(&mut self, entry: &Entry) {
        (self.marks).extend(Mark::all_of(entry).map(|mark| (mark, entry.id)));
        (self.places).insert(entry.id, (entry.flow.table, entry.identity()));
    }

    pub fn remove(&mut self, entry: &Entry) {
        for mark in Mark::all_of(entry) {
            self.marks.remove(&(mark, entry.id));
        }
        self.places.remove(&entry.id);
    }

    /// The flows with a mark from `first` to `last`, once for each.
    pub fn between(&self, first: Mark, last: Mark) -> impl Iterator<Item = &Place> {
        let marks = self.marks.range((first, 0)..=(last, u32::MAX));
        marks.filter_map(|(_, id)| self.places.get(id))
    }
}
