//! What the stations have said of themselves, and the ring that follows from it.
//!
//! A span counts only if the stations at both ends name each other. So each station has one
//! predecessor, a walk can repeat no station but this one, and the two walks round a broken ring
//! cannot meet. Old news can therefore lose frames, but never make a flood reach a station twice.

use std::collections::BTreeMap;
use std::time::Duration;

use swerve_dataplane::feature::rpr::{MAX_STATIONS, RingMap, Ringlet};
use swerve_dataplane::{MacAddress, Time};

use super::Flooding;
use super::wire::{Announcement, Edge};

/// Between a station's announcements when nothing changes.
pub(super) const SLOW_INTERVAL: Duration = Duration::from_secs(1);
/// How long what was heard is believed of a station that is not in the map.
pub(super) const MEMORY: Duration = Duration::from_millis(3500);
const MAX_RECORDS: usize = 4 * MAX_STATIONS;

/// What an announcement changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum News {
    Nothing,
    /// A station that has just started, or that was not known.
    Stranger,
    Change,
    /// A span has failed.
    Failure,
    NoRoom,
}

/// The ring as one station uses it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Layout {
    /// By ringlet, the stations that it is used for, nearest first.
    pub served: [Vec<MacAddress>; 2],
    /// Every span works.
    pub is_closed: bool,
    /// It is closed, but a span waits to restore.
    pub is_restoring: bool,
    pub is_too_large: bool,
    detours: [u8; 2],
}

impl Layout {
    pub fn others(&self) -> usize {
        self.served.iter().map(Vec::len).sum()
    }

    pub fn map(&self, flooding: Flooding) -> RingMap {
        let is_whole = self.is_closed && !self.is_restoring;
        RingMap::new(self.served.each_ref().map(Vec::as_slice))
            .flooding_one_way(flooding == Flooding::OneWay && is_whole)
            .with_detours(self.detours)
    }
}

/// The stations one way round, as far as spans work.
#[derive(Default)]
struct Walk {
    stations: Vec<MacAddress>,
    /// The spans that wait to restore, each by how many stations come before it.
    waiting: Vec<usize>,
    is_closed: bool,
    is_cut_short: bool,
}

#[derive(Default)]
pub(super) struct Topology(BTreeMap<MacAddress, (Announcement, Time)>);

impl Topology {
    pub fn get(&self, station: MacAddress) -> Option<&Announcement> {
        self.0.get(&station).map(|(said, _)| said)
    }

    pub fn note(&mut self, now: Time, station: MacAddress, new: Announcement) -> News {
        // A record that refuses all that its station says has a forged sequence number.
        let is_recent = |(_, heard): &(_, Time)| now - *heard < 2 * SLOW_INTERVAL;
        let is_recent = self.0.get(&station).is_some_and(is_recent);
        let news = match self.get(station) {
            None if self.0.len() >= MAX_RECORDS => return News::NoRoom,
            Some(old) if old.session == new.session => {
                // Each comes by both ringlets, and the slower copy may follow a later one.
                if new.sequence.wrapping_sub(old.sequence) as i32 <= 0 && is_recent {
                    return News::Nothing;
                }
                let lost = |side: usize| old.edges[side].is_some() && new.edges[side].is_none();
                match old.edges == new.edges {
                    true => News::Nothing,
                    false if lost(0) || lost(1) => News::Failure,
                    false => News::Change,
                }
            }
            _ => News::Stranger,
        };
        self.0.insert(station, (new, now));
        news
    }

    /// Stations in the map stay: it is their neighbours who say when they have gone.
    pub fn forget_absent(&mut self, now: Time, map: &RingMap) {
        self.0
            .retain(|station, (_, heard)| now - *heard < MEMORY || map.way_to(*station).is_some());
    }

    /// `neighbours` are those that `own` had when each of its spans last worked.
    pub fn layout(
        &self,
        own: (MacAddress, [Option<Edge>; 2]),
        neighbours: [Option<MacAddress>; 2],
    ) -> Layout {
        let mut east = self.walk(own, Ringlet::East, MAX_STATIONS - 1);
        let others = east.stations.len();
        if east.is_closed {
            // Both ends of a tie choose the same spans, and so load both ringlets.
            let wins_tie = others % 2 == 1 && own.0 < east.stations[others / 2];
            let half = others / 2 + usize::from(wins_tie);
            let waiting = east.waiting.iter().copied();
            let cleave = waiting.min_by_key(|span| span.abs_diff(half));
            let mut west = east.stations.split_off(cleave.unwrap_or(half));
            west.reverse();
            return Layout {
                served: [east.stations, west],
                is_closed: true,
                is_restoring: cleave.is_some(),
                is_too_large: false,
                detours: [others as u8; 2],
            };
        }
        let west = self.walk(own, Ringlet::West, MAX_STATIONS - 1 - others);
        let detour = |side: Ringlet, round: &Walk| {
            let arrives = round.stations.last() == neighbours[side as usize].as_ref();
            u8::from(arrives) * round.stations.len() as u8
        };
        Layout {
            is_too_large: east.is_cut_short || west.is_cut_short,
            detours: [detour(Ringlet::East, &west), detour(Ringlet::West, &east)],
            served: [east.stations, west.stations],
            ..Layout::default()
        }
    }

    fn walk(&self, own: (MacAddress, [Option<Edge>; 2]), way: Ringlet, most: usize) -> Walk {
        let edges_of = |station| match station == own.0 {
            true => Some(own.1),
            false => self.get(station).map(|said| said.edges),
        };
        let (mut walk, (mut here, mut edges)) = (Walk::default(), own);
        while let Some(near) = edges[way as usize]
            && let Some(next) = edges_of(near.neighbour)
            && let Some(far) = next[way.other() as usize].filter(|far| far.neighbour == here)
        {
            if near.waits_to_restore || far.waits_to_restore {
                walk.waiting.push(walk.stations.len());
            }
            walk.is_closed = near.neighbour == own.0;
            walk.is_cut_short = !walk.is_closed && walk.stations.len() == most;
            if walk.is_closed || walk.is_cut_short {
                break;
            }
            (here, edges) = (near.neighbour, next);
            walk.stations.push(here);
        }
        walk
    }
}
