//! A change to the ports of a running switch: all of it, or none.

use std::sync::MutexGuard;

use super::config::PortPlan;
use super::error::EngineError;
use super::opening::{Opened, Prepared, blame, check_count, check_mtu, prepare_all};
use super::ports::{Port, Ports, Suspended, is_absence};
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
    /// The devices of ports that stay and get another. They must carry nothing by the new settings.
    replaced: Suspended,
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
            replaced: Suspended::default(),
            opened: Vec::new(),
            absent: Vec::new(),
        };
        staged.open(&wanted)?;
        let replaced = staged.leaving & wanted.iter().map(|plan| plan.id).collect();
        staged.replaced = staged.ports.suspend(replaced);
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
                Ok(mut prepared) => {
                    self.check(plan, &mut prepared)?;
                    ready.push((plan, prepared));
                }
                Err(error) if plan.optional && is_absence(&error) => {
                    self.absent.push((plan.id, error))
                }
                Err(error) => return Err(error),
            }
        }

        let changing = self.leaving | resized.iter().map(|(id, _)| *id).collect();
        let needs = ready.iter().map(|(_, prepared)| prepared.needs());
        (self.ports).provide(
            changing,
            needs.chain(resized.iter().map(|(_, needs)| *needs)),
        )?;
        for (_, needs) in resized {
            self.ports.pool(needs.class)?;
        }
        // Last come those that close another, so that as little as possible can still fail.
        ready.sort_by_key(|(plan, _)| self.in_the_way_of(plan).is_some());
        for (plan, prepared) in ready {
            let in_the_way = self.in_the_way_of(plan).into_iter().collect();
            self.closed = self.closed | in_the_way;
            self.ports.detach(in_the_way);
            self.opened
                .push((plan.id, self.ports.start(plan, prepared)?));
        }
        Ok(())
    }

    /// The port that has this very device of DPDK's open.
    fn in_the_way_of(&self, plan: &PortPlan) -> Option<PortId> {
        let name = Some(plan.spec.kind.dpdk_name()?);
        self.leaving.iter().find(|id| {
            let port = &self.ports.by_id[id];
            port.plan.spec.kind.dpdk_name() == name && port.needs.is_some()
        })
    }

    /// Finds what can be found wrong with a device without closing another.
    fn check(&self, plan: &PortPlan, prepared: &mut Prepared) -> Result<(), EngineError> {
        match self.in_the_way_of(plan) {
            None => prepared.attach(&plan.spec, self.ports.memory.eal),
            // Other options may give it other limits.
            Some(old) if self.ports.by_id[&old].plan.spec.kind != plan.spec.kind => Ok(()),
            Some(old) => {
                let check = |open: &_| prepared.check_against(&plan.spec, open);
                self.ports.hub.slots[old]
                    .ask_driver(check)
                    .unwrap_or(Ok(()))
            }
        }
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
        std::mem::take(&mut self.replaced).close();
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
        self.ports.resume(std::mem::take(&mut self.replaced));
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
