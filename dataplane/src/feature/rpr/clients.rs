//! The client table: which station each (client, VLAN) is behind, and flood-next-transmission.
//!
//! An entry is one word of a lock-free table. It names a place in one generation of the ring map,
//! so a new map purges the table at once. Lookups judge age themselves; the sweep only frees slots.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::{RingMap, RingSettings};
use crate::fdb::{FdbEntry, Table};
use crate::hash::{GOLDEN, mix, spread};
use crate::{Host, MacAddress, TableError, Time};

pub const MAX_FNT_COUNT: u8 = 15;
pub(super) const LAST_GENERATION: u16 = 0xfff;

/// An entry's times count in 67 ms, and wrap after 19 hours, which is beyond any ageing time.
const TICK_SHIFT: u32 = 26;
const TICKS: u32 = 1 << 20;
/// Another worker's clock may be this far ahead.
const SKEW: u32 = 1 << 10;
/// The place of this station's own clients, which no map has.
const OWN: u8 = u8::MAX;
/// Buckets in one step of the sweep.
const SLICE: usize = 4096;

/// An entry, as operators see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Client {
    pub host: Host,
    pub station: MacAddress,
    pub age: Duration,
    /// How many of the next frames for it will be flooded.
    pub fnt_count: u8,
    /// Until the count is set again. `None` if FNT is off.
    pub fnt_timer: Option<Duration>,
}

#[derive(Clone, Copy)]
struct Entry {
    place: u8,
    generation: u16,
    fnt_count: u8,
    seen: u32,
    /// When the count was last set.
    armed: u32,
}

impl Entry {
    /// Of no generation, and yet not the zero that the table cannot hold.
    const DELETED: FdbEntry = FdbEntry(1);

    #[inline]
    fn of(FdbEntry(word): FdbEntry) -> Self {
        Self {
            place: word as u8,
            generation: (word >> 8) as u16 & LAST_GENERATION,
            fnt_count: (word >> 20) as u8 & MAX_FNT_COUNT,
            seen: (word >> 24) as u32 % TICKS,
            armed: (word >> 44) as u32,
        }
    }

    #[inline]
    fn record(self) -> FdbEntry {
        FdbEntry(
            u64::from(self.place)
                | u64::from(self.generation) << 8
                | u64::from(self.fnt_count) << 20
                | u64::from(self.seen) << 24
                | u64::from(self.armed) << 44,
        )
    }
}

/// The time and the settings, in ticks.
pub(super) struct Rules {
    now: u32,
    ageing: u32,
    fnt_count: u8,
    fnt_interval: u32,
    fnt_jitter: bool,
}

impl Rules {
    pub fn new(settings: &RingSettings, now: Time, ageing: Duration) -> Self {
        let ticks = |length: Duration| (length.as_nanos() >> TICK_SHIFT) as u32;
        Self {
            now: (now.as_nanos() >> TICK_SHIFT) as u32 % TICKS,
            ageing: ticks(ageing) + 1,
            fnt_count: settings.fnt_count.min(MAX_FNT_COUNT),
            fnt_interval: ticks(settings.fnt_interval(ageing)).max(1),
            fnt_jitter: settings.fnt_jitter,
        }
    }

    #[inline]
    fn since(&self, tick: u32) -> u32 {
        ((self.now + SKEW + TICKS - tick) % TICKS).saturating_sub(SKEW)
    }

    #[inline]
    fn live(&self, record: Option<FdbEntry>, map: &RingMap) -> Option<Entry> {
        record.map(Entry::of).filter(|entry| {
            let is_current = entry.place == OWN || entry.generation == map.generation;
            is_current && entry.generation != 0 && self.since(entry.seen) <= self.ageing
        })
    }

    /// `None` where the entry is fresh enough, so that a steady flow seldom writes.
    #[inline]
    fn refreshed(&self, entry: Entry) -> Option<FdbEntry> {
        let seen = self.now;
        (self.since(entry.seen) > self.ageing / 32).then(|| Entry { seen, ..entry }.record())
    }

    fn new_entry(&self, place: u8, generation: u16) -> FdbEntry {
        let entry = Entry {
            place,
            generation,
            fnt_count: self.fnt_count,
            seen: self.now,
            armed: self.now,
        };
        entry.record()
    }

    /// Jitter takes up to half off the interval, by client and round.
    #[inline]
    fn fnt_left(&self, client: Host, entry: Entry) -> u32 {
        let most = u64::from(self.fnt_jitter) * u64::from(self.fnt_interval / 2);
        let hash = mix(client.0 ^ u64::from(entry.armed), GOLDEN).wrapping_mul(GOLDEN);
        let interval = self.fnt_interval - spread(hash, most + 1) as u32;
        interval.saturating_sub(self.since(entry.armed))
    }

