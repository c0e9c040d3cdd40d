//! Goes through the client table a slice at a time: frees dead entries, and sends learning frames.

use std::time::Duration;

use swerve_dataplane::feature::rpr::{Header, Kind, MAX_LESSONS, Ring};
use swerve_dataplane::{Bridge, Host, Time};

use super::Outbox;

/// After a new map, the other stations get this long to purge their tables too.
const SETTLING: Duration = Duration::from_millis(50);
const SHORTEST_STEP: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(super) struct Upkeep {
    pub next_step: Time,
    pub learning_frames_sent: u64,
    next_slice: usize,
    /// Slices still to be visited since the latest purge.
    owed: usize,
}

impl Upkeep {
    pub fn handle_purge(&mut self, now: Time, ring: &Ring) {
        self.owed = ring.slices();
        self.next_step = self.next_step.min(now + SETTLING);
    }

    /// One pass takes the FNT interval, so that each own client is announced once in that time.
    pub fn handle_timeout(&mut self, now: Time, bridge: &Bridge, ring: &Ring, outbox: &mut Outbox) {
        if now < self.next_step {
            return;
        }
        let (settings, slice) = (bridge.settings(), self.next_slice);
        ring.sweep(slice, now, settings.ageing);
        let is_still_ours = |client: &Host| {
            let entry = bridge.entry(*client, now);
            entry.is_some_and(|entry| entry.port != ring.settings().west)
        };
        let clients: Vec<Host> = ring.own_clients(slice).filter(is_still_ours).collect();
        for clients in clients.chunks(MAX_LESSONS) {
            for (ringlet, ttl) in ring.map().flood_ways() {
                let header = Header::new(Kind::Learning, settings.address, ringlet, ttl);
                outbox.push_back((
                    ring.settings().exit(ringlet),
                    header.learning_frame(clients),
                ));
                self.learning_frames_sent += 1;
            }
        }

        self.next_slice = (slice + 1) % ring.slices();
        self.owed = self.owed.saturating_sub(1);
        let step = match self.owed {
            0 => ring.settings().fnt_interval(settings.ageing) / ring.slices() as u32,
            _ => Duration::ZERO,
        };
        self.next_step = now + step.max(SHORTEST_STEP);
    }
}
