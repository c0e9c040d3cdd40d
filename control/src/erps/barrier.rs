//! Waits until every worker has begun a new round, without holding up the control core.

use std::time::Duration;

use swerve_dataplane::{Time, WorkerBarrier};

use super::Context;

const FIRST_LOOK: Duration = Duration::from_micros(50);

pub struct BarrierWait {
    barrier: WorkerBarrier,
    pub since: Time,
    pub next_look: Time,
}

impl BarrierWait {
    pub fn raise(context: &mut Context, now: Time) -> Self {
        context.wake_workers = true;
        Self {
            barrier: context.bridge.raise_barrier(),
            since: now,
            next_look: now + FIRST_LOOK,
        }
    }

    /// Looks less and less often, so that a stalled worker does not keep the control core busy.
    pub fn is_complete(&mut self, context: &Context, now: Time) -> bool {
        self.next_look = now + FIRST_LOOK.max((now - self.since) / 4);
        context.bridge.is_passed(self.barrier)
    }
}
