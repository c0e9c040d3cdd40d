//! What all threads know of one bridge port's device.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering::*};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arc_swap::ArcSwapOption;
use dpdk_ffi::Link;

use crate::device::{Device, Driver, DriverStats, Interface, PortInfo};

#[derive(Default)]
pub(crate) struct Slot {
    /// Whether there is a port, with a device or waiting for one.
    pub is_occupied: AtomicBool,
    pub info: ArcSwapOption<PortInfo>,
    /// A worker with a transmit queue of its own on the device.
    pub sender: AtomicUsize,
    /// Zero while the link is down, and otherwise one more than its speed, if that is known.
    link: AtomicU32,
    losses: AtomicU32,
    abandoned: AtomicU64,
    /// Held while the device is asked, so neither a worker nor the control core takes it.
    device: Mutex<Option<Device>>,
}

impl Slot {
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

    pub fn link_losses(&self) -> u32 {
        self.losses.load(Acquire)
    }

    /// True if this is news. A worker may find out first that a link is down.
    pub fn set_link(&self, link: Link) -> bool {
        let new = match link {
            Link::Down => 0,
            Link::Up { megabits } => megabits.unwrap_or(0).saturating_add(1),
        };
        let is_news = self.link.swap(new, Relaxed) != new;
        if is_news && new == 0 {
            self.losses.fetch_add(1, Release);
        }
        is_news
    }

    /// Asks the device, which can take a while. True if the link has changed.
    pub fn refresh_link(&self, may_have_changed: bool) -> bool {
        let (device, was_up) = (self.device(), self.link() != Link::Down);
        (device.as_ref())
            .is_some_and(|device| self.set_link(device.probe(was_up, may_have_changed)))
    }

    /// Asks one of DPDK's drivers, if the device has one.
    pub fn ask_driver<T>(&self, question: impl FnOnce(&Driver) -> T) -> Option<T> {
        match &*self.device() {
            Some(Device::Driver(driver)) => Some(question(driver)),
            _ => None,
        }
    }

    /// Whether it has a device whose link netlink knows nothing of.
    pub fn needs_link_polling(&self) -> bool {
        matches!(*self.device(), Some(Device::Driver(_) | Device::Memif(_)))
    }

    pub fn has_lost_interface(&self) -> bool {
        self.device()
            .as_ref()
            .is_some_and(Device::has_lost_interface)
    }

    pub fn interface(&self) -> Option<Arc<Interface>> {
        match &*self.device() {
            Some(Device::Interface(interface)) => Some(interface.clone()),
            _ => None,
        }
    }

    /// The link stays down until it is refreshed.
    pub fn put(&self, device: Device) {
        self.abandoned.store(0, Relaxed);
        *self.device() = Some(device);
    }

    pub fn take(&self) -> Option<Device> {
        let mut device = self.device();
        self.set_link(Link::Down);
        self.info.store(None);
        device.take()
    }

    /// Counts frames that were accepted for sending and never sent.
    pub fn abandon(&self, frames: usize) {
        self.abandoned.fetch_add(frames as u64, Relaxed);
    }

    pub fn stats(&self) -> DriverStats {
        let Some(mut stats) = self.device().as_ref().map(Device::stats) else {
            return DriverStats::default();
        };
        stats.tx_errors += self.abandoned.load(Relaxed);
        stats
    }

    fn device(&self) -> MutexGuard<'_, Option<Device>> {
        self.device.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
