//! Runs many seeded scenarios on all cores, and sums them up.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::Serialize;
use swerve_control::mesh::Fallbacks;

use super::{Ledger, Scenario, SimError, Violation};

/// A campaign stops after this many failing scenarios.
const MAX_FAILURES: usize = 20;

#[derive(Debug, Default, Serialize)]
pub struct Campaign {
    pub scenarios: u64,
    /// Frames that should have reached a host had nothing failed, and how many did not.
    pub frames: u64,
    pub lost: u64,
    pub repairs: u64,
    pub cooperative: u64,
    pub fallbacks: Fallbacks,
    pub returned: u64,
    pub ledger: Ledger,
    pub failures: Vec<Failure>,
}

#[derive(Debug, Serialize)]
pub struct Failure {
    pub seed: u64,
    #[serde(flatten)]
    pub violation: Violation,
}

impl Campaign {
    pub fn run(seeds: Range<u64>, make: impl Fn(u64) -> Scenario + Sync) -> Result<Self, SimError> {
        let (next, total) = (AtomicU64::new(seeds.start), Mutex::new(Self::default()));
        let run_some = || loop {
            let seed = next.fetch_add(1, Relaxed);
            if !seeds.contains(&seed) {
                return Ok(());
            }
            let scenario = make(seed);
            let (outcome, ledger) = scenario.run_with_ledger()?;
            let mut total = total
                .lock()
                .unwrap_or_else(|poisoned| poisoned.into_inner());
            total.scenarios += 1;
            total.ledger += ledger;
            if scenario.conditions.scans.is_empty() {
                total.frames += outcome.flows.iter().map(|flow| flow.sent).sum::<u64>();
                total.lost += outcome.flows.iter().map(|flow| flow.lost).sum::<u64>();
            }
            total.repairs += outcome.repairs;
            total.cooperative += outcome.cooperative;
            total.fallbacks = total.fallbacks + outcome.fallbacks;
            total.returned += outcome.returned;
            total.failures.extend(
                outcome
                    .violations
                    .into_iter()
                    .take(1)
                    .map(|violation| Failure { seed, violation }),
            );
            if total.failures.len() >= MAX_FAILURES {
                return Ok(());
            }
        };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..cores).map(|_| scope.spawn(run_some)).collect();
            let mut ends = threads.into_iter().map(|thread| thread.join());
            ends.try_for_each(|end| -> Result<(), SimError> {
                end.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })?;
        let mut total = total
            .into_inner()
            .unwrap_or_else(|poisoned| poisoned.into_inner());
        total.failures.sort_by_key(|failure| failure.seed);
        Ok(total)
    }
}
