//! Tells the control core of hosts on edge ports, once it has asked to be told.
//!
//! Workers queue those that they learn. A scan of the table finds the rest: those that were there
//! before, and those for which the queue had no room.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam::queue::ArrayQueue;

use super::Bridge;
use crate::{Host, Time};

const QUEUE: usize = 4096;
/// One call looks at up to so many runs of so many buckets: a few hundred microseconds' worth.
const RUNS: usize = 128;
const RUN: usize = 256;

pub(super) struct Arrivals {
    queue: ArrayQueue<Host>,
    has_missed_some: AtomicBool,
}

/// There should be one for a bridge, at most.
#[derive(Default)]
pub struct EdgeHostWatch {
    /// While a scan is under way.
    next_bucket: Option<usize>,
}

impl Bridge {
    #[inline]
    pub fn note_edge_host(&self, host: Host) {
        if let Some(arrivals) = self.arrivals.get()
            && arrivals.queue.push(host).is_err()
        {
            arrivals.has_missed_some.store(true, Relaxed);
        }
    }
}

impl EdgeHostWatch {
    /// Up to about `enough` hosts. Some may have been given before, or have gone again.
    pub fn poll(&mut self, bridge: &Bridge, now: Time, enough: usize) -> Vec<Host> {
        let arrivals = bridge.arrivals.get_or_init(|| Arrivals {
            queue: ArrayQueue::new(QUEUE.min(bridge.capacity())),
            has_missed_some: AtomicBool::new(true),
        });
        if self.next_bucket.is_none() && arrivals.has_missed_some.swap(false, Relaxed) {
            self.next_bucket = Some(0);
        }
        let mut hosts: Vec<_> = std::iter::from_fn(|| arrivals.queue.pop())
            .take(enough)
            .collect();
        let (table, at, mut records) = (&bridge.table, bridge.moment(now), hosts.len());
        for _ in 0..RUNS {
            let Some(start) = self.next_bucket.filter(|_| records < enough) else {
                break;
            };
            let end = table.bucket_count().min(start + RUN);
            for (host, record) in table.iter_in(start..end) {
                records += 1;
                hosts.extend((!record.is_core() && bridge.is_route(record, &at)).then_some(host));
            }
            self.next_bucket = Some(end).filter(|end| *end < table.bucket_count());
        }
        hosts
    }

    pub fn is_scanning(&self) -> bool {
        self.next_bucket.is_some()
    }
}
