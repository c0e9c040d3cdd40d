//! Waits until every worker has begun a new round, without holding up the control core.

use std::time::Duration;

use swerve_dataplane::Time;
use swerve_dataplane::erps::RollCall;

use super::Context;

const FIRST_LOOK: Duration = Duration::from_micros(50);

pub struct WorkerBarrier {
    call: RollCall,
    pub since: Time,
    pub next_look: Time,
}

impl WorkerBarrier {
    pub fn raise(context: &mut Context, now: Time) -> Self {
        context.wake_workers = true;
        Self {
            call: context.bridge.call_roll(),
            since: now,
            next_look: now + FIRST_LOOK,
        }
    }

    /// Looks less and less often, so that a stalled worker does not keep the control core busy.
    pub fn is_complete(&mut self, context: &Context, now: Time) -> bool {
        self.next_look = now + FIRST_LOOK.max((now - self.since) / 4);
        context.bridge.has_answered(self.call)
    }
}
