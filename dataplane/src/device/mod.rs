//! Devices: DPDK's drivers, memif and packet sockets, behind one face. They come and go at run time.
//!
//! A [`Device`] answers for the link and the statistics. Its [`Queues`] are dealt out to workers,
//! each to one. Every frame that they deliver is whole and in one mbuf.

mod backoff;
mod buffers;
mod driver;
mod error;
mod interface;
mod mbuf;
mod memif;
mod nic;
mod offload;
mod pci;
mod queues;
mod spec;
mod vdev;

use std::sync::Arc;

use dpdk_ffi::Link;

pub(crate) use buffers::{BufferClass, BufferNeeds};
pub(crate) use driver::{Driver, PlannedDriver};
pub use error::PortError;
pub(crate) use interface::{Interface, OpenInterface};
#[cfg(feature = "fuzzing")]
pub use memif::fuzzing::MemifRig;
pub(crate) use memif::{Memif, PlannedMemif};
#[cfg(feature = "fuzzing")]
pub use offload::fuzzing::finish_offload;
pub use pci::PCI_DRIVERS;
pub(crate) use queues::{Queues, Receiver, Transmitter};
pub use spec::{DriverStats, MTU_RANGE, PortInfo, PortKind, PortSpec};

pub(crate) enum Device {
    Driver(Driver),
    Interface(Arc<Interface>),
    Memif(Memif),
}

impl Device {
    /// Asks the device about its link, which can take a while. Unless it `may_have_changed`, an
    /// interface is asked for its carrier alone.
    pub fn probe(&self, was_up: bool, may_have_changed: bool) -> Link {
        match self {
            Self::Driver(driver) => driver.probe(),
            Self::Interface(interface) if interface.probe(was_up, may_have_changed) => {
                Link::Up { megabits: None }
            }
            Self::Interface(_) => Link::Down,
            Self::Memif(memif) => memif.probe(),
        }
    }

    /// Whether the Linux interface that it needs has gone.
    pub fn has_lost_interface(&self) -> bool {
        match self {
            Self::Driver(driver) => driver.has_lost_interface(),
            Self::Interface(interface) => interface.is_gone(),
            Self::Memif(_) => false,
        }
    }

    pub fn stats(&self) -> DriverStats {
        match self {
            Self::Driver(driver) => driver.stats(),
            Self::Interface(interface) => interface.stats(),
            Self::Memif(memif) => memif.stats(),
        }
    }
}

impl PortKind {
    /// Whether it is one of the few devices that DPDK can drive at once.
    pub(crate) fn is_dpdks(&self) -> bool {
        match self {
            Self::Pci(_) => true,
            Self::Vdev(arguments) => !memif::serves(arguments),
            Self::Interface(_) => false,
        }
    }
}

/// Closes interfaces all at once, because the kernel sleeps over each packet socket. Drop the
/// devices' queues first.
pub(crate) fn close_all(devices: impl IntoIterator<Item = Device>) {
    std::thread::scope(|scope| {
        for device in devices {
            if let Device::Interface(interface) = device {
                // Without a thread, it is closed here.
                let _ = std::thread::Builder::new().spawn_scoped(scope, || drop(interface));
            }
        }
    });
}
