//! Drives the memif links from one thread: teaches the switch its hosts, offers load, and counts
//! what comes out. Every operation ends with the switch drained and its frames accounted for.

mod attendance;
mod credit;
mod pacing;

use std::ops::Range;
use std::time::{Duration, Instant};

use attendance::{ABSENCE, Attendance};
use credit::Credit;
pub use pacing::Paced;

use crate::error::{Error, Result};
use crate::memif::Link;
use crate::traffic::{self, Destination, Source, Tally, Traffic, Usual};
use crate::{interrupt, leasing};

/// How long a switch may give no sign of life before the frames that it owes count as lost.
const PATIENCE: Duration = Duration::from_secs(10);
/// The time between greetings to a switch that does not forward yet.
const GREETING_INTERVAL: Duration = Duration::from_millis(25);

/// The outcome of offering as much as the switch takes.
#[derive(Debug, Default)]
pub struct Saturation {
    /// Time in which the generator had its core. Everything else here is of that time.
    pub present: Duration,
    pub frames: u64,
    pub mean_size: f64,
    /// Time in which the switch had run out of frames on a port.
    pub starved: Duration,
    /// The longest wait for any frame.
    pub longest_stall: Duration,
}

impl Saturation {
    pub fn rate(&self) -> f64 {
        self.frames as f64 / self.present.as_secs_f64()
    }
}

pub struct Generator {
    links: Vec<Link>,
    traffic: Traffic,
    source: Source,
    usual: Option<Usual>,
    tally: Tally,
    credit: Credit,
}

impl Generator {
    pub fn new(links: Vec<Link>, traffic: Traffic) -> Self {
        Self {
            links,
            traffic,
            source: Source::new(traffic, 1),
            usual: Usual::of(traffic),
            tally: Tally::default(),
            credit: Credit::default(),
        }
    }

    pub fn unplug_silent_port(&mut self) {
        self.links[self.traffic.loaded_ports()].unplug();
    }

    /// Gets leases for the first `hosts` hosts of the subscribers' port, and says how long it took.
    pub fn lease(&mut self, hosts: u32) -> Result<Duration> {
        let took = leasing::lease(&mut self.links, hosts)?;
        leasing::settle(&mut self.links);
        Ok(took)
    }

    /// Broadcasts from each loaded port's first host until the switch forwards it: to all other
    /// ports if it `floods`, otherwise to one.
    pub fn greet(&mut self, floods: bool) -> Result<()> {
        let loaded = self.traffic.loaded_ports();
        let copies = if floods { loaded as u64 } else { 1 };
        let start = Instant::now();
        for port in 0..loaded {
            loop {
                self.links[port].send(1, |head| self.source.greeting(port).write(head));
                if self.drain(copies, GREETING_INTERVAL)?.delivered == copies {
                    break;
                }
                if start.elapsed() > 3 * PATIENCE {
                    return Err(Error::Delivery("the switch forwards nothing".into()));
                }
            }
        }
        self.fence()
    }

    /// Waits for a unicast frame each way, and so for any greeting that was slow rather than lost.
    fn fence(&mut self) -> Result<()> {
        let loaded = self.traffic.loaded_ports();
        for port in 0..loaded {
            self.links[port].send(1, |head| self.source.learning_frame(port, 0).write(head));
            let arrival = interrupt::poll(PATIENCE, || {
                let mut arrived = false;
                self.links[port ^ 1]
                    .receive(|head, _| arrived |= head[..6] == traffic::address(port ^ 1, 0));
                Ok(arrived.then_some(()))
            });
            arrival?.ok_or_else(|| Error::Delivery("the switch forwards no unicast".into()))?;
        }
        for link in &mut self.links {
            link.receive(|_, _| ());
        }
        Ok(())
    }

    /// Sends one frame from each of the first `hosts` hosts of `ports`, and says how long the
    /// switch took to forward them all.
    pub fn teach(&mut self, ports: Range<usize>, hosts: u32) -> Result<Duration> {
        let start = Instant::now();
        let expected = ports.len() as u64 * u64::from(hosts);
        let mut untaught: Vec<(usize, Range<u32>)> = ports.map(|port| (port, 0..hosts)).collect();
        let mut progress = start;
        while untaught.iter().any(|(_, left)| !left.is_empty()) && progress.elapsed() < PATIENCE {
            interrupt::check()?;
            self.collect(|_, _| ());
            for (port, left) in &mut untaught {
                let (link, exit) = (&mut self.links[*port], self.traffic.partner(*port));
                let room = self.credit.room(link.queued(), 1, [exit].into_iter());
                let sent = link.send(room.min(left.len()), |head| {
                    let host = left.next().unwrap_or_default();
                    self.source.learning_frame(*port, host).write(head)
                });
                self.credit.expect(exit, sent);
                if sent > 0 {
                    progress = Instant::now();
                }
            }
        }
        self.drain(expected, PATIENCE)?.require(expected)?;
        Ok(start.elapsed())
    }

