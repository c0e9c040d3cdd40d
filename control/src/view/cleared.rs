//! `clear counters`. It moves the zero of what `show` gives; the counters themselves, which
//! Prometheus reads, only ever rise.

use std::sync::{MutexGuard, PoisonError};

use swerve_dataplane::{PortId, PortSet};

use super::{CountersReport, Counts, Named, PortCounts, PortReport, View};

/// The counts at the last clearing.
#[derive(Default)]
pub(crate) struct Zeros {
    total: Option<Counts>,
    ports: Vec<PortCounts>,
}

impl View {
    /// The totals are cleared only along with all ports, so that their balance holds.
    pub(super) fn clear_counters(&self, port: Option<&str>) -> Result<(), String> {
        let mut zeros = self.zeros();
        let port = port
            .map(|name| self.config().port_named(name))
            .transpose()?;
        let now = self.counters();
        let is_meant = |counts: &PortCounts| port.is_none_or(|id| id == counts.id);
        zeros.ports.retain(|counts| !is_meant(counts));
        zeros.ports.extend(now.ports.into_iter().filter(is_meant));
        if port.is_none() {
            zeros.total = Some(now.total);
        }
        Ok(())
    }

    /// The next ports in these slots count from zero by themselves.
    pub(super) fn forget_zeros(&self, removed: PortSet) {
        (self.zeros().ports).retain(|counts| !removed.contains(counts.id));
    }

    pub(super) fn counters_since_clearing(&self) -> CountersReport {
        let (zeros, mut report) = (self.zeros(), self.counters());
        if let Some(zero) = &zeros.total {
            report.total.subtract(zero);
        }
        for port in &mut report.ports {
            if let Some(zero) = zeros.of(port.id) {
                port.counts.subtract(&zero.counts);
                subtract(&mut port.driver, &zero.driver);
            }
        }
        report
    }

    pub(super) fn since_clearing(&self, mut ports: Vec<PortReport>) -> Vec<PortReport> {
        let zeros = self.zeros();
        for port in &mut ports {
            if let Some(PortCounts { counts: zero, .. }) = zeros.of(port.id) {
                port.rx_frames = port.rx_frames.saturating_sub(zero.rx_frames);
                port.tx_frames = port.tx_frames.saturating_sub(zero.tx_frames);
                port.dropped = port.dropped.saturating_sub(zero.dropped);
            }
        }
        ports
    }

    fn zeros(&self) -> MutexGuard<'_, Zeros> {
        self.zeros.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Zeros {
    fn of(&self, port: PortId) -> Option<&PortCounts> {
        self.ports.iter().find(|counts| counts.id == port)
    }
}

impl Counts {
    fn subtract(&mut self, zero: &Self) {
        for (count, zero) in [
            (&mut self.rx_frames, zero.rx_frames),
            (&mut self.rx_bytes, zero.rx_bytes),
            (&mut self.tx_frames, zero.tx_frames),
            (&mut self.tx_bytes, zero.tx_bytes),
            (&mut self.dropped, zero.dropped),
        ] {
            *count = count.saturating_sub(zero);
        }
        subtract(&mut self.drops, &zero.drops);
        subtract(&mut self.events, &zero.events);
    }
}

/// Saturates, since a driver may reset its own counts.
fn subtract(counts: &mut Named, zeros: &Named) {
    for (count, zero) in counts.values_mut().zip(zeros.values()) {
        *count = count.saturating_sub(*zero);
    }
}
