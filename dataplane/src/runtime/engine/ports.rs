//! The switch's ports and their devices: what is wanted, what is open, and who polls it.
//!
//! Everything here may block, so neither a worker nor the control core comes here once they run.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::{Duration, Instant};

use dpdk_ffi::Pool;

use super::config::PortPlan;
use super::error::EngineError;
use super::host;
use super::memory::Memory;
use super::opening::{Opened, Prepared, prepare};
use crate::device::{self, BufferClass, BufferNeeds, Device, PortInfo};
use crate::runtime::worker::{Hub, Rewiring, Wiring, WorkerState, deal};
use crate::{MAX_PORTS, PortId, PortSet};

/// Between attempts on a device that is there, and cannot be opened.
const RETRY: Duration = Duration::from_secs(5);
const WORKER_POLL: Duration = Duration::from_micros(200);

pub(super) struct Port {
    pub plan: PortPlan,
    /// `None` while it has no device.
    pub needs: Option<BufferNeeds>,
    /// The worker of each of its receive queues.
    pollers: Vec<usize>,
    /// What was last logged about it, so that it is said once.
    trouble: String,
    not_before: Instant,
}

impl Port {
    pub fn new(plan: PortPlan) -> Self {
        Self {
            plan,
            needs: None,
            pollers: Vec::new(),
            trouble: String::new(),
            not_before: Instant::now(),
        }
    }

    /// Notes why the port has no device, or no buffers for its MTU.
    pub fn complain(&mut self, error: &EngineError) {
        if !is_absence(error) {
            self.not_before = Instant::now() + RETRY;
        }
        let trouble = error.to_string();
        if trouble != self.trouble {
            tracing::warn!("{trouble}; the switch goes on, and keeps trying");
            self.trouble = trouble;
        }
    }
}

pub(super) fn is_absence(error: &EngineError) -> bool {
    matches!(error, EngineError::Port { error, .. } if error.is_absence())
}

/// Devices that are open, and that no worker polls.
#[derive(Default)]
pub(super) struct Suspended {
    /// By worker.
    shares: Vec<Vec<Wiring>>,
    devices: Vec<(PortId, Arc<PortInfo>, Device)>,
}

impl Suspended {
    pub fn close(self) {
        drop(self.shares);
        device::close_all(self.devices.into_iter().map(|(_, _, device)| device));
    }
}

pub(super) struct Ports {
    pub hub: Arc<Hub>,
    pub memory: Memory,
    pub by_id: BTreeMap<PortId, Port>,
}

impl Ports {
    pub fn workers_node(&self) -> Option<u32> {
        self.hub.workers[0].core.and_then(host::node_of)
    }

    /// Sizes the pools for the open devices but those `leaving`, and for `more`.
    pub fn provide(
        &mut self,
        leaving: PortSet,
        more: impl Iterator<Item = BufferNeeds>,
    ) -> Result<(), EngineError> {
        let staying = self
            .by_id
            .values()
            .filter(|port| !leaving.has(port.plan.id));
        self.memory.demand.devices = staying.filter_map(|port| port.needs).chain(more).collect();
        self.memory.meet_demand()
    }

    pub fn start(&mut self, plan: &PortPlan, prepared: Prepared) -> Result<Opened, EngineError> {
        let node = self.workers_node();
        let opened = prepared.start(&plan.spec, &mut self.memory, node);
        self.hub.pools.store(Arc::new(self.memory.pools()));
        opened
    }

    /// Has the workers poll these devices, whose ports must be listed, and then looks at their links.
    pub fn attach(&mut self, devices: Vec<(PortId, Opened)>) {
        let workers = self.hub.workers.len();
        let mut shares = Vec::from_iter((0..workers).map(|_| Vec::new()));
        let mut loads = vec![0; workers];
        (self.by_id.values().flat_map(|port| &port.pollers)).for_each(|worker| loads[*worker] += 1);
        let mut wired = Vec::new();
        for (id, opened) in devices {
            let Some(port) = self.by_id.get_mut(&id) else {
                continue;
            };
            let first = (0..workers)
                .min_by_key(|worker| loads[*worker])
                .unwrap_or(0);
            for (worker, wiring) in deal(id, opened.queues, first, workers)
                .into_iter()
                .enumerate()
            {
                loads[worker] += wiring.receivers.len();
                port.pollers.extend(wiring.receivers.iter().map(|_| worker));
                shares[worker].push(wiring);
            }
            port.needs = Some(opened.needs);
            port.trouble.clear();
            self.hub.slots[id].sender.store(first, Relaxed);
            wired.push((id, Arc::new(opened.info), opened.device));
        }
        self.resume(Suspended {
            shares,
            devices: wired,
        });
    }

    /// Undoes [`Self::suspend`].
    pub fn resume(&self, suspended: Suspended) {
        if !suspended.devices.is_empty() {
            self.rewire(PortSet::EMPTY, suspended.shares);
        }
        for (id, info, device) in suspended.devices {
            let slot = &self.hub.slots[id];
            slot.info.store(Some(info));
            slot.put(device);
            slot.refresh_link(true);
        }
        self.hub.announce_link_change();
        self.hub.link_watcher.wake();
    }

