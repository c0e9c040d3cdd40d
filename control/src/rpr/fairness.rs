//! Shares one ringlet's outgoing span between this station and those upstream.
//!
//! Transit goes first, so a busy ring would starve the station. When its span is full, the station
//! names one fair rate for all who use the span, itself included, and steers that rate until the
//! span is just short of full. Keepalives carry it upstream, with the lower rates of later spans.

use std::time::Duration;

use swerve_dataplane::Time;
use swerve_dataplane::feature::rpr::{Choke, Load, MAX_CHOKES, Shaper};

/// Shares of the span's rate: the load to aim at, and that at which frames are being held back.
const TARGET: f64 = 0.97;
const FULL: f64 = 0.985;
/// Transit alone above this share comes from a faster span, and not from uneven sampling.
const OVERRUN: f64 = 1.05;
const LEAST_SHARE: f64 = 1.0 / 1024.0;
/// The part of the error that one step corrects, and the most that a step raises the rate by.
const GAIN: f64 = 0.5;
const STEEPEST_RISE: f64 = 1.25;
/// A full span hides how much more is waiting upstream, so its error looks small. While it stays
/// full, each step may leave this much of what the last could, down to the steepest fall.
const QUICKENING: f64 = 0.85;
const STEEPEST_FALL: f64 = 0.5;
/// A sample must outlast the way round the ring and back, and hold enough frames to mean much.
const SAMPLE: Duration = Duration::from_millis(4);
const SAMPLE_PER_STATION: Duration = Duration::from_micros(500);
const SAMPLE_BITS: f64 = 128e3;
const IDLE_SAMPLE: Duration = Duration::from_millis(25);

#[derive(Default)]
pub(super) struct Fairness {
    /// In kilobits a second, as all rates are. Without one, nothing is measured here.
    pub span_rate: Option<u32>,
    /// While the span is congested.
    pub fair_rate: Option<u32>,
    pub downstream: Vec<Choke>,
    /// While the span is full, the part of the rate that the next step may cut it to.
    fall: Option<f64>,
    load: Load,
    sampled: Time,
    next_sample: Time,
}

impl Fairness {
    pub fn set_span_rate(&mut self, rate: Option<u32>, shaper: &Shaper) {
        if std::mem::replace(&mut self.span_rate, rate) != rate {
            (self.fair_rate, self.fall) = (None, None);
            shaper.set_span_rate(rate.unwrap_or(0));
            self.apply(shaper);
        }
    }

    /// True if this changes what is advertised.
    pub fn set_downstream(&mut self, chokes: Vec<Choke>, shaper: &Shaper) -> bool {
        let is_news = self.downstream != chokes;
        if is_news {
            self.downstream = chokes;
            self.apply(shaper);
        }
        is_news
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.span_rate.map(|_| self.next_sample)
    }

    /// Takes a sample if one is due, on a ring with so many other stations. True if the rate changes.
    pub fn handle_timeout(&mut self, now: Time, others: usize, shaper: &Shaper) -> bool {
        let Some(span) = self.span_rate.filter(|_| now >= self.next_sample) else {
            return false;
        };
        let (load, span) = (shaper.load(), f64::from(span));
        let before = std::mem::replace(&mut self.load, load);
        let elapsed = now - std::mem::replace(&mut self.sampled, now);
        let capacity = span * 125.0 * elapsed.as_secs_f64();
        let share = |pick: fn(&Load) -> u64| (pick(&load) - pick(&before)) as f64 / capacity;
        let fair = self.next_share(
            self.fair_rate.map(|rate| f64::from(rate) / span),
            [
                share(|it| it.transit),
                share(|it| it.added),
                share(|it| it.offered),
            ],
        );

        let sample = (SAMPLE + SAMPLE_PER_STATION * others as u32)
            .max(Duration::from_secs_f64(SAMPLE_BITS / 1e3 / span));
        let is_idle = load == before && fair.is_none();
        self.next_sample = now
            + if is_idle {
                sample.max(IDLE_SAMPLE)
            } else {
                sample
            };
        let rate = fair.map(|share| (share * span).ceil() as u32);
        let is_news = std::mem::replace(&mut self.fair_rate, rate) != rate;
        self.apply(shaper);
        is_news
    }

    /// The chokes as the station upstream sees them, each lower than the one before. Those beyond
    /// the farthest station matter to no frame, and so none goes round for ever. For that, the
    /// lowest keeps its own distance when it takes another's place in a full list.
    pub fn advertisement(&self, others: usize) -> Vec<Choke> {
        let own = self.fair_rate.map(|kilobits| Choke { hops: 0, kilobits });
        let mut chokes: Vec<Choke> = Vec::new();
        for Choke { hops, kilobits } in own.into_iter().chain(self.downstream.iter().copied()) {
            let (hops, is_full) = (hops.saturating_add(1), chokes.len() == MAX_CHOKES);
            match chokes.last_mut() {
                _ if usize::from(hops) >= others => break,
                Some(last) if last.kilobits <= kilobits => {}
                Some(last) if is_full => *last = Choke { hops, kilobits },
                _ => chokes.push(Choke { hops, kilobits }),
            }
        }
        chokes
    }

    fn apply(&self, shaper: &Shaper) {
        shaper.set_fair_rates(self.fair_rate.unwrap_or(0), &self.downstream);
    }

    /// The next fair rate, if the span is congested. All are shares of the span's rate.
    fn next_share(
        &mut self,
        fair: Option<f64>,
        [transit, added, offered]: [f64; 3],
    ) -> Option<f64> {
        let is_full = transit + added > FULL;
        let is_contested = transit > 0.0 && offered > 0.0 || transit > OVERRUN;
        let fall = self.fall.take();
        let fair = fair.or((is_full && is_contested).then_some(1.0))?;
        // On a full span, what the station got is less than what it is due.
        let due = added.max(offered.min(fair));
        let own = if is_full { due } else { added };
        let mut step = (1.0 + GAIN * (TARGET / (transit + own) - 1.0)).min(STEEPEST_RISE);
        if is_full {
            // The less of its due the station gets, the farther the rate may be from the right one.
            let served = if due > 0.0 { added / due } else { 0.0 };
            let fall = fall.unwrap_or(1.0);
            step = step.min(fall.max(served));
            self.fall = Some((fall * QUICKENING).max(STEEPEST_FALL));
        }
        Some((fair * step).max(LEAST_SHARE)).filter(|fair| *fair < 1.0)
    }
}
