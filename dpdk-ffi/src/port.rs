//! A configured device: starting and stopping it, its link and its statistics.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::check;
use crate::{Device, Error, gate, interrupts, sys};

/// What a port and its queues hold in common. The last of them stops and closes the device.
pub(crate) struct Shared {
    pub(crate) device: Device,
    /// Bursts reach the driver only while this is set.
    pub(crate) running: AtomicBool,
    /// Drivers' control operations are not thread-safe.
    control: Mutex<()>,
    /// Frames that were received, and for whose copies there was no buffer.
    pub(crate) uncopied: AtomicU64,
}

impl Shared {
    pub(crate) fn new(device: Device) -> Self {
        Self {
            device,
            running: AtomicBool::new(false),
            control: Mutex::new(()),
            uncopied: AtomicU64::new(0),
        }
    }

    fn control(&self) -> MutexGuard<'_, ()> {
        self.control.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn link(&self, _control: &MutexGuard<'_, ()>) -> Link {
        if !self.running.load(Ordering::Relaxed) {
            return Link::Down;
        }
        // SAFETY: the id is valid.
        match u32::try_from(unsafe { sys::swerve_link_speed(self.device.id) }) {
            Ok(speed) => Link::Up {
                megabits: (speed != 0).then_some(speed),
            },
            Err(_) => Link::Down,
        }
    }

    pub(crate) fn try_link(&self) -> Option<Link> {
        Some(self.link(&self.control.try_lock().ok()?))
    }

    fn stop(&self) {
        let _control = self.control();
        if self.running.swap(false, Ordering::SeqCst) {
            gate::wait_for_bursts();
            let id = self.device.id;
            let stop = move || {
                // SAFETY: no burst is in the driver, and none will enter it.
                unsafe { sys::rte_eth_dev_stop(id) };
            };
            // memif frees the same rings, unlocked, when it is stopped and when its peer goes.
            match self.device.is_memif() {
                true => interrupts::run_on_their_thread(stop),
                false => stop(),
            }
        }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        if !self.device.is_memif() {
            self.stop();
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Down,
    Up { megabits: Option<u32> },
}

/// The driver's own counts of frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortStats {
    pub rx_frames: u64,
    pub tx_frames: u64,
    /// Lost because a receive queue was full.
    pub rx_missed: u64,
    pub rx_errors: u64,
    pub tx_errors: u64,
    /// Times that the driver found the pool empty.
    pub rx_no_buffer: u64,
}

/// A handle for any thread, safe to use while others poll the queues.
#[derive(Clone)]
pub struct Port(pub(crate) Arc<Shared>);

impl Port {
    /// May be tried again after a failure, as when a memif client has no server yet.
    pub fn start(&self) -> Result<(), Error> {
        let _control = self.0.control();
        if !self.0.running.load(Ordering::Relaxed) {
            // SAFETY: the device is configured, and no burst enters a port that is not running.
            let status = unsafe { sys::rte_eth_dev_start(self.0.device.id) };
            check("start the device", status)?;
            self.0.running.store(true, Ordering::Release);
        }
        Ok(())
    }

    /// Waits for bursts in progress. Later ones move no frames until the port is started again.
    pub fn stop(&self) {
        self.0.stop();
    }

    pub fn link(&self) -> Link {
        self.0.link(&self.0.control())
    }

    /// False if the driver has refused, as a virtual function's may.
    pub fn is_promiscuous(&self) -> bool {
        let _control = self.0.control();
        // SAFETY: the id is valid.
        unsafe { sys::rte_eth_promiscuous_get(self.0.device.id) == 1 }
    }

    /// Whether the device has a Linux interface in this network namespace.
    pub fn has_kernel_interface(&self) -> bool {
        let _control = self.0.control();
        let index = self.0.device.raw_info().map_or(0, |info| info.if_index);
        let mut name = [0; libc::IF_NAMESIZE];
        // SAFETY: `name` has room for any interface's name.
        !unsafe { libc::if_indextoname(index, name.as_mut_ptr()) }.is_null()
    }

    pub fn stats(&self) -> Result<PortStats, Error> {
        let _control = self.0.control();
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: the id is valid, and `stats` is writable.
        let status = unsafe { sys::rte_eth_stats_get(self.0.device.id, &mut stats) };
        check("read the device's statistics", status)?;
        Ok(PortStats {
            rx_frames: stats.ipackets,
            tx_frames: stats.opackets,
            rx_missed: stats.imissed,
            rx_errors: stats.ierrors,
            tx_errors: stats.oerrors,
            rx_no_buffer: stats.rx_nombuf + self.0.uncopied.load(Ordering::Relaxed),
        })
    }
}