    /// Takes these ports' devices from the workers, and leaves their links down.
    pub fn suspend(&self, ports: PortSet) -> Suspended {
        if ports.is_empty() {
            return Suspended::default();
        }
        let shares = self.rewire(
            ports,
            Vec::from_iter(self.hub.workers.iter().map(|_| Vec::new())),
        );
        let take = |port: PortId| {
            let slot = &self.hub.slots[port];
            Some((port, slot.info.load_full()?, slot.take()?))
        };
        let devices = ports.iter().filter_map(take).collect();
        self.hub.announce_link_change();
        Suspended { shares, devices }
    }

    /// Takes these ports' devices from the workers, and closes them.
    pub fn detach(&mut self, ports: PortSet) {
        self.suspend(ports).close();
        for port in self
            .by_id
            .values_mut()
            .filter(|port| ports.has(port.plan.id))
        {
            (port.needs, port.pollers) = (None, Vec::new());
        }
    }

    /// Returns what each worker has given up, when all have done it or the switch is stopping.
    fn rewire(&self, remove: PortSet, shares: Vec<Vec<Wiring>>) -> Vec<Vec<Wiring>> {
        for (worker, add) in self.hub.workers.iter().zip(shares) {
            worker.rewirings.push(Rewiring { remove, add });
            worker.waker.wake();
        }
        let answer = |worker: &WorkerState| loop {
            match worker.unwired.pop() {
                None if !self.hub.is_stopping() => std::thread::sleep(WORKER_POLL),
                answer => break answer.unwrap_or_default(),
            }
        };
        self.hub.workers.iter().map(answer).collect()
    }

    /// Shows other threads which slots have a port.
    pub fn publish(&self) {
        for id in PortId::all(MAX_PORTS) {
            (self.hub.slots[id].is_occupied).store(self.by_id.contains_key(&id), Release);
        }
    }

    /// Opens the port's device if it has appeared, and follows an interface's MTU and address.
    pub fn tend(&mut self, id: PortId) {
        if self.hub.slots[id].has_lost_interface() {
            self.detach(PortSet::only(id));
        }
        let outcome = match self.by_id.get(&id) {
            Some(port) if Instant::now() < port.not_before => Ok(()),
            Some(port) if port.needs.is_some() => self.follow(id),
            Some(_) => self.open(id),
            None => Ok(()),
        };
        if let (Err(error), Some(port)) = (outcome, self.by_id.get_mut(&id)) {
            port.complain(&error);
        }
    }

    /// Gives a port that has none its device.
    pub fn open(&mut self, id: PortId) -> Result<(), EngineError> {
        let plan = self.by_id[&id].plan.clone();
        let mut prepared = prepare(&plan.spec, self.hub.workers.len(), self.by_id.len())?;
        prepared.attach(&plan.spec, self.memory.eal)?;
        self.provide(PortSet::EMPTY, [prepared.needs()].into_iter())?;
        let opened = self.start(&plan, prepared)?;
        self.attach(vec![(id, opened)]);
        tracing::info!(port = ?plan.spec.name, "the port has its device");
        Ok(())
    }

    /// Brings what is known of a port's device up to date with the port's plan and its interface.
    pub fn follow(&mut self, id: PortId) -> Result<(), EngineError> {
        let (hub, spec) = (self.hub.clone(), self.by_id[&id].plan.spec.clone());
        let Some(old) = hub.slots[id].info.load_full() else {
            return Ok(());
        };
        let mut info = PortInfo {
            name: spec.name,
            ..PortInfo::clone(&old)
        };
        if let Some(interface) = hub.slots[id].interface()
            && let Some(found) = interface.look(spec.mtu)
        {
            (info.address, info.mtu) = found;
            if info.mtu != old.mtu {
                let needs = BufferNeeds::of_interface(info.mtu);
                interface.set_long_frames(self.pool_for(id, needs)?);
                self.by_id
                    .entry(id)
                    .and_modify(|port| port.needs = Some(needs));
                tracing::info!(port = ?info.name, mtu = info.mtu, "the port's MTU has changed");
            }
        }
        if info != *old {
            hub.slots[id].info.store(Some(Arc::new(info)));
            hub.announce_link_change();
        }
        Ok(())
    }

    /// The pool for an interface's longest frames, once it has these needs.
    fn pool_for(&mut self, id: PortId, needs: BufferNeeds) -> Result<Pool, EngineError> {
        self.provide(PortSet::only(id), [needs].into_iter())?;
        self.pool(needs.class)
    }

    /// The pool of this class beside the workers.
    pub fn pool(&mut self, class: BufferClass) -> Result<Pool, EngineError> {
        let pool = self.memory.pool(class, self.workers_node())?;
        self.hub.pools.store(Arc::new(self.memory.pools()));
        Ok(pool)
    }
}
