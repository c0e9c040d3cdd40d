//! Notices an address that keeps moving between ports: a loop outside the mesh, or two hosts with
//! one address. It only warns. The address goes on moving, as a virtual router's must.

use std::collections::HashMap;
use std::time::Duration;

use swerve_dataplane::{Host, Limiter, PortId, PortSet, Report, Time};

use crate::exporter::{Families, Sample};
use crate::protocol::{Event, PortNames, Protocol};

/// So many moves within the window are a flap.
const MOVES: u32 = 5;
const WINDOW: Duration = Duration::from_secs(10);
/// The least time between two warnings about one address.
const QUIET: Duration = Duration::from_secs(60);
const WARNINGS_PER_SECOND: u32 = 1;
const MAX_WATCHED: usize = 4096;

#[derive(Default)]
struct Mover {
    window_ends: Time,
    moves: u32,
    ports: PortSet,
    quiet_until: Time,
}

pub(crate) struct Flaps {
    names: PortNames,
    movers: HashMap<Host, Mover>,
    next_sweep: Time,
    warnings: Limiter,
    /// Windows in which an address flapped, whether or not a warning said so.
    pub count: u64,
}

impl Flaps {
    pub fn new(names: PortNames) -> Self {
        Self {
            names,
            movers: HashMap::new(),
            next_sweep: Time::ZERO,
            warnings: Limiter::default(),
            count: 0,
        }
    }

    fn handle_move(&mut self, now: Time, host: Host, between: [PortId; 2]) {
        let Some(ports) = self.note(now, host, between) else {
            return;
        };
        let ports: Vec<_> = ports.iter().map(|id| self.names.of(id)).collect();
        tracing::warn!(
            address = %host.address(),
            vlan = host.vlan().id(),
            ?ports,
            "an address is flapping; look for a loop behind these ports, or two hosts that share it"
        );
    }

    /// The ports to warn of, if a warning is due.
    fn note(&mut self, now: Time, host: Host, between: [PortId; 2]) -> Option<PortSet> {
        if now >= self.next_sweep {
            (self.movers).retain(|_, mover| now < mover.window_ends.max(mover.quiet_until));
            self.next_sweep = now + WINDOW;
        }
        if self.movers.len() == MAX_WATCHED && !self.movers.contains_key(&host) {
            return None;
        }
        let mover = self.movers.entry(host).or_default();
        if now >= mover.window_ends {
            (mover.window_ends, mover.moves, mover.ports) = (now + WINDOW, 0, PortSet::EMPTY);
        }
        mover.moves += 1;
        mover.ports = mover.ports | PortSet::from_iter(between);
        self.count += u64::from(mover.moves == MOVES);
        let is_due = mover.moves >= MOVES && now >= mover.quiet_until;
        (is_due && self.warnings.allow(now, WARNINGS_PER_SECOND)).then(|| {
            mover.quiet_until = now + QUIET;
            mover.ports
        })
    }
}

impl Protocol for Flaps {
    fn handle(&mut self, now: Time, event: Event) {
        match event {
            Event::Report(Report::Moved { host, from, to }) => {
                self.handle_move(now, host, [from, to])
            }
            Event::Changed(change) => {
                (self.movers).retain(|_, mover| (mover.ports & change.removed).is_empty());
            }
            _ => {}
        }
    }
}

pub(crate) fn add_metrics(out: &mut Families, flaps: u64) {
    let flaps = [Sample::new(flaps)];
    out.counter("mac_flaps_total", "Times that an address flapped.", flaps);
}

#[cfg(test)]
mod tests {
    use swerve_dataplane::{MacAddress, Vlan};

    use super::*;

    /// Moves `hosts` addresses in turn, one every `step` milliseconds for two minutes.
    /// Returns the seconds at which warnings came, and the count of flaps.
    fn run(hosts: u64, step: usize) -> (Vec<u64>, u64) {
        let mut flaps = Flaps::new(PortNames::default());
        let between = [0, 2].map(|index| PortId::new(index).unwrap());
        let warned = (0..120_000).step_by(step).filter(|millis| {
            let [.., high, low] = (millis / step as u64 % hosts).to_be_bytes();
            let host = Host::new(Vlan::DEFAULT, MacAddress([2, 0, 0, 0, high, low]));
            let ports = flaps.note(Time::from_nanos(millis * 1_000_000), host, between);
            assert!(flaps.movers.len() <= MAX_WATCHED);
            assert!(ports.is_none_or(|ports| ports.iter().eq(between)));
            ports.is_some()
        });
        (warned.map(|millis| millis / 1000).collect(), flaps.count)
    }

    #[test]
    fn one_address_is_named_once_a_minute_and_counted_in_every_window() {
        assert_eq!(run(1, 1000), (vec![4, 64], 12));
    }

    #[test]
    fn hosts_that_merely_roam_are_not_flapping() {
        assert_eq!(run(1, 2500), (vec![], 0));
        assert_eq!(run(60_000, 1), (vec![], 0));
    }

    #[test]
    fn many_addresses_cannot_flood_the_log() {
        let (warned, count) = run(500, 1);
        assert!((100..=121).contains(&warned.len()), "{warned:?}");
        assert_eq!(count, 500 * 12);
    }
}
