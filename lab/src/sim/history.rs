//! What was out of order, and when: it decides which frames the promises cover.

use std::ops::Range;
use std::time::Duration;

use swerve_dataplane::Vlan;

use super::Conditions;
use super::site::Site;
use crate::topology::{Action, Topology};

pub type Span = Range<Duration>;

pub fn overlaps(spans: &[Span], window: &Span) -> bool {
    spans
        .iter()
        .any(|span| span.start <= window.end && window.start <= span.end)
}

/// Whether an action stops a switch for a while, and for how long.
pub fn stall_of(action: Action) -> Option<Duration> {
    match action {
        Action::Stall { length, .. } => Some(length),
        _ => None,
    }
}

#[derive(Clone, Default)]
pub struct LinkHistory {
    /// When it was broken or either end had it closed. The last span may not have ended.
    pub outages: Vec<Span>,
    /// When it was sound, but either end had it closed.
    pub closures: Vec<Span>,
    /// When its ring was finding a new shape.
    pub unsettled: Vec<Span>,
    /// When one end had left a VLAN, and the other may not have known.
    pub vlan_removals: Vec<(Vlan, Span)>,
}

impl LinkHistory {
    pub fn is_out(&self) -> bool {
        (self.outages.last()).is_some_and(|span| span.end == Duration::MAX)
    }

    pub fn note(&mut self, now: Duration, is_sound: bool, is_open: bool) {
        for (spans, holds) in [
            (&mut self.outages, !(is_sound && is_open)),
            (&mut self.closures, is_sound && !is_open),
        ] {
            match spans.last_mut().filter(|span| span.end == Duration::MAX) {
                Some(span) if !holds => span.end = now,
                None if holds => spans.push(now..Duration::MAX),
                _ => {}
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Move {
    pub at: Duration,
    /// From and to.
    pub switches: [usize; 2],
}

pub struct History {
    pub links: Vec<LinkHistory>,
    /// For each switch, when it was down.
    pub restarts: Vec<Vec<Span>>,
    pub stalls: Vec<Vec<Span>>,
    /// For each host.
    pub moves: Vec<Vec<Move>>,
    /// For each host, when its port was shut, or opening again.
    pub shut_out: Vec<Vec<Span>>,
    /// For each host, when it sent a frame, and whether that was a broadcast.
    pub spoke: Vec<Vec<(Duration, bool)>>,
    /// The longest that a frame or a message takes from one end of the network to the other.
    pub crossing: Duration,
    /// The longest that a frame can be on its way, with repairs and stalls.
    pub horizon: Duration,
    /// The longest that a link which fails with its carrier up may go on being used.
    pub detection: Duration,
    /// The longest that a port may take to forward after it comes up.
    pub port_opening: Duration,
    pub guard: Duration,
    /// The shortest ageing time of any switch.
    pub ageing: Duration,
    /// The length of all stalls together.
    pub stalled: Duration,
}

impl History {
    pub fn new(
        topology: &Topology,
        conditions: &Conditions,
        sites: &[Site],
        slowest_link: Duration,
    ) -> Self {
        let longest =
            |pick: fn(&Site) -> Duration| sites.iter().map(pick).max().unwrap_or_default();
        let hop = slowest_link * 5 / 4 + conditions.control_delay;
        let crossing = hop * sites.len() as u32;
        let stalled = topology
            .faults
            .iter()
            .filter_map(|fault| stall_of(fault.action))
            .sum();
        let repair = longest(|site| site.config.mesh.repair_time) + Duration::from_millis(10);
        Self {
            links: vec![LinkHistory::default(); topology.links.len()],
            restarts: vec![Vec::new(); sites.len()],
            stalls: vec![Vec::new(); sites.len()],
            moves: vec![Vec::new(); topology.hosts.len()],
            shut_out: vec![Vec::new(); topology.hosts.len()],
            spoke: vec![Vec::new(); topology.hosts.len()],
            horizon: repair + 3 * crossing + stalled,
            detection: 4 * longest(|site| site.config.mesh.hello) + 2 * hop + 2 * stalled,
            port_opening: Duration::from_millis(260)
                + conditions.carrier_delay
                + conditions.control_delay,
            guard: longest(|site| site.config.mac.guard),
            ageing: sites
                .iter()
                .map(|site| site.config.mac.ageing)
                .min()
                .unwrap_or_default(),
            crossing,
            stalled,
        }
    }

    /// By when a frame that went onto its last link at `last_moved` has met its end. Broadcasts
    /// wait for no repair.
    pub fn end_of_journey(&self, last_moved: Duration, is_broadcast: bool) -> Duration {
        let length = match is_broadcast {
            true => self.crossing,
            false => self.horizon - self.stalled,
        };
        let mut stalls = Vec::from_iter(self.stalls.iter().flatten());
        stalls.sort_by_key(|stall| stall.start);
        (stalls.iter()).fold(last_moved + length, |end, stall| match stall.start <= end {
            true => end.max(stall.end + length),
            false => end,
        })
    }

    pub fn note_move(&mut self, host: usize, at: Duration, switches: [usize; 2]) {
        self.moves[host].push(Move { at, switches });
    }

    /// Whether the switch ran throughout, with no stall long enough to make it drop floods.
    pub fn is_steady(&self, switch: usize, window: &Span) -> bool {
        let stalls = &self.stalls[switch];
        let stalled: Duration = stalls.iter().map(|stall| stall.end - stall.start).sum();
        let long_stall = overlaps(stalls, window) && stalled >= self.guard / 4;
        !long_stall && !overlaps(&self.restarts[switch], window)
    }

    /// Whether a host's port on the switch was forwarding throughout, given that it had carrier.
    pub fn serves_hosts(&self, switch: usize, window: &Span) -> bool {
        let since = window
            .start
            .saturating_sub(self.port_opening + self.stalled);
        !overlaps(&self.restarts[switch], &(since..window.end))
    }

    /// For each switch, whether one path joined it to `from` throughout the window.
    pub fn joined(&self, topology: &Topology, from: usize, window: &Span) -> Vec<bool> {
        let mut joined = vec![false; topology.switches.len()];
        joined[from] = self.is_steady(from, window);
        let links = topology.links.iter().zip(&self.links);
        let mut usable: Vec<[usize; 2]> = links
            .filter(|(link, history)| {
                !overlaps(&history.outages, window)
                    && !overlaps(&history.unsettled, window)
                    && link.ends.iter().all(|end| self.is_steady(*end, window))
            })
            .map(|(link, _)| link.ends)
            .collect();
        loop {
            let before = usable.len();
            usable.retain(|&[a, b]| {
                let reached = joined[a] || joined[b];
                (joined[a], joined[b]) = (reached, reached);
                !reached
            });
            if usable.len() == before {
                return joined;
            }
        }
    }

    /// The host's switch at a time.
    pub fn place(&self, topology: &Topology, host: usize, at: Duration) -> usize {
        let last = self.moves[host].iter().rfind(|moved| moved.at <= at);
        last.map_or(topology.hosts[host].switch, |moved| moved.switches[1])
    }
}
