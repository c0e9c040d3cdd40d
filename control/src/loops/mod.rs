//! Contains a loop, an echo or a spanning-tree switch at the edge port that it is behind.
//! `docs/loops.md` explains it.

pub(crate) mod metrics;
#[cfg(test)]
mod tests;
mod watch;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use strum::EnumCount;
use swerve_dataplane::feature::loops::Probe;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Bridge, LoopSign, MacAddress, PortId, PortMode, Report, Time, Vlan};

use crate::protocol::{Action, Deadlines, Event, PortNames, Protocol, Start};
pub use watch::PortFault;
use watch::{Step, Watch};

/// The least time between two warnings of one fault on one port.
const QUIET: Duration = Duration::from_secs(60);

/// What has been found behind one port.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct FaultStatus {
    pub fault: Option<PortFault>,
    #[serde(skip)]
    counts: [u64; PortFault::COUNT],
}

impl FaultStatus {
    /// How often the fault has begun.
    pub fn count(&self, fault: PortFault) -> u64 {
        self.counts[fault as usize]
    }
}

#[derive(Default)]
struct Port {
    watch: Watch,
    status: FaultStatus,
    /// By fault.
    quiet_until: [Time; PortFault::COUNT],
    repeats_quiet_until: Time,
}

pub(crate) struct Loops {
    bridge: Arc<Bridge>,
    names: PortNames,
    /// Those that have ever shown a sign.
    ports: BTreeMap<PortId, Port>,
    deadlines: Deadlines,
    actions: VecDeque<Action>,
}

impl Loops {
    pub fn new(start: &Start) -> Self {
        Self {
            bridge: start.bridge.clone(),
            names: start.port_names.clone(),
            ports: BTreeMap::new(),
            deadlines: Deadlines::default(),
            actions: VecDeque::new(),
        }
    }

    /// By slot.
    pub fn status(&self) -> Vec<FaultStatus> {
        let slots = PortId::all(self.bridge.settings().ports.len());
        let status = |id| self.ports.get(&id).map(|port| port.status);
        slots.map(|id| status(id).unwrap_or_default()).collect()
    }

    fn handle_sign(&mut self, now: Time, id: PortId, sign: (LoopSign, Option<Vlan>)) {
        let settings = self.bridge.settings();
        let Some(port) = settings.ports.get(id.index()).filter(|it| !it.shutdown) else {
            return;
        };
        let watch = &mut self.ports.entry(id).or_default().watch;
        if let Some(step) = watch.handle_sign(now, sign, port, settings.guard) {
            self.take(now, id, step);
        }
        self.review(now, id);
    }

    /// Follows the port's watch: in the bridge, in the log and in the deadlines.
    fn review(&mut self, now: Time, id: PortId) {
        let Some(port) = self.ports.get_mut(&id) else {
            return;
        };
        let settings = self.bridge.settings();
        let step = port.watch.handle_timeout(now, &settings.ports[id.index()]);
        self.deadlines.set(id, port.watch.next_deadline(now));
        let fault = port.watch.fault(now);
        if std::mem::replace(&mut port.status.fault, fault) != fault {
            let blocks = fault.is_some_and(PortFault::blocks);
            self.bridge.features.loops.set_blocked(id, blocks);
            port.record(now, &self.names.of(id));
        }
        if let Some(step) = step {
            self.take(now, id, step);
        }
    }

    fn take(&mut self, now: Time, id: PortId, step: Step) {
        match step {
            Step::Probe { vlan, is_broadcast } => self.send_probe(now, id, vlan, is_broadcast),
            Step::Warn => {
                let quiet_until = &mut self.ports.entry(id).or_default().repeats_quiet_until;
                if *quiet_until <= now {
                    *quiet_until = now + QUIET;
                    tracing::warn!(
                        port = ?self.names.of(id),
                        "the same floods keep coming, and with hellos = false the port cannot probe; look for a loop behind it"
                    );
                }
            }
        }
    }

    fn send_probe(&mut self, now: Time, port: PortId, vlan: Option<Vlan>, is_broadcast: bool) {
        let settings = self.bridge.settings();
        let untagged = settings.ports[port.index()].untagged;
        let header = Header {
            destination: match is_broadcast {
                true => MacAddress::BROADCAST,
                false => settings.mesh.group,
            },
            source: settings.address,
            tag: vlan.filter(|_| vlan != untagged).map(Vlan::id),
            ether_type: settings.mesh.ether_type,
        };
        let (sent, vlan) = (now, vlan.or(untagged));
        let frame = header.frame(&Probe { port, sent, vlan }.emit());
        self.actions.push_back(Action::Transmit(port, frame));
    }

    /// The cable may lead elsewhere when its carrier returns.
    fn forget(&mut self, now: Time, id: PortId) {
        if let Some(port) = self.ports.get_mut(&id) {
            port.watch = Watch::default();
            self.review(now, id);
        }
    }
}

impl Port {
    /// Counts and logs a change of the fault.
    fn record(&mut self, now: Time, port: &str) {
        let Some(fault) = self.status.fault else {
            return tracing::info!(?port, "the fault behind the port has ended");
        };
        self.status.counts[fault as usize] += 1;
        let message = match fault {
            PortFault::Bpdu => {
                "port blocked by its BPDU guard; remove the spanning-tree switch behind it"
            }
            PortFault::Loop => {
                "port blocked, as frames go round behind it; it opens again when the loop is removed"
            }
            PortFault::Echo => {
                "frames that leave the port come back; look for a loop behind it, or a device that reflects floods"
            }
        };
        let quiet_until = &mut self.quiet_until[fault as usize];
        if now < *quiet_until {
            return tracing::info!(?port, "{message}");
        }
        *quiet_until = now + QUIET;
        tracing::warn!(?port, "{message}");
    }
}

impl Protocol for Loops {
    fn handle(&mut self, now: Time, event: Event) {
        match event {
            Event::Report(Report::LoopSign { port, vlan, sign }) => {
                self.handle_sign(now, port, (sign, vlan));
            }
            // An echo that is too slow for the guard looks like a move.
            Event::Report(Report::Moved { host, to, .. })
                if self.bridge.mode(to) == PortMode::Edge =>
            {
                self.handle_sign(now, to, (LoopSign::Suspicion, Some(host.vlan())));
            }
            Event::Timeout => {
                for port in self.deadlines.due(now).iter() {
                    self.review(now, port);
                }
            }
            Event::Link(port, false) => self.forget(now, port),
            Event::Changing(change) => {
                for port in change.removed.iter() {
                    self.forget(now, port);
                    self.ports.remove(&port);
                }
            }
            Event::Changed(change) => change.slots().for_each(|port| self.review(now, port)),
            _ => {}
        }
    }

    fn poll(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    fn next_deadline(&self) -> Option<Time> {
        self.deadlines.next()
    }
}
