//! Opens devices, in two steps: what needs no DPDK, which tells their MTUs, and then the rest.

use std::time::{Duration, Instant};
use std::{io, thread};

use dpdk_ffi::{DeviceInfo, Eal};

use super::config::PortPlan;
use super::error::EngineError;
use super::memory::Memory;
use crate::PortSet;
use crate::device::{
    BufferClass, BufferNeeds, Device, Driver, MTU_RANGE, OpenInterface, PlannedDriver,
    PlannedMemif, PortError, PortInfo, PortKind, PortSpec, Queues,
};

/// For a device whose predecessor the kernel has yet to let go of, and between attempts.
const PATIENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(20);

pub(super) enum Prepared<'a> {
    Interface(OpenInterface),
    Memif(PlannedMemif<'a>),
    /// With its device, once DPDK has been asked for that.
    Driver(PlannedDriver<'a>, Option<(dpdk_ffi::Device, DeviceInfo)>),
}

/// A device that no worker polls yet.
pub(super) struct Opened {
    pub info: PortInfo,
    pub needs: BufferNeeds,
    pub queues: Queues,
    pub device: Device,
}

/// What each of `plans` needs first, on a switch with so many workers and ports. All at once,
/// because the kernel sleeps for many milliseconds over each socket's ring.
pub(super) fn prepare_all<'a>(
    plans: &[&'a PortPlan],
    workers: usize,
    ports: usize,
) -> io::Result<Vec<Result<Prepared<'a>, EngineError>>> {
    let prepare = |spec| prepare(spec, workers, ports);
    thread::scope(|scope| {
        let start = |plan: &&'a PortPlan| {
            let spec = &plan.spec;
            thread::Builder::new().spawn_scoped(scope, move || prepare(spec))
        };
        let threads: Vec<_> = plans.iter().map(start).collect::<io::Result<_>>()?;
        let results = threads.into_iter().map(|thread| thread.join());
        Ok(results
            .map(|result| result.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect())
    })
}

pub(super) fn check_count(plans: &[PortPlan]) -> Result<(), EngineError> {
    let drivers = plans.iter().filter(|plan| plan.spec.kind.is_dpdks());
    let slots = PortSet::from_iter(plans.iter().map(|plan| plan.id));
    match slots.len() == plans.len() && drivers.count() <= dpdk_ffi::MAX_DEVICES {
        true => Ok(()),
        false => Err(EngineError::PortCount(plans.len())),
    }
}

pub(super) fn check_mtu(spec: &PortSpec) -> Result<(), PortError> {
    match spec.mtu.filter(|mtu| !MTU_RANGE.contains(mtu)) {
        Some(wanted) => Err(PortError::Mtu {
            wanted,
            most: *MTU_RANGE.end(),
        }),
        None => Ok(()),
    }
}

pub(super) fn prepare(
    spec: &PortSpec,
    workers: usize,
    ports: usize,
) -> Result<Prepared<'_>, EngineError> {
    prepare_device(spec, workers, ports).map_err(blame(spec))
}

fn prepare_device(
    spec: &PortSpec,
    workers: usize,
    ports: usize,
) -> Result<Prepared<'_>, PortError> {
    check_mtu(spec)?;
    Ok(match &spec.kind {
        PortKind::Pci(arguments) => {
            Prepared::Driver(PlannedDriver::pci(spec, arguments, workers)?, None)
        }
        PortKind::Vdev(arguments) => match PlannedMemif::new(spec, arguments, workers)? {
            Some(memif) => Prepared::Memif(memif),
            None => {
                let driver = PlannedDriver::vdev(spec, arguments, workers);
                driver.check_interface()?;
                Prepared::Driver(driver, None)
            }
        },
        PortKind::Interface(name) => {
            Prepared::Interface(OpenInterface::new(spec, name, workers, ports)?)
        }
    })
}

impl Prepared<'_> {
    pub fn needs(&self) -> BufferNeeds {
        match self {
            Self::Interface(interface) => BufferNeeds::of_interface(interface.info.mtu),
            Self::Memif(memif) => memif.needs(),
            Self::Driver(driver, _) => driver.needs(),
        }
    }

    pub fn pci(&self) -> Option<&str> {
        match self {
            Self::Interface(_) | Self::Memif(_) => None,
            Self::Driver(driver, _) => driver.pci.as_deref(),
        }
    }

    /// Finds out what the device itself refuses, before pools grow for it, which they do for good.
    pub fn attach(&mut self, spec: &PortSpec, eal: Eal) -> Result<(), EngineError> {
        match self {
            Self::Driver(plan, attached) => {
                *attached = Some(plan.attach(eal).map_err(blame(spec))?)
            }
            Self::Memif(plan) => plan.listen().map_err(blame(spec))?,
            Self::Interface(_) => {}
        }
        Ok(())
    }

    /// The same for a device that is open, and would have to be closed first.
    pub fn check_against(&self, spec: &PortSpec, open: &Driver) -> Result<(), EngineError> {
        match self {
            Self::Driver(plan, _) => plan.check(&open.limits).map_err(blame(spec)),
            Self::Interface(_) | Self::Memif(_) => Ok(()),
        }
    }

    /// The memory's demand must count this device already.
    pub fn start(
        self,
        spec: &PortSpec,
        memory: &mut Memory,
        workers_node: Option<u32>,
    ) -> Result<Opened, EngineError> {
        let (needs, began) = (self.needs(), Instant::now());
        let (info, device, queues) = match self {
            Self::Interface(open) => {
                let (info, pool) = (
                    open.info.clone(),
                    memory.pool(BufferClass::STANDARD, workers_node)?,
                );
                open.set_long_frames(memory.pool(needs.class, workers_node)?);
                let (interface, queues) = open.start(pool).map_err(blame(spec))?;
                (info, Device::Interface(interface), queues)
            }
            Self::Memif(plan) => {
                let pool = memory.pool(needs.class, workers_node)?;
                let (info, memif, queues) = plan.start(pool).map_err(blame(spec))?;
                (info, Device::Memif(memif), queues)
            }
            Self::Driver(plan, mut attached) => loop {
                let found = attached.take().map_or_else(|| plan.attach(memory.eal), Ok);
                let (device, info) = found.map_err(blame(spec))?;
                let node = plan.pci.as_ref().and(info.node).or(workers_node);
                match plan.start(memory.eal, device, info, memory.pool(needs.class, node)?) {
                    Ok((info, driver, queues)) => break (info, Device::Driver(driver), queues),
                    Err(error) if plan.may_be_early(&error) && began.elapsed() < PATIENCE => {
                        thread::sleep(PAUSE);
                    }
                    Err(error) => return Err(blame(spec)(error)),
                }
            },
        };
        Ok(Opened {
            info,
            needs,
            queues,
            device,
        })
    }
}

pub(super) fn blame(spec: &PortSpec) -> impl Fn(PortError) -> EngineError {
    |error| EngineError::Port {
        port: spec.name.clone(),
        error,
    }
}
