//! When a message is sent: three times in quick succession, then every five seconds.

use std::time::Duration;

use swerve_dataplane::Time;
use swerve_dataplane::feature::erps::Raps;

const BURST: u8 = 3;
/// The standard allows 3.33 ms, which leaves room for a late timer.
const BURST_GAP: Duration = Duration::from_millis(2);
const PERIOD: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Announcer {
    message: Option<Raps>,
    next: Time,
    burst_left: u8,
    is_event: bool,
}

impl Announcer {
    /// Starts a burst if the message is new.
    pub fn set(&mut self, message: Option<Raps>, now: Time) {
        if self.message != message {
            self.start(message, now);
            self.is_event = false;
        }
    }

    /// Sends one burst, and no more.
    pub fn start(&mut self, message: Option<Raps>, now: Time) {
        *self = Self {
            message,
            next: now,
            burst_left: BURST,
            is_event: true,
        };
    }

    /// Sends one copy at that time, unless one is about to go anyway.
    pub fn repeat(&mut self, at: Time) {
        if self.burst_left == 0 {
            self.next = self.next.min(at);
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.message.map(|_| self.next)
    }

    /// The copy that is due. An event ends with its burst.
    pub fn poll(&mut self, now: Time) -> Option<Raps> {
        let message = self.message.filter(|_| now >= self.next)?;
        self.burst_left = self.burst_left.saturating_sub(1);
        self.next = now
            + if self.burst_left > 0 {
                BURST_GAP
            } else {
                PERIOD
            };
        self.message
            .take_if(|_| self.is_event && self.burst_left == 0);
        Some(message)
    }
}
