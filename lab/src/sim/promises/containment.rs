//! M10: a loop or an echo harms only the hosts behind its port, and its switch names that port.

use swerve_control::loops::PortFault;
use swerve_dataplane::PortId;

use super::Promise;
use crate::sim::frame::FrameId;
use crate::sim::network::Network;

impl Network<'_> {
    /// Whether the fault may harm the frames between these hosts.
    pub fn is_behind_fault(&self, hosts: [usize; 2], flow: usize) -> bool {
        let is_behind =
            |host: &usize| (self.conditions.plain_switches).contains_key(&self.places[*host]);
        self.conditions.edge_fault.is_some()
            && !self.is_in_quiet_spell(flow)
            && hosts.iter().any(is_behind)
    }

    /// Whether a loop may still be sending copies of this frame from behind it. They are a host's
    /// repeats to the switch, until it has found the loop.
    pub fn may_be_looping(&self, id: FrameId) -> bool {
        let (from, sent) = (
            self.topology.flows[id.flow].from,
            self.fates.flows[id.flow][id.number].sent,
        );
        self.is_behind_fault([from; 2], id.flow) && self.now < sent + 2 * self.history.guard
    }

    /// Whether a plain switch sends what comes to a group by this port back out of it.
    pub fn reflects(&self, end: (usize, PortId)) -> bool {
        (self.conditions.edge_fault)
            .is_some_and(|it| it.kind == PortFault::Echo && self.cables[it.link].ends[1] == end)
    }

    /// The promise that harm to a frame breaks.
    pub fn blame(&self, otherwise: Promise) -> Promise {
        self.conditions
            .edge_fault
            .map_or(otherwise, |_| Promise::M10)
    }

    /// In every scenario, since a sound port must never be taken for a faulty one.
    pub(super) fn check_port_faults(&mut self, switch: usize) {
        let Some(node) = &self.sites[switch].node else {
            return;
        };
        let faults = node.status(self.now).faults;
        for (port, status) in PortId::all(faults.len()).zip(faults) {
            let planted = (self.conditions.edge_fault)
                .filter(|it| self.cables[it.link].ends[0] == (switch, port))
                .map(|it| it.kind);
            let kinds = [PortFault::Loop, PortFault::Echo];
            let found = kinds.into_iter().find(|kind| status.count(*kind) > 0);
            if found != planted {
                let name = &self.topology.switches[switch].name;
                let detail = format!("{name} reports {found:?} on port {port}, not {planted:?}");
                self.breach(Promise::M10, self.now, detail);
            }
        }
    }
}
