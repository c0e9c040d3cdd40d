//! How far a port goes on the word of hellos that may be stray or forged.

use std::time::Duration;

use swerve_dataplane::Time;

use crate::mesh::Config;

/// How long after its last hello a newcomer that has not answered is given up.
const TRIAL_TIME: Duration = Duration::from_secs(1);
/// Hellos that name our session. One could be forged from a hello that we sent to hosts.
const ANSWERS: u8 = 2;
/// The least time between answers to refused hellos, or two ports would answer each other for ever.
const ANSWER_PAUSE: Duration = Duration::from_millis(20);

/// A port has stopped serving hosts for a newcomer. A switch answers at once, and more than once.
/// Whatever does not is forgotten soon, whichever interval it claims, and the port listens afresh.
#[derive(Clone, Copy)]
pub struct Trial {
    pub until: Time,
    answers: u8,
}

impl Trial {
    pub fn new(now: Time) -> Self {
        Self {
            until: now + TRIAL_TIME,
            answers: 0,
        }
    }

    /// `None` once the newcomer has shown itself a switch.
    pub fn after_hello(self, now: Time, hears_us: bool) -> Option<Self> {
        let answers = self.answers + u8::from(hears_us);
        (answers < ANSWERS).then(|| Self {
            answers,
            ..Self::new(now)
        })
    }
}

/// Hellos that have failed the check of a key.
#[derive(Default)]
pub struct Refused {
    /// No neighbour's hello has passed since. Its hellos, then, are not just crowded out by data.
    pub is_latest: bool,
    on_link_until: Time,
    next_answer: Time,
}

impl Refused {
    pub fn note_direct(&mut self, now: Time, dead_time: Duration) {
        self.on_link_until = now + dead_time.max(TRIAL_TIME);
    }

    /// Whether their sender is at the cable's end. Direct hellos then keep its port closed.
    pub fn is_on_link(&self, now: Time) -> bool {
        now < self.on_link_until
    }

    /// Those hellos must come well within its trial of us.
    pub fn shorten(&self, now: Time, interval: Duration, config: &Config) -> Duration {
        match self.is_on_link(now) {
            true => interval.min(config.hello).min(TRIAL_TIME / 4),
            false => interval,
        }
    }

    pub fn may_answer(&mut self, now: Time) -> bool {
        let may = now >= self.next_answer;
        if may {
            self.next_answer = now + ANSWER_PAUSE;
        }
        may
    }
}
