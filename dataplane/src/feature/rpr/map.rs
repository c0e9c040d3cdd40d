//! The ring as one station sees it: the way to each of the others. It never changes once published.

use super::Ringlet;
use crate::MacAddress;

/// This station included.
pub const MAX_STATIONS: usize = 255;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RingMap {
    /// Those reached eastwards, nearest first, and then those reached westwards.
    stations: Vec<MacAddress>,
    eastwards: usize,
    /// Places in `stations`, in the order of their addresses.
    sorted: Vec<u8>,
    floods_one_way: bool,
    detours: [u8; 2],
    pub(super) generation: u16,
}

impl RingMap {
    /// `served` has the stations that each ringlet is used for, nearest first, and none twice.
    pub fn new(served: [&[MacAddress]; 2]) -> Self {
        let mut stations = served.concat();
        stations.truncate(MAX_STATIONS - 1);
        let mut sorted: Vec<u8> = (0..stations.len() as u8).collect();
        sorted.sort_unstable_by_key(|place| stations[usize::from(*place)]);
        Self {
            eastwards: served[0].len().min(stations.len()),
            stations,
            sorted,
            ..Self::default()
        }
    }

    /// Sends floods all the way round eastwards, for which the ring must be whole.
    pub fn flooding_one_way(self, floods_one_way: bool) -> Self {
        Self {
            floods_one_way,
            ..self
        }
    }

    /// For each ringlet, how many hops the other one takes to the next station; 0 if it cannot.
    pub fn with_detours(self, detours: [u8; 2]) -> Self {
        Self { detours, ..self }
    }

    /// The ringlet to a station, and its distance.
    pub fn way_to(&self, station: MacAddress) -> Option<(Ringlet, u8)> {
        self.place_of(station).map(|place| self.way(place))
    }

    /// The ringlet and TTL of each copy of a flood. Together they reach every station once.
    #[inline]
    pub fn flood_ways(&self) -> impl Iterator<Item = (Ringlet, u8)> + use<> {
        let all = self.stations.len() as u8;
        let east = match self.floods_one_way {
            true => all,
            false => self.eastwards as u8,
        };
        let ways = [(Ringlet::East, east), (Ringlet::West, all - east)];
        ways.into_iter().filter(|(_, ttl)| *ttl > 0)
    }

    #[inline]
    pub(super) fn detour(&self, ringlet: Ringlet) -> u8 {
        self.detours[ringlet as usize]
    }

    #[inline]
    pub(super) fn station(&self, place: u8) -> Option<MacAddress> {
        self.stations.get(usize::from(place)).copied()
    }

    pub(super) fn place_of(&self, station: MacAddress) -> Option<u8> {
        let address = |place: &u8| self.stations[usize::from(*place)];
        let found = self.sorted.binary_search_by_key(&station, address);
        found.ok().map(|index| self.sorted[index])
    }

    #[inline]
    pub(super) fn way(&self, place: u8) -> (Ringlet, u8) {
        match place.checked_sub(self.eastwards as u8) {
            None => (Ringlet::East, place + 1),
            Some(beyond) => (Ringlet::West, beyond + 1),
        }
    }
}
