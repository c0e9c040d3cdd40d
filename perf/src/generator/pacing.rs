//! Load at a fixed rate, and the latency of its frames.

use std::time::{Duration, Instant};

use super::Generator;
use super::credit::BATCH;
use crate::error::Result;
use crate::{interrupt, traffic};

/// How long frames may take to come out of a switch that has taken them, where loss is expected
/// (RFC 2544, section 23).
const SETTLING: Duration = Duration::from_secs(2);
/// One frame in so many is timed: a prime, so that every place in a burst has its turn.
const TIMED_EVERY: u64 = 61;
/// The most latencies kept from one trial.
const MAX_LATENCIES: usize = 1 << 22;

/// The outcome of offering a fixed rate.
pub struct Paced {
    /// Frames a second really offered, which is less than asked if the generator was held up.
    pub rate: f64,
    pub offered: u64,
    pub lost: u64,
    /// Nanoseconds from entering one ring to being read from the other.
    pub latencies: Vec<u32>,
}

impl Generator {
    /// Offers `rate` frames a second, all ports together. As on a NIC, a frame that finds the ring
    /// full is lost.
    pub fn pace(&mut self, rate: f64, span: Duration) -> Result<Paced> {
        let mut latencies = Vec::with_capacity(MAX_LATENCIES);
        let (mut offered, mut sent, mut owed) = (0, 0, 0.0);
        let loaded = self.traffic.loaded_ports();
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
            owed += (now - std::mem::replace(&mut before, now)) as f64 * rate / loaded as f64 / 1e9;
            // Making up for an absence in one burst would blame the switch for our delay.
            owed = owed.min(4.0 * BATCH as f64);
            let due = owed as usize;
            owed -= due as f64;
            if due > 0 {
                for port in 0..loaded {
                    offered += due as u64;
                    sent += self.links[port].send(due, |head| {
                        let length = self.source.write_next(port, head);
                        traffic::set_stamp(head, now);
                        length
                    }) as u64;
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
}
