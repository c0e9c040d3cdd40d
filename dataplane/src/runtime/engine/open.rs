//! Opens the ports that a switch starts with.
//!
//! Everything that can be checked without DPDK is checked before DPDK starts.

use std::sync::Arc;

use super::config::{BUFFERS_RANGE, EngineConfig, MAX_WORKERS, PortPlan};
use super::error::EngineError;
use super::host;
use super::memory::Memory;
use super::opening::{Opened, check_count, prepare_all};
use super::ports::{Port, Ports};
use super::sizing::Demand;
use crate::PortId;
use crate::device::PortInfo;
use crate::runtime::worker::{Hub, Idle};

/// Ports that are open, with no worker polling them yet.
pub struct OpenEngine {
    pub(super) infos: Vec<PortInfo>,
    pub(super) opened: Vec<(PortId, Opened)>,
    pub(super) ports: Ports,
    pub(super) idle: Idle,
}

impl OpenEngine {
    pub(super) fn new(config: &EngineConfig, plans: &[PortPlan]) -> Result<Self, EngineError> {
        check(config, plans)?;
        host::allow_all_descriptors();
        let (mut ready, mut missing) = (Vec::new(), Vec::new());
        let outcomes = prepare_all(&Vec::from_iter(plans), config.worker_count(), plans.len())?;
        for (plan, outcome) in plans.iter().zip(outcomes) {
            match outcome {
                Ok(prepared) => ready.push((plan, prepared)),
                Err(error) if plan.optional => missing.push((plan.id, error)),
                Err(error) => return Err(error),
            }
        }
        let demand = Demand::new(config, ready.iter().map(|(_, it)| it.needs()).collect());
        let pci = Vec::from_iter(ready.iter().filter_map(|(_, prepared)| prepared.pci()));
        let mut ports = Ports {
            memory: Memory::start(config, demand, &pci)?,
            hub: Arc::new(Hub::new(&config.cores())?),
            by_id: plans
                .iter()
                .map(|plan| (plan.id, Port::new(plan.clone())))
                .collect(),
        };
        let mut opened = Vec::new();
        for (plan, prepared) in ready {
            match ports.start(plan, prepared) {
                Ok(device) => opened.push((plan.id, device)),
                Err(error) if plan.optional => missing.push((plan.id, error)),
                Err(error) => return Err(error),
            }
        }
        for (id, error) in missing {
            ports
                .by_id
                .entry(id)
                .and_modify(|port| port.complain(&error));
        }
        Ok(Self {
            infos: opened
                .iter()
                .map(|(_, device)| device.info.clone())
                .collect(),
            opened,
            ports,
            idle: config.idle,
        })
    }

    /// The devices that are there, in the order of the configuration.
    pub fn ports(&self) -> &[PortInfo] {
        &self.infos
    }

    /// `None` if the slot is vacant, or its port must wait for its device.
    pub fn port(&self, port: PortId) -> Option<Arc<PortInfo>> {
        let (_, opened) = self.opened.iter().find(|(id, _)| *id == port)?;
        Some(Arc::new(opened.info.clone()))
    }
}

fn check(config: &EngineConfig, plans: &[PortPlan]) -> Result<(), EngineError> {
    if plans.is_empty() {
        return Err(EngineError::PortCount(0));
    }
    check_count(plans)?;
    if config.workers.len() > MAX_WORKERS {
        return Err(EngineError::WorkerCount(config.workers.len()));
    }
    for &core in &config.workers {
        if !host::can_pin(core)? {
            return Err(EngineError::Core {
                core,
                allowed: host::allowed_cores(),
            });
        }
    }
    match config.buffers {
        Some(buffers) if !BUFFERS_RANGE.contains(&buffers) => Err(EngineError::Buffers(buffers)),
        _ => Ok(()),
    }
}
