//! Drives three memif links from one thread: teaches the switch its hosts, offers load, and counts
//! what comes out. Every operation ends with the switch drained and its frames accounted for.

use std::ops::Range;
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::memif::{Link, SLOTS};
use crate::traffic::{self, LOADED, SILENT, Source, Tally, Traffic};
use crate::{interrupt, leasing};

/// The most frames queued on a port at full load, counting each copy to be made. A turn of the loop
/// can see two windows and a burst come out by one ring. They fit, so nothing is lost if the
/// generator is held up.
const WINDOW: usize = SLOTS / 2 - 128;
/// The fewest frames worth taking a ring's index from the switch's cache for.
const BATCH: usize = 32;
/// The shortest loss of the generator's core that is noticed.
const ABSENCE: Duration = Duration::from_micros(100);
/// How long a switch may give no sign of life before the frames that it owes count as lost.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long frames may take to come out of a switch that has taken them, where loss is expected
/// (RFC 2544, section 23).
const SETTLING: Duration = Duration::from_secs(2);
/// The time between greetings to a switch that does not forward yet.
const GREETING_INTERVAL: Duration = Duration::from_millis(25);
/// One frame in so many is timed: a prime, so that every place in a burst has its turn.
const TIMED_EVERY: u64 = 61;
/// The most latencies kept from one trial.
const MAX_LATENCIES: usize = 1 << 22;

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

/// The outcome of offering a fixed rate.
pub struct Paced {
    /// Frames a second really offered, which is less than asked if the generator was held up.
    pub rate: f64,
    pub offered: u64,
    pub lost: u64,
    /// Nanoseconds from entering one ring to being read from the other.
    pub latencies: Vec<u32>,
}

pub struct Generator {
    links: Vec<Link>,
    traffic: Traffic,
    source: Source,
    tally: Tally,
}

impl Generator {
    pub fn new(links: Vec<Link>, traffic: Traffic) -> Self {
        Self {
            links,
            traffic,
            source: Source::new(traffic, 1),
            tally: Tally::default(),
        }
    }

    pub fn unplug_silent_port(&mut self) {
        self.links[SILENT].unplug();
    }

    /// Gets leases for the first `hosts` hosts of the subscribers' port, and says how long it took.
    pub fn lease(&mut self, hosts: u32) -> Result<Duration> {
        let took = leasing::lease(&mut self.links, hosts)?;
        leasing::settle(&mut self.links);
        Ok(took)
    }

    /// Broadcasts from each loaded port's first host until the switch forwards it: to both other
    /// ports if it `floods`, otherwise to one.
    pub fn greet(&mut self, floods: bool) -> Result<()> {
        let copies = 1 + u64::from(floods);
        let start = Instant::now();
        for port in LOADED {
            loop {
                self.links[port].send(1, || self.source.greeting(port));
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
        for port in LOADED {
            self.links[port].send(1, || self.source.learning_frame(port, 0));
            let arrival = interrupt::poll(PATIENCE, || {
                let mut arrived = false;
                self.links[port ^ 1]
                    .receive(|head, _| arrived |= head[..6] == traffic::address(port ^ 1, 0));
                Ok(arrived.then_some(()))
            });
            arrival?.ok_or_else(|| Error::Delivery("the switch forwards no unicast".into()))?;
        }
        self.links[SILENT].receive(|_, _| ());
        Ok(())
    }

    /// Sends one frame from each of the first `hosts` hosts of `ports`, and says how long the
    /// switch took to forward them all.
    pub fn teach(&mut self, ports: &[usize], hosts: u32) -> Result<Duration> {
        let start = Instant::now();
        let mut untaught: Vec<(usize, Range<u32>)> =
            ports.iter().map(|port| (*port, 0..hosts)).collect();
        let mut progress = start;
        while untaught.iter().any(|(_, left)| !left.is_empty()) && progress.elapsed() < PATIENCE {
            interrupt::check()?;
            self.collect(|_, _| ());
            for (port, left) in &mut untaught {
                let link = &mut self.links[*port];
                let count = room(link.queued(), 1).min(left.len());
                let learning_frame = || {
                    self.source
                        .learning_frame(*port, left.next().unwrap_or_default())
                };
                if link.send(count, learning_frame) > 0 {
                    progress = Instant::now();
                }
            }
        }
        let expected = ports.len() as u64 * u64::from(hosts);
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
            for port in LOADED {
                let link = &mut self.links[port];
                let queued = link.queued();
                starved |= queued == 0;
                sent += link.send(room(queued, self.traffic.copies()), || {
                    self.source.next(port)
                }) as u64;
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

    /// Offers `rate` frames a second, both ports together. As on a NIC, a frame that finds the ring
    /// full is lost.
    pub fn pace(&mut self, rate: f64, span: Duration) -> Result<Paced> {
        let mut latencies = Vec::with_capacity(MAX_LATENCIES);
        let (mut offered, mut sent, mut credit) = (0, 0, 0.0);
        let start = Instant::now();
        let nanos = || start.elapsed().as_nanos() as u64;
        let mut before = 0;
        while u128::from(before) < span.as_nanos() {
            interrupt::check()?;
            self.collect(|number, head| {
                if number % TIMED_EVERY == 0 && latencies.len() < MAX_LATENCIES {
                    let latency = nanos().saturating_sub(traffic::stamp(head));
                    latencies.push(u32::try_from(latency).unwrap_or(u32::MAX));
                }
            });
            let now = nanos();
            credit += (now - std::mem::replace(&mut before, now)) as f64 * rate / 2e9;
            // Making up for an absence in one burst would blame the switch for our delay.
            credit = credit.min(4.0 * BATCH as f64);
            let due = credit as usize;
            credit -= due as f64;
            if due > 0 {
                for port in LOADED {
                    offered += due as u64;
                    sent +=
                        self.links[port].send(due, || self.source.next(port).stamped(now)) as u64;
                }
            }
        }
        let lost = self.drain(sent, SETTLING)?.missing(offered)?;
        Ok(Paced {
            rate: offered as f64 / span.as_secs_f64(),
            offered,
            lost,
            latencies,
        })
    }

    /// Takes what has arrived, and says how many frames were delivered. Each is shown to `each`
    /// with its number.
    #[inline]
    fn collect(&mut self, mut each: impl FnMut(u64, &traffic::Head)) -> u64 {
        let mut tally = self.tally;
        for (port, link) in self.links.iter_mut().enumerate() {
            link.receive(|head, length| {
                if tally.record(&self.traffic, port, head, length) {
                    each(tally.delivered, head);
                }
            });
        }
        tally.delivered - std::mem::replace(&mut self.tally, tally).delivered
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
        Ok(std::mem::take(&mut self.tally))
    }
}

/// How many frames to add to a port that has `queued`, if each comes out as `copies`.
fn room(queued: usize, copies: u64) -> usize {
    (WINDOW / copies as usize).saturating_sub(queued) / BATCH * BATCH
}

/// Tells a turn of the loop that was slow from one in which something else had the core.
struct Attendance {
    start: Instant,
    ran_before: Duration,
    missed: Duration,
}

impl Attendance {
    fn new(start: Instant) -> Self {
        Self {
            start,
            ran_before: crate::machine::thread_time(),
            missed: Duration::ZERO,
        }
    }

    /// Whether this thread has been off its core since it last asked. Costs a system call.
    fn has_lapsed(&mut self) -> bool {
        let ran = crate::machine::thread_time().saturating_sub(self.ran_before);
        let missed = self.start.elapsed().saturating_sub(ran);
        missed > std::mem::replace(&mut self.missed, missed) + ABSENCE / 2
    }
}
