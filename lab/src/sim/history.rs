//! What was out of order, and when: it decides which frames the promises cover.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use swerve_dataplane::Vlan;

use super::ledger::Excuse;
use super::site::{Part, Site};
use super::{Conditions, Setting};
use crate::topology::{Action, Attachment, Topology};

/// A port forwards within this time of coming up.
pub const OPENING: Duration = Duration::from_millis(500);

pub type Span = Range<Duration>;

pub fn meet(span: &Span, window: &Span) -> bool {
    span.start <= window.end && window.start <= span.end
}

pub fn overlaps(spans: &[Span], window: &Span) -> bool {
    spans.iter().any(|span| meet(span, window))
}

/// Begins or ends the last span. One that has not ended lasts for ever. True if anything changed.
pub fn note(spans: &mut Vec<Span>, now: Duration, holds: bool) -> bool {
    match spans.last_mut().filter(|span| span.end == Duration::MAX) {
        Some(span) if !holds => span.end = now,
        None if holds => spans.push(now..Duration::MAX),
        _ => return false,
    }
    true
}

pub fn holds(spans: &[Span]) -> bool {
    spans.last().is_some_and(|span| span.end == Duration::MAX)
}

/// Whether an action stops a switch for a while, and for how long.
pub fn stall_of(action: Action) -> Option<Duration> {
    match action {
        Action::Stall { length, .. } => Some(length),
        _ => None,
    }
}

/// A link between switches, or a host's link to whichever switch it is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Line {
    Link(usize),
    Host(usize),
}

impl From<Attachment> for Line {
    fn from(attachment: Attachment) -> Self {
        match attachment {
            Attachment::Link { link, .. } => Self::Link(link),
            Attachment::Host(host) => Self::Host(host),
        }
    }
}

/// Bounded times that follow a cause, in which something may be out of order.
#[derive(Clone, Default)]
pub struct Graces(Vec<(Span, Excuse)>);

impl Graces {
    pub fn grant(&mut self, span: Span, excuse: Excuse) {
        match self.0.last_mut() {
            Some((last, its)) if *its == excuse && last.contains(&span.start) => {
                last.end = last.end.max(span.end);
            }
            _ => self.0.push((span, excuse)),
        }
    }

    pub fn during(&self, window: &Span) -> Option<Excuse> {
        let met = self.0.iter().filter(|(span, _)| meet(span, window));
        met.map(|(_, excuse)| *excuse).min()
    }

    /// The first moment of `span` that none covers.
    pub fn first_gap(&self, span: &Span) -> Option<Duration> {
        let covering = |at: &Duration| self.0.iter().find(|(grace, _)| grace.contains(at));
        let steps = std::iter::successors(Some(span.start), |at| Some(covering(at)?.0.end));
        steps.last().filter(|at| *at < span.end)
    }

    pub fn end(&self) -> Duration {
        (self.0.iter().map(|(span, _)| span.end).max()).unwrap_or_default()
    }
}

#[derive(Clone, Default)]
pub struct LineHistory {
    /// When the cable was broken, a switch at its end was not running, or an operator had shut,
    /// removed or forced a port. What a switch does of its own accord is never in here.
    pub down: Vec<Span>,
    /// When it was not down, and yet a switch had it closed.
    pub closed: Vec<Span>,
    /// The same for a G.8032 ring's link.
    pub blocked: BTreeMap<Vlan, Vec<Span>>,
    /// When an operator took a VLAN off one of its ends.
    pub vlan_removals: Vec<(Vlan, Duration)>,
    /// When it may be closed.
    pub graces: Graces,
}

impl LineHistory {
    pub fn is_out(&self, window: &Span) -> bool {
        overlaps(&self.down, window) || overlaps(&self.closed, window)
    }

    /// Why it was rightly closed at some time in the window.
    pub fn closed_for(&self, window: &Span) -> Option<Excuse> {
        let closures = self.closed.iter().filter(|span| meet(span, window));
        let shared = closures.map(|span| span.start.max(window.start)..span.end.min(window.end));
        shared.filter_map(|span| self.graces.during(&span)).min()
    }
}

#[derive(Clone, Copy)]
pub struct Move {
    pub at: Duration,
    /// From and to.
    pub switches: [usize; 2],
}

