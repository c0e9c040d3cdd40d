//! A change to the ports of a running switch: all of it, or none.

use std::sync::MutexGuard;

use super::config::PortPlan;
use super::error::EngineError;
use super::opening::{Opened, blame, check_count, check_mtu, prepare_all};
use super::ports::{Port, Ports, is_absence};
use crate::device::{self, BufferNeeds, PortKind};
use crate::{PortId, PortSet};

/// Devices that are open and not yet in use. Dropping it leaves the switch as it was.
#[must_use]
pub struct StagedPorts<'a> {
    ports: MutexGuard<'a, Ports>,
    wanted: Vec<PortPlan>,
    /// Ports that go, or whose device does.
    leaving: PortSet,
    /// Of those, the ones that had to be closed already, as DPDK can have a device only once.
    closed: PortSet,
    opened: Vec<(PortId, Opened)>,
    absent: Vec<(PortId, EngineError)>,
    held_before: usize,
}

/// Whether the port's device, open or absent, also serves `new`.
fn stays(port: &Port, new: &PortPlan) -> bool {
    let (old, spec) = (&port.plan.spec, &new.spec);
    // An interface's MTU is only a limit of ours.
    let is_interface = matches!(spec.kind, PortKind::Interface(_));
    let is_missed = port.needs.is_none() && port.plan.optional && !new.optional;
    (&old.kind, old.queues) == (&spec.kind, spec.queues)
        && (is_interface || old.mtu == spec.mtu)
        && !is_missed
}

impl<'a> StagedPorts<'a> {
    pub(super) fn new(
        mut ports: MutexGuard<'a, Ports>,
        wanted: Vec<PortPlan>,
        held: usize,
    ) -> Result<Self, EngineError> {
        check_count(&wanted)?;
        let is_wanted = |port: &Port| {
            wanted
                .iter()
                .any(|new| new.id == port.plan.id && stays(port, new))
        };
        let leaving = ports.by_id.values().filter(|port| !is_wanted(port));
        let mut staged = Self {
            leaving: leaving.map(|port| port.plan.id).collect(),
            held_before: std::mem::replace(&mut ports.memory.demand.held, held),
            ports,
            wanted: Vec::new(),
            closed: PortSet::EMPTY,
            opened: Vec::new(),
            absent: Vec::new(),
        };
        staged.open(&wanted)?;
        staged.wanted = wanted;
        Ok(staged)
    }

    fn open(&mut self, wanted: &[PortPlan]) -> Result<(), EngineError> {
        let is_new = |plan: &&PortPlan| {
            self.leaving.has(plan.id) || !self.ports.by_id.contains_key(&plan.id)
        };
        let (new, kept): (Vec<_>, Vec<_>) = wanted.iter().partition(is_new);
        let resized = self.resized_interfaces(&kept)?;
        let mut ready = Vec::new();
        let outcomes = prepare_all(&new, self.ports.hub.workers.len(), wanted.len())?;
        for (plan, outcome) in new.into_iter().zip(outcomes) {
            match outcome {
                Ok(prepared) => ready.push((plan, prepared)),
                Err(error) if plan.optional && is_absence(&error) => {
                    self.absent.push((plan.id, error))
                }
                Err(error) => return Err(error),
            }
        }

        let replaced = self.leaving | resized.iter().map(|(id, _)| *id).collect();
        let needs = ready.iter().map(|(_, prepared)| prepared.needs());
        (self.ports).provide(
            replaced,
            needs.chain(resized.iter().map(|(_, needs)| *needs)),
        )?;
        for (_, needs) in resized {
            self.ports.pool(needs.class)?;
        }
        for (plan, prepared) in ready {
            let name = plan.spec.kind.dpdk_name();
            let is_in_the_way = |id: &PortId| {
                let port = &self.ports.by_id[id];
                name.is_some() && port.plan.spec.kind.dpdk_name() == name && port.needs.is_some()
            };
            let in_the_way = self.leaving.iter().filter(is_in_the_way).collect();
            self.closed = self.closed | in_the_way;
            self.ports.detach(in_the_way);
            self.opened
                .push((plan.id, self.ports.start(plan, prepared)?));
        }
        Ok(())
    }

    /// The interfaces that stay and get another `mtu`, with what they will need.
    fn resized_interfaces(
        &self,
        kept: &[&PortPlan],
    ) -> Result<Vec<(PortId, BufferNeeds)>, EngineError> {
        let mut resized = Vec::new();
        for PortPlan { id, spec, .. } in kept {
            if spec.mtu == self.ports.by_id[id].plan.spec.mtu {
                continue;
            }
            check_mtu(spec).map_err(blame(spec))?;
            if let Some(interface) = self.ports.hub.slots[*id].interface() {
                interface.check_mtu(spec.mtu).map_err(blame(spec))?;
                let found = interface.look(spec.mtu);
                resized.extend(found.map(|(_, mtu)| (*id, BufferNeeds::of_interface(mtu))));
            }
        }
        Ok(resized)
    }

    /// Closes the devices that are no longer wanted, and has the workers poll the new ones. The
    /// bridge must have its new ports already.
    pub fn commit(mut self) {
        let (ports, leaving) = (&mut *self.ports, self.leaving);
        (self.closed, self.held_before) = (PortSet::EMPTY, ports.memory.demand.held);
        ports.detach(leaving);
        ports.by_id.retain(|id, _| !leaving.has(*id));
        let mut changed = Vec::new();
        for plan in self.wanted.drain(..) {
            match ports.by_id.get_mut(&plan.id) {
                Some(port) if port.plan == plan => {}
                Some(port) => {
                    changed.push(plan.id);
                    port.plan = plan;
                }
                None => drop(ports.by_id.insert(plan.id, Port::new(plan))),
            }
        }
        ports.publish();
        ports.attach(std::mem::take(&mut self.opened));
        self.absent.extend(
            changed
                .into_iter()
                .filter_map(|id| Some((id, ports.follow(id).err()?))),
        );
        for (id, error) in &self.absent {
            ports
                .by_id
                .entry(*id)
                .and_modify(|port| port.complain(error));
        }
    }
}

impl Drop for StagedPorts<'_> {
    fn drop(&mut self) {
        device::close_all(Vec::from_iter(
            self.opened.drain(..).map(|(_, opened)| opened.device),
        ));
        self.ports.memory.demand.held = self.held_before;
        for id in self.closed.iter() {
            if let Err(error) = dpdk_ffi::quietly(|| self.ports.open(id)) {
                self.ports
                    .by_id
                    .entry(id)
                    .and_modify(|port| port.complain(&error));
            }
        }
    }
}
