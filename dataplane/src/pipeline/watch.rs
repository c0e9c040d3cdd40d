//! What a worker notices over time: its own stalls, frames that repeat, and reports already made.

use std::time::Duration;

use super::{Io, Pipeline};
use crate::counters::Event;
use crate::hash::{GOLDEN, mix, spread};
use crate::wire::ethernet::Header;
use crate::{Buffer, Host, Limiter, PortId, PortSet, Report, Time};

/// No receive queue holds more, so after this many frames those from a stall have gone.
const LONGEST_QUEUE: usize = 8192;
/// A frame that starts this many bursts within `SAMPLE_TIME` may be circulating.
const SUSPICIOUS_REPEATS: u32 = 8;
const SAMPLE_TIME: Duration = Duration::from_millis(500);
/// The same hint is not given again within this time.
const HINT_PAUSE: Duration = Duration::from_millis(50);
const HINTS: usize = 128;
/// Moves a second that one worker reports, apart from hints so that they never delay a repair.
const MOVE_RATE: u32 = 200;

#[derive(Clone, Copy, Default)]
struct PortWatch {
    /// How many more frames may have waited out a stall.
    stale_frames: usize,
    sample: u64,
    sample_until: Time,
    repeats: u32,
}

pub(super) struct Watch {
    ports: Box<[PortWatch]>,
    hints: Box<[Option<(Report, Time)>]>,
    moves: Limiter,
}

impl Watch {
    pub fn new(ports: usize) -> Self {
        Self {
            ports: vec![PortWatch::default(); ports].into(),
            hints: vec![None; HINTS].into(),
            moves: Limiter::default(),
        }
    }

    /// Floods now queued on these ports may be older than the other switches' locks.
    pub fn stalled(&mut self, ports: PortSet) {
        ports
            .iter()
            .for_each(|port| self.ports[port.index()].stale_frames = LONGEST_QUEUE);
    }

    #[inline]
    pub fn received(&mut self, port: PortId, frames: usize) {
        let stale = &mut self.ports[port.index()].stale_frames;
        *stale = stale.saturating_sub(frames);
    }

    #[inline]
    pub fn drained(&mut self, port: PortId) {
        self.ports[port.index()].stale_frames = 0;
    }

    pub fn is_stale(&self, port: PortId) -> bool {
        self.ports[port.index()].stale_frames > 0
    }
}

impl<B: Buffer> Pipeline<B> {
    /// The fuse's trigger. Hosts may repeat themselves, so the control core probes before it acts.
    pub(super) fn watch_for_loop(
        &mut self,
        port: PortId,
        frame: &[u8],
        io: &mut impl Io<Buffer = B>,
    ) {
        let Some(mut header) = Header::parse(frame) else {
            return;
        };
        let Some(vlan) = header.vlan(self.view.port(port).untagged) else {
            return;
        };
        if header.destination == self.view.settings.mesh.group {
            return;
        }
        let digest = header.digest(frame, vlan, self.bridge.seed);
        let watch = &mut self.watch.ports[port.index()];
        if self.at.now >= watch.sample_until {
            (watch.sample, watch.sample_until, watch.repeats) =
                (digest, self.at.now + SAMPLE_TIME, 0);
        }
        watch.repeats += u32::from(watch.sample == digest);
        if watch.sample == digest && watch.repeats == SUSPICIOUS_REPEATS {
            let flood = header.destination.is_group() || header.source.is_group();
            header.source.0[0] &= !1;
            let host = Host::new(
                vlan,
                if flood {
                    header.source
                } else {
                    header.destination
                },
            );
            self.hint(port, Report::Repeating { host, flood }, io);
        }
    }

    /// A sample of the moves is enough to show an address that flaps.
    pub(super) fn report_move(&self, host: Host, from: PortId, to: PortId, io: &mut impl Io) {
        if self.watch.moves.allow(self.at.now, MOVE_RATE) {
            io.report(Report::Moved { host, from, to });
        }
    }

    /// Makes a report that no frame waits for, unless it is fresh or `port` has caused too many.
    pub(super) fn hint(&mut self, port: PortId, report: Report, io: &mut impl Io<Buffer = B>) {
        let subject = match report {
            Report::Alternative { host, .. }
            | Report::Found { host }
            | Report::Arrived { host }
            | Report::Departed { host }
            | Report::Sought { host }
            | Report::Repeating { host, .. } => host.0,
            _ => port.index() as u64,
        };
        let (now, rate) = (self.at.now, self.view.settings.mesh.repair_rate);
        let last =
            &mut self.watch.hints[spread(mix(subject, GOLDEN).wrapping_mul(GOLDEN), HINTS as u64)];
        if last.is_some_and(|(last, until)| last == report && now < until) {
            return;
        }
        if self.bridge.port(port).hints.allow(now, rate) && io.report(report) {
            *last = Some((report, now + HINT_PAUSE));
        } else {
            self.count(port, Event::ReportSkipped);
        }
    }
}