pub struct History {
    pub links: Vec<LineHistory>,
    pub hosts: Vec<LineHistory>,
    /// For each kind of ring, when it may be finding a new shape.
    pub unsettled: BTreeMap<Part, Graces>,
    /// When the blocks of G.8032 rings may part what cables join.
    pub splits: Graces,
    /// When data crossed a link between Swerves of which one took the other for a host, and for as
    /// long as the locks that it left may last.
    pub mistakes: Graces,
    pub last_mistake: Duration,
    /// When a switch had no room to remember a flood, and dropped it.
    pub overflows: Vec<Span>,
    /// For each switch, when it was down.
    pub restarts: Vec<Vec<Span>>,
    /// Those that overlap are joined.
    pub stalls: Vec<Vec<Span>>,
    /// For each host.
    pub moves: Vec<Vec<Move>>,
    /// For each host, when it sent a frame, and whether that was a broadcast.
    pub spoke: Vec<Vec<(Duration, bool)>>,
    /// The longest that a frame or a message takes to the next switch, and through the network.
    pub hop: Duration,
    pub crossing: Duration,
    /// The longest that a frame can be on its way, with a repair and no stall.
    pub journey: Duration,
    pub hello: Duration,
    pub guard: Duration,
    /// The shortest ageing time of any switch, and the longest.
    pub ageing: [Duration; 2],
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
        let hop = slowest_link * 5 / 4 + conditions.control_delay + 2 * conditions.worker_delay;
        let crossing = hop * sites.len() as u32;
        let repair = longest(|site| site.config.mesh.repair_time) + Duration::from_millis(10);
        let reloaded = conditions.reloads.iter().filter_map(|it| match it.setting {
            Setting::Ageing(ageing) => Some(ageing),
            _ => None,
        });
        let ageings = sites.iter().map(|site| site.config.mac.ageing);
        let shortest_ageing = ageings.chain(reloaded).min();
        let mut before_start = LineHistory::default();
        note(&mut before_start.down, Duration::ZERO, true);
        Self {
            links: vec![before_start.clone(); topology.links.len()],
            hosts: vec![before_start; topology.hosts.len()],
            unsettled: BTreeMap::new(),
            splits: Graces::default(),
            mistakes: Graces::default(),
            last_mistake: Duration::ZERO,
            overflows: Vec::new(),
            restarts: vec![Vec::new(); sites.len()],
            stalls: vec![Vec::new(); sites.len()],
            moves: vec![Vec::new(); topology.hosts.len()],
            spoke: vec![Vec::new(); topology.hosts.len()],
            journey: repair + 3 * crossing,
            hello: longest(|site| site.config.mesh.hello),
            guard: longest(|site| site.config.mac.guard),
            ageing: [
                shortest_ageing.unwrap_or_default(),
                longest(|site| site.config.mac.ageing),
            ],
            hop,
            crossing,
        }
    }

    pub fn line(&self, line: Line) -> &LineHistory {
        match line {
            Line::Link(link) => &self.links[link],
            Line::Host(host) => &self.hosts[host],
        }
    }

    pub fn line_mut(&mut self, line: Line) -> &mut LineHistory {
        match line {
            Line::Link(link) => &mut self.links[link],
            Line::Host(host) => &mut self.hosts[host],
        }
    }

    /// When something that begins at `start` and takes `length` is over. It starts again after each
    /// stall that it meets.
    pub fn after(&self, start: Duration, length: Duration) -> Duration {
        let mut stalls = Vec::from_iter(self.stalls.iter().flatten());
        stalls.sort_by_key(|stall| stall.start);
        (stalls.iter()).fold(start + length, |end, stall| match stall.start <= end {
            true => end.max(stall.end + length),
            false => end,
        })
    }

    pub fn note_stall(&mut self, switch: usize, stall: Span) {
        match self.stalls[switch].last_mut() {
            Some(last) if meet(last, &stall) => last.end = last.end.max(stall.end),
            _ => self.stalls[switch].push(stall),
        }
    }

    /// Whether the switch stalled for long enough to drop the floods that waited. A worker may have
    /// slept for a quarter of the guard time before, and drops them after half.
    pub fn drops_floods(&self, switch: usize, window: &Span) -> bool {
        let mut stalls = self.stalls[switch].iter();
        stalls.any(|stall| meet(stall, window) && stall.end - stall.start >= self.guard / 4)
    }

    /// The host's switch at a time.
    pub fn place(&self, topology: &Topology, host: usize, at: Duration) -> usize {
        let last = self.moves[host].iter().rfind(|moved| moved.at <= at);
        last.map_or(topology.hosts[host].switch, |moved| moved.switches[1])
    }
}
