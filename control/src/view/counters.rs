//! Frame counts and their balance, and the use of buffers, the table and workers.

use std::collections::BTreeMap;

use serde::Serialize;
use strum::IntoEnumIterator;
use swerve_dataplane::PortId;
use swerve_dataplane::counters::{Counter, Counters, DropReason, Event, PortCounters};

use super::View;

pub(crate) type Named = BTreeMap<&'static str, u64>;

type Pick<'a> = &'a dyn Fn(&PortCounters) -> &Counter;

/// The counts of one port, or of several together.
#[derive(Serialize)]
pub(crate) struct Counts {
    pub rx_frames: u64,
    pub rx_bytes: u64,
    pub tx_frames: u64,
    pub tx_bytes: u64,
    /// The sum of `drops`.
    pub dropped: u64,
    pub drops: Named,
    pub events: Named,
}

#[derive(Serialize)]
pub(crate) struct CountersReport {
    #[serde(flatten)]
    pub total: Counts,
    /// Frames held now, for a repair or for their turn on a packet ring.
    pub waiting: i64,
    /// Zero whenever no worker is in the middle of a burst.
    pub unaccounted: i64,
    /// The control core's frames that no worker had room for.
    pub control_unsent: u64,
    pub buffers: Use,
    pub table: Use,
    pub workers: Vec<WorkerReport>,
    pub ports: Vec<PortCounts>,
}

#[derive(Serialize)]
pub(crate) struct PortCounts {
    #[serde(skip)]
    pub id: PortId,
    pub name: String,
    #[serde(flatten)]
    pub counts: Counts,
    /// Frames that the device lost, outside the balance.
    pub driver: Named,
}

#[derive(Serialize)]
pub(crate) struct Use {
    pub in_use: usize,
    pub capacity: usize,
}

#[derive(Serialize)]
pub(crate) struct WorkerReport {
    pub core: Option<usize>,
    pub busy_seconds: f64,
    pub asleep_seconds: f64,
}

impl Counts {
    pub fn of(counters: &Counters, port: PortId) -> Self {
        Self::summed(&|pick| counters.sum(port, pick))
    }

    /// With those of removed ports, without which it would not balance.
    fn total(counters: &Counters) -> Self {
        Self::summed(&|pick| counters.total(pick))
    }

    fn summed(sum: &dyn Fn(Pick) -> u64) -> Self {
        let drops: Named = DropReason::iter()
            .map(|reason| (reason.into(), sum(&|port| port.dropped(reason))))
            .collect();
        Self {
            rx_frames: sum(&|port| &port.rx_frames),
            rx_bytes: sum(&|port| &port.rx_bytes),
            tx_frames: sum(&|port| &port.tx_frames),
            tx_bytes: sum(&|port| &port.tx_bytes),
            dropped: drops.values().sum(),
            drops,
            events: Event::iter()
                .map(|event| (event.into(), sum(&|port| port.event(event))))
                .collect(),
        }
    }

    fn event(&self, event: Event) -> u64 {
        self.events[<&str>::from(event)]
    }

    fn waiting(&self) -> i64 {
        difference(self.event(Event::Held), self.event(Event::Released))
    }

    fn unaccounted(&self) -> i64 {
        let came = self.rx_frames + self.event(Event::Copied) + self.event(Event::Originated);
        let went = self.tx_frames + self.dropped + self.event(Event::Consumed);
        difference(came, went) - self.waiting()
    }
}

/// Signed, since counters are not read at one instant.
fn difference(plus: u64, minus: u64) -> i64 {
    plus.wrapping_sub(minus).cast_signed()
}

impl View {
    pub(super) fn counters(&self) -> CountersReport {
        let (config, counters) = (self.config(), self.bridge.counters());
        let total = Counts::total(counters);
        let ports = config.ports_by_id().map(|(id, port)| {
            let driver = self.engine.driver_stats(id);
            PortCounts {
                id,
                name: port.name.clone(),
                counts: Counts::of(counters, id),
                driver: Named::from([
                    ("rx-missed", driver.rx_missed),
                    ("rx-error", driver.rx_errors),
                    ("rx-no-buffer", driver.rx_no_buffer),
                    ("tx-error", driver.tx_errors),
                ]),
            }
        });
        let workers = self.engine.workers().into_iter().map(|load| WorkerReport {
            core: load.core,
            busy_seconds: load.busy.as_secs_f64(),
            asleep_seconds: load.asleep.as_secs_f64(),
        });
        let pools = self.engine.pools();
        CountersReport {
            waiting: total.waiting(),
            unaccounted: total.unaccounted(),
            total,
            control_unsent: self.engine.unsent(),
            buffers: Use {
                in_use: pools.iter().map(|pool| pool.in_use as usize).sum(),
                capacity: pools.iter().map(|pool| pool.size as usize).sum(),
            },
            table: Use {
                in_use: self.bridge.occupancy(),
                capacity: self.bridge.capacity(),
            },
            workers: workers.collect(),
            ports: ports.collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_balance_spans_workers_and_ports_and_shows_a_lost_frame() {
        let counters = Counters::new(2, 2);
        let (first, second) = (counters.of_worker(0), counters.of_worker(1));
        first[0].rx_frames.add(100);
        second[1].event(Event::Copied).add(20);
        second[0].event(Event::Originated).add(3);
        first[1].tx_frames.add(110);
        first[0].dropped(DropReason::Runt).add(4);
        second[1].dropped(DropReason::TxFull).add(2);
        first[0].event(Event::Consumed).add(1);
        first[0].event(Event::Held).add(9);
        first[0].event(Event::Released).add(3);
        let counts = Counts::total(&counters);
        assert_eq!(
            (counts.dropped, counts.waiting(), counts.unaccounted()),
            (6, 6, 0)
        );

        second[1].rx_frames.add(1);
        assert_eq!(Counts::total(&counters).unaccounted(), 1);
    }
}