    /// The entry with its count set again, if the timer has run out.
    #[inline]
    fn rearmed(&self, client: Host, entry: Entry) -> Entry {
        match self.fnt_left(client, entry) {
            0 => Entry {
                fnt_count: self.fnt_count,
                armed: self.now,
                ..entry
            },
            _ => entry,
        }
    }
}

/// How a frame for a client is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sending {
    Unknown,
    /// Its station is known, but this is a transmission to flood.
    FloodNext,
    /// To this place in the map.
    Directed(u8),
}

pub(super) struct Clients(Table);

impl Clients {
    pub fn new(capacity: usize, seed: u64) -> Result<Self, TableError> {
        Table::new(capacity, seed, false).map(Self)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Notes that a frame from `client` came from `station`. True if the table said otherwise,
    /// and then the entry is replaced only if `may_move`. A full table learns nothing.
    #[inline]
    pub fn learn(
        &self,
        (client, station): (Host, MacAddress),
        may_move: bool,
        map: &RingMap,
        rules: &Rules,
    ) -> bool {
        let fresh = || Some(rules.new_entry(map.place_of(station)?, map.generation));
        let contradicted = self.0.update(client, |old| match rules.live(old, map) {
            Some(entry) if map.station(entry.place) == Some(station) => {
                (rules.refreshed(entry), false)
            }
            Some(_) if may_move => (fresh().or(Some(Entry::DELETED)), true),
            Some(_) => (None, true),
            None => (fresh(), false),
        });
        contradicted == Ok(true)
    }

    /// Notes that `client` is behind this station, and keeps it only if it is to be announced.
    /// True if the table said otherwise.
    #[inline]
    pub fn learn_own(&self, client: Host, keep: bool, map: &RingMap, rules: &Rules) -> bool {
        let fresh = || keep.then(|| rules.new_entry(OWN, LAST_GENERATION));
        let contradicted = self.0.update(client, |old| match rules.live(old, map) {
            Some(entry) if entry.place == OWN => (rules.refreshed(entry), false),
            Some(_) => (fresh().or(Some(Entry::DELETED)), true),
            None => (fresh(), false),
        });
        contradicted == Ok(true)
    }

    pub fn delete(&self, client: Host) {
        // Nothing is inserted, so the table cannot be full.
        let _ = self
            .0
            .update(client, |old| (old.and(Some(Entry::DELETED)), ()));
    }

    /// Decides how one frame for `client` is sent, and spends its FNT count if it has one.
    #[inline]
    pub fn sending(&self, client: Host, map: &RingMap, rules: &Rules) -> Sending {
        let sending = self.0.update(client, |old| {
            let Some(entry) = rules.live(old, map).filter(|entry| entry.place != OWN) else {
                return (None, Sending::Unknown);
            };
            let entry = rules.rearmed(client, entry);
            match entry.fnt_count.checked_sub(1) {
                Some(fnt_count) => (
                    Some(Entry { fnt_count, ..entry }.record()),
                    Sending::FloodNext,
                ),
                None => (None, Sending::Directed(entry.place)),
            }
        });
        sending.unwrap_or(Sending::Unknown)
    }

    pub fn remote(&self, map: Arc<RingMap>, rules: Rules) -> impl Iterator<Item = Client> {
        let length = |ticks: u32| Duration::from_nanos(u64::from(ticks) << TICK_SHIFT);
        self.0.iter().filter_map(move |(host, record)| {
            let entry = rules.live(Some(record), &map)?;
            Some(Client {
                host,
                station: map.station(entry.place)?,
                age: length(rules.since(entry.seen)),
                fnt_count: rules.rearmed(host, entry).fnt_count,
                fnt_timer: (rules.fnt_count > 0).then(|| length(rules.fnt_left(host, entry))),
            })
        })
    }

    pub fn own(&self, slice: usize) -> impl Iterator<Item = Host> {
        let entries = self.0.iter_in(self.buckets(slice));
        entries.filter_map(|(host, record)| (Entry::of(record).place == OWN).then_some(host))
    }

    pub fn slices(&self) -> usize {
        self.0.bucket_count().div_ceil(SLICE)
    }

    pub fn sweep(&self, slice: usize, map: &RingMap, rules: &Rules) {
        let keep = |_, record| rules.live(Some(record), map).and(Some(record));
        self.0.revise(self.buckets(slice), keep, |_, _| ());
    }

    fn buckets(&self, slice: usize) -> Range<usize> {
        let end = self.0.bucket_count();
        end.min(slice * SLICE)..end.min((slice + 1) * SLICE)
    }
}
