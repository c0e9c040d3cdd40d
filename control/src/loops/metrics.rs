//! The metrics of faults behind ports.

use strum::IntoEnumIterator;

use super::{FaultStatus, PortFault};
use crate::exporter::{Families, Sample};

/// Each status with its port's name.
pub(crate) fn add<'a>(out: &mut Families, ports: impl Iterator<Item = (&'a str, FaultStatus)>) {
    let (mut present, mut begun) = (Vec::new(), Vec::new());
    for (port, status) in ports {
        for fault in PortFault::iter() {
            let label = |sample: Sample| sample.with("port", port).with("fault", fault);
            present.push(label(Sample::new(status.fault == Some(fault))));
            begun.push(label(Sample::new(status.count(fault))));
        }
    }
    let help = "Whether there is a loop, an echo or a guarded BPDU behind the port.";
    out.gauge("port_fault", help, present);
    out.counter("port_faults_total", "Times that such a fault began.", begun);
}
