//! A line on standard error for each step of a run, to find out how a promise was broken.

use std::fmt::Arguments;
use std::io::Write as _;

use strum::IntoEnumIterator;
use swerve_control::mesh::subject_of;
use swerve_dataplane::counters::DropReason;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Buffer, PortId};

use super::frame::Frame;
use super::network::Network;

impl Network<'_> {
    pub fn trace(&self, line: Arguments) {
        let at = self.now.as_secs_f64() - self.zero.as_secs_f64();
        if self.conditions.trace {
            // A reader that has gone away does not change the verdict.
            let _ = writeln!(std::io::stderr(), "{at:>10.6} {line}");
        }
    }

    pub fn trace_frame(&self, switch: usize, verb: &str, port: PortId, frame: &Frame) {
        let Some(header) = Header::parse(frame.bytes()).filter(|_| self.conditions.trace) else {
            return;
        };
        let config = &self.sites[switch].config;
        let (from, to, ether_type) = (header.source, header.destination, header.ether_type);
        let message = subject_of(&frame.bytes()[header.size()..])
            .filter(|_| ether_type == config.mesh.ether_type);
        let what = match (frame.id(), message) {
            (Some(id), _) if from.is_group() => format!("{}, marked", self.name_frame(id)),
            (Some(id), _) => self.name_frame(id),
            (_, Some((kind, Some(host)))) => format!("{} about {host}", <&str>::from(kind)),
            (_, Some((kind, None))) if from == to => format!("direct {}", <&str>::from(kind)),
            (_, Some((kind, None))) => <&str>::from(kind).to_owned(),
            _ => format!("{ether_type:#06x} from {from} to {to}"),
        };
        let (name, port) = (
            &self.topology.switches[switch].name,
            &config.ports[port.index()].name,
        );
        self.trace(format_args!("{name} {verb} by {port}: {what}"));
    }

    /// What [`Self::trace_drops`] compares with.
    pub fn traced_drops(&self, switch: usize) -> Vec<u64> {
        match &self.sites[switch].node {
            Some(node) if self.conditions.trace => {
                DropReason::iter().map(|it| node.drops(it)).collect()
            }
            _ => Vec::new(),
        }
    }

    pub fn trace_drops(&self, switch: usize, before: Vec<u64>) {
        let counts = before.into_iter().zip(self.traced_drops(switch));
        for ((before, after), reason) in counts.zip(DropReason::iter()) {
            if after > before {
                let (name, reason): (_, &str) =
                    (&self.topology.switches[switch].name, reason.into());
                self.trace(format_args!("{name} drops {}: {reason}", after - before));
            }
        }
    }
}
