//! Tells the control core of hosts on edge ports, once it has asked to be told.
//!
//! Workers queue those that they learn. A scan of the table finds the rest: those that were there
//! before, and those for which the queue had no room.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::bridge::BridgeState;
use crate::queue::WorkerQueues;
use crate::{Host, Time};

/// For each worker.
const QUEUE: usize = 4096;
/// One call looks at up to so many runs of so many buckets: a few hundred microseconds' worth.
const RUNS: usize = 128;
const RUN: usize = 256;

#[derive(Default)]
pub(crate) struct EdgeHosts(OnceLock<Arrivals>);

struct Arrivals {
    /// The first is for threads that are not workers.
    queue: WorkerQueues<Host>,
    has_missed_some: AtomicBool,
}

/// There should be one for a bridge, at most.
#[derive(Default)]
pub struct EdgeHostWatch {
    /// While a scan is under way.
    next_bucket: Option<usize>,
}

impl EdgeHosts {
    #[inline]
    pub(super) fn note(&self, worker: Option<usize>, host: Host) {
        if let Some(arrivals) = self.0.get()
            && !arrivals
                .queue
                .push(worker.map_or(0, |worker| worker + 1), host)
        {
            arrivals.has_missed_some.store(true, Relaxed);
        }
    }
}

impl EdgeHostWatch {
    pub(crate) fn take(
        &mut self,
        bridge: &BridgeState,
        noted: &EdgeHosts,
        now: Time,
        enough: usize,
    ) -> Vec<Host> {
        let arrivals = noted.0.get_or_init(|| Arrivals {
            queue: WorkerQueues::new(
                bridge.counters.workers() + 1,
                QUEUE.min(bridge.table.capacity()),
            ),
            has_missed_some: AtomicBool::new(true),
        });
        if self.next_bucket.is_none() && arrivals.has_missed_some.swap(false, Relaxed) {
            self.next_bucket = Some(0);
        }
        let mut hosts: Vec<_> = std::iter::from_fn(|| arrivals.queue.pop())
            .take(enough)
            .collect();
        let (table, at, mut entries) = (&bridge.table, bridge.moment(now), hosts.len());
        for _ in 0..RUNS {
            let Some(start) = self.next_bucket.filter(|_| entries < enough) else {
                break;
            };
            let end = table.bucket_count().min(start + RUN);
            for (host, entry) in table.iter_in(start..end) {
                entries += 1;
                hosts.extend(
                    (!entry.is_core() && bridge.is_route(host.vlan(), entry, &at)).then_some(host),
                );
            }
            self.next_bucket = Some(end).filter(|end| *end < table.bucket_count());
        }
        hosts
    }

    pub fn is_scanning(&self) -> bool {
        self.next_bucket.is_some()
    }
}
