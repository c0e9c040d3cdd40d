//! A started device's queues, whatever its kind. Each is for one worker.

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use dpdk_ffi::{Device, DeviceInfo, Eal, Mbuf, Pool, RxQueue};

use super::driver::{Driver, DriverTransmitter, PlannedDriver};
use super::error::PortError;
use super::interface::{Interface, InterfaceReceiver, InterfaceTransmitter, OpenInterface};
use super::memif::{Memif, MemifReceiver, MemifTransmitter, PlannedMemif};
use super::spec::PortInfo;
use crate::counters::{DropReason, PortCounters};
use crate::{Burst, Refusal};

/// At least one of each.
pub(crate) struct Queues {
    pub receivers: Vec<Receiver>,
    pub transmitters: Vec<Transmitter>,
}

impl OpenInterface {
    /// Starts receiving into `pool`.
    pub fn start(self, pool: Pool) -> Result<(Arc<Interface>, Queues), PortError> {
        let (interface, receiver, transmitters) = self.attach(pool)?;
        let queues = Queues {
            receivers: vec![Receiver::Interface(receiver)],
            transmitters: transmitters
                .into_iter()
                .map(Transmitter::Interface)
                .collect(),
        };
        Ok((interface, queues))
    }
}

impl PlannedDriver<'_> {
    pub fn start(
        &self,
        eal: Eal,
        device: Device,
        info: DeviceInfo,
        pool: Pool,
    ) -> Result<(PortInfo, Driver, Queues), PortError> {
        let (info, driver, receivers, transmitters) = self.configure(eal, device, info, pool)?;
        let queues = Queues {
            receivers: receivers.into_iter().map(Receiver::Driver).collect(),
            transmitters: transmitters.into_iter().map(Transmitter::Driver).collect(),
        };
        Ok((info, driver, queues))
    }
}

impl PlannedMemif<'_> {
    /// Starts to serve or to call its peer, and to receive into `pool`.
    pub fn start(self, pool: Pool) -> Result<(PortInfo, Memif, Queues), PortError> {
        let (info, memif) = self.open()?;
        let queues = Queues {
            receivers: memif.receivers(pool).map(Receiver::Memif).collect(),
            transmitters: memif.transmitters().map(Transmitter::Memif).collect(),
        };
        Ok((info, memif, queues))
    }
}

pub(crate) enum Receiver {
    Driver(RxQueue),
    Interface(InterfaceReceiver),
    Memif(MemifReceiver),
}

impl Receiver {
    /// Fills an empty burst, and counts what is lost on the way. True if there was any work.
    #[inline]
    pub fn receive(&mut self, frames: &mut Burst<Mbuf>, counters: &PortCounters) -> bool {
        let is_behind = match self {
            Self::Interface(receiver) => receiver.receive(frames, counters),
            Self::Memif(receiver) => receiver.receive(frames, counters),
            Self::Driver(queue) => {
                let chained = queue.receive(frames);
                if chained.frames > 0 {
                    counters.count_lost(chained.frames, chained.bytes, DropReason::Oversize);
                }
                chained.frames > 0
            }
        };
        is_behind || !frames.is_empty()
    }

    /// Readable when frames are waiting. Only an interface has one.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        match self {
            Self::Driver(_) | Self::Memif(_) => None,
            Self::Interface(receiver) => Some(receiver.descriptor()),
        }
    }
}

pub(crate) enum Transmitter {
    Driver(DriverTransmitter),
    Interface(InterfaceTransmitter),
    Memif(MemifTransmitter),
}

impl Transmitter {
    /// Leaves in `frames` those that were refused.
    #[inline]
    pub fn transmit(&mut self, frames: &mut Burst<Mbuf>) -> Result<(), Refusal> {
        match self {
            Self::Driver(transmitter) => transmitter.transmit(frames),
            Self::Interface(transmitter) => transmitter.transmit(frames),
            Self::Memif(transmitter) => transmitter.transmit(frames),
        }
    }
}
