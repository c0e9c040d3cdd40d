//! Tells the control core when every worker obeys a change.

use std::sync::atomic::{AtomicU64, Ordering::*};

use crossbeam::utils::CachePadded;

/// A point in time that every worker is asked to pass. Sleeping ones must be woken.
#[derive(Clone, Copy, Debug)]
pub struct WorkerBarrier(u64);

pub(crate) struct Versions {
    /// Raised whenever the workers' views go out of date.
    newest: CachePadded<AtomicU64>,
    /// For each worker, the version with which it began its latest round.
    workers: Box<[CachePadded<AtomicU64>]>,
}

impl Versions {
    pub fn new(workers: usize) -> Self {
        Self {
            newest: CachePadded::default(),
            workers: (0..workers).map(|_| CachePadded::default()).collect(),
        }
    }

    #[inline]
    pub fn newest(&self) -> u64 {
        self.newest.load(Acquire)
    }

    /// Makes every worker copy the shared state again.
    pub fn raise(&self) -> WorkerBarrier {
        WorkerBarrier(self.newest.fetch_add(1, AcqRel) + 1)
    }

    /// The worker has finished with every frame that it decided under an earlier version.
    #[inline]
    pub fn pass(&self, worker: usize, version: u64) {
        self.workers[worker].store(version, Release);
    }

    /// Whether every worker has begun a round since then, and so obeys all that came before.
    pub fn have_passed(&self, barrier: WorkerBarrier) -> bool {
        (self.workers.iter()).all(|version| version.load(Acquire) >= barrier.0)
    }
}