    /// Keeps the switch's queues filled until `done`, which is told the time so far. Fails unless
    /// every frame comes out where it belongs.
    pub fn saturate(&mut self, mut done: impl FnMut(Duration) -> bool) -> Result<Saturation> {
        let mut outcome = Saturation::default();
        let (mut sent, mut stall) = (0, Duration::ZERO);
        let start = Instant::now();
        let (mut before, mut was_absent) = (Duration::ZERO, false);
        let mut attendance = Attendance::new(start);
        while !done(before) {
            interrupt::check()?;
            let delivered = self.collect(|_, _| ());
            let mut starved = false;
            for port in 0..self.traffic.loaded_ports() {
                let queued = self.links[port].queued();
                starved |= queued == 0;
                sent += self.top_up(port, queued) as u64;
            }
            let now = start.elapsed();
            let turn = now - std::mem::replace(&mut before, now);
            let absent = turn > ABSENCE && attendance.has_lapsed();
            // What the switch did during an absence is found in that turn or the next.
            if !std::mem::replace(&mut was_absent, absent) && !absent {
                outcome.present += turn;
                outcome.frames += delivered;
                outcome.starved += if starved { turn } else { Duration::ZERO };
                stall += turn;
                outcome.longest_stall = outcome.longest_stall.max(stall);
            }
            if delivered > 0 {
                stall = Duration::ZERO;
            }
        }
        let expected = sent * self.traffic.copies();
        let tally = self.drain(expected, PATIENCE)?;
        tally.require(expected)?;
        if outcome.frames == 0 {
            // The switch only ever ran in our absence, as it does on a single core.
            (outcome.frames, outcome.present) = (expected, start.elapsed());
        }
        outcome.frames /= self.traffic.copies();
        outcome.mean_size = tally.bytes as f64 / tally.delivered as f64;
        Ok(outcome)
    }

    /// Adds load to a port that has `queued` frames, and says how many more.
    #[inline]
    fn top_up(&mut self, port: usize, queued: usize) -> usize {
        let (link, source, credit) = (&mut self.links[port], &mut self.source, &mut self.credit);
        let (destination, copies) = (self.traffic.destination, self.traffic.copies());
        let exits = match destination {
            Destination::Scattered | Destination::Broadcast => 0..self.traffic.ports(),
            _ => port ^ 1..(port ^ 1) + 1,
        };
        let exits = exits.filter(|exit| *exit != port);
        let count = credit.room(queued, copies, exits.clone());
        if destination == Destination::Scattered {
            return link.send(count, |head| {
                let length = source.write_next(port, head);
                credit.expect(traffic::destination_port(head), 1);
                length
            });
        }
        let sent = link.send(count, |head| source.write_next(port, head));
        exits.for_each(|exit| credit.expect(exit, sent));
        sent
    }

    /// Takes what has arrived, and says how many frames were delivered. Each is shown to `each`
    /// with its number.
    #[inline]
    fn collect(&mut self, mut each: impl FnMut(u64, &traffic::Head)) -> u64 {
        let (traffic, usual, tally) = (&self.traffic, self.usual, &mut self.tally);
        let start = tally.delivered;
        for (port, link) in self.links.iter_mut().enumerate() {
            let (before, mut matched) = (tally.delivered, 0);
            link.receive(|head, length| {
                if usual.is_some_and(|usual| usual.matches(port, head, length)) {
                    matched += 1;
                } else if !tally.record(traffic, port, head, length) {
                    return;
                }
                each(tally.delivered + matched, head);
            });
            if let Some(usual) = &usual {
                tally.record_usual(usual, matched);
            }
            (self.credit).arrived(port, (tally.delivered - before) as usize);
        }
        tally.delivered - start
    }

    /// Waits until `expected` frames have been delivered or none has come for `quiet`, and starts
    /// a new tally. A switch that has yet to take its frames is given longer.
    fn drain(&mut self, expected: u64, quiet: Duration) -> Result<Tally> {
        let mut progress = Instant::now();
        while self.tally.delivered < expected {
            interrupt::check()?;
            let waiting = self.links.iter().any(|link| link.queued() > 0);
            if self.collect(|_, _| ()) > 0 {
                progress = Instant::now();
            } else if progress.elapsed() > if waiting { PATIENCE } else { quiet } {
                break;
            }
            std::thread::yield_now();
        }
        // A flooded copy of the last frame may be just behind it.
        self.collect(|_, _| ());
        self.credit = Credit::default();
        Ok(std::mem::take(&mut self.tally))
    }
}
