//! The three kinds of port, behind one face.
//!
//! A [`Port`] is what all threads share: the link's state and the statistics. Its [`Queues`] are
//! dealt out to workers, each to one. Every frame that they deliver is whole and in one mbuf.

mod backoff;
mod driver;
mod error;
mod interface;
mod nic;
mod offload;
mod pci;
mod spec;
mod vdev;

use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use dpdk_ffi::{Link, Mbuf, RxQueue};

use crate::counters::{DropReason, PortCounters};
use crate::{Buffer, Burst, Refusal};
use backoff::Backoff;
use driver::{Driver, DriverTransmitter};
pub(crate) use driver::{PlannedDriver, frame_room};
pub use error::PortError;
pub(crate) use interface::OpenInterface;
use interface::{Interface, InterfaceReceiver, InterfaceTransmitter};
#[cfg(feature = "fuzzing")]
pub use offload::fuzzing::finish_offload;
pub use pci::PCI_DRIVERS;
pub use spec::{DriverStats, MTU_RANGE, PortInfo, PortKind, PortSpec};

/// An Ethernet header and a tag, with room for a second tag and a checksum, or virtio's header.
const FRAME_OVERHEAD: u16 = 30;

pub(crate) enum Backend {
    Driver(Driver),
    Interface(Arc<Interface>),
}

pub(crate) struct Port {
    backend: Backend,
    /// Zero while the link is down, and otherwise one more than its speed, if that is known.
    link: AtomicU32,
    abandoned: AtomicU64,
}

impl Port {
    pub fn new(backend: Backend) -> Self {
        Self {
            backend,
            link: AtomicU32::new(0),
            abandoned: AtomicU64::new(0),
        }
    }

    /// The link as it was last seen.
    #[inline]
    pub fn link(&self) -> Link {
        match self.link.load(Relaxed) {
            0 => Link::Down,
            up => Link::Up {
                megabits: (up > 1).then(|| up - 1),
            },
        }
    }

    /// Asks the device about its link, which can take a while. True if that has changed.
    pub fn refresh_link(&self) -> bool {
        let link = match &self.backend {
            Backend::Interface(interface) => interface.probe().into(),
            Backend::Driver(driver) => match driver.probe() {
                Link::Down => 0,
                Link::Up { megabits } => megabits.unwrap_or(0).saturating_add(1),
            },
        };
        self.link.swap(link, Relaxed) != link
    }

    /// For a worker that finds out first. True if this is news.
    pub fn mark_down(&self) -> bool {
        self.link.swap(0, Relaxed) != 0
    }

    /// Whether netlink announces this port's link changes.
    pub fn is_interface(&self) -> bool {
        matches!(self.backend, Backend::Interface(_))
    }

    /// Counts frames that were accepted for sending and never sent.
    pub fn abandon(&self, frames: usize) {
        self.abandoned.fetch_add(frames as u64, Relaxed);
    }

    pub fn stats(&self) -> DriverStats {
        let mut stats = match &self.backend {
            Backend::Driver(driver) => driver.stats(),
            Backend::Interface(interface) => interface.stats(),
        };
        stats.tx_errors += self.abandoned.load(Relaxed);
        stats
    }
}

/// At least one of each.
pub(crate) struct Queues {
    pub receivers: Vec<Receiver>,
    pub transmitters: Vec<Transmitter>,
}

pub(crate) enum Receiver {
    Driver(RxQueue),
    Interface(InterfaceReceiver),
}

impl Receiver {
    /// Fills an empty burst, and counts what is lost on the way. True if there was any work.
    #[inline]
    pub fn receive(&mut self, frames: &mut Burst<Mbuf>, counters: &PortCounters) -> bool {
        let is_behind = match self {
            Self::Interface(receiver) => receiver.receive(frames, counters),
            Self::Driver(queue) => {
                let chained = queue.receive(frames);
                if chained.frames > 0 {
                    count_lost(
                        counters,
                        chained.frames,
                        chained.bytes,
                        DropReason::Oversize,
                    );
                }
                chained.frames > 0
            }
        };
        is_behind || !frames.is_empty()
    }

    /// Readable when frames are waiting. DPDK's drivers have none.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        match self {
            Self::Driver(_) => None,
            Self::Interface(receiver) => Some(receiver.descriptor()),
        }
    }
}

pub(crate) enum Transmitter {
    Driver(DriverTransmitter),
    Interface(InterfaceTransmitter),
}

impl Transmitter {
    /// Leaves in `frames` those that were refused.
    #[inline]
    pub fn transmit(&mut self, frames: &mut Burst<Mbuf>) -> Result<(), Refusal> {
        match self {
            Self::Driver(transmitter) => transmitter.transmit(frames),
            Self::Interface(transmitter) => transmitter.transmit(frames),
        }
    }
}

/// Accounts for frames that arrived but will never reach the pipeline.
#[cold]
fn count_lost(counters: &PortCounters, frames: u64, bytes: u64, reason: DropReason) {
    counters.rx_frames.add(frames);
    counters.rx_bytes.add(bytes);
    counters.dropped(reason).add(frames);
}

impl Buffer for Mbuf {
    #[inline]
    fn bytes(&self) -> &[u8] {
        self.bytes()
    }

    #[inline]
    fn bytes_mut(&mut self) -> Option<&mut [u8]> {
        self.bytes_mut()
    }

    #[inline]
    fn grow_front(&mut self, count: usize) -> bool {
        self.grow_front(count)
    }

    #[inline]
    fn shrink_front(&mut self, count: usize) -> bool {
        self.shrink_front(count)
    }

    #[inline]
    fn share(&self) -> Self {
        self.share()
    }

    fn copy(&self) -> Option<Self> {
        self.copy()
    }
}
