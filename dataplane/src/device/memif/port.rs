//! What a port's queues and its control thread share.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};

use dpdk_ffi::{Gate, wait_for_bursts};

use super::bus_error::{guarded, install_handler};
use super::options::Options;
use super::session::Session;
use crate::device::DriverStats;

pub(super) struct Port {
    pub name: String,
    pub options: Options,
    pub receivers: usize,
    pub transmitters: usize,
    /// Null, or one reference of an `Arc`.
    session: AtomicPtr<Session>,
    has_disconnected: AtomicBool,
    pub rx_no_buffer: AtomicU64,
    pub tx_errors: AtomicU64,
}

impl Port {
    pub fn new(name: &str, options: Options, queues: usize, workers: usize) -> Self {
        install_handler();
        Self {
            name: name.to_owned(),
            options,
            receivers: queues,
            transmitters: queues.min(workers),
            session: AtomicPtr::default(),
            has_disconnected: AtomicBool::new(false),
            rx_no_buffer: AtomicU64::new(0),
            tx_errors: AtomicU64::new(0),
        }
    }

    /// Runs a burst, during which the session's memory stays. `None` if there is no peer.
    #[inline(always)]
    pub fn burst<T>(&self, gate: &mut Gate, work: impl FnOnce(&Session) -> T) -> Option<T> {
        gate.pass(
            #[inline(always)]
            || {
                // SAFETY: whoever takes the session away waits for this burst before dropping it.
                let session = unsafe { self.session.load(Acquire).as_ref() }?;
                Some(guarded(
                    &session.regions,
                    #[inline(always)]
                    || work(session),
                ))
            },
        )
    }

    /// Workers use the session until the result is dropped.
    pub fn connect(self: &Arc<Self>, session: Session) -> Connected {
        let session = Arc::new(session);
        self.replace(Arc::into_raw(session.clone()));
        Connected {
            port: self.clone(),
            session,
        }
    }

    fn replace(&self, session: *const Session) {
        let old = self.session.swap(session.cast_mut(), AcqRel);
        if !old.is_null() {
            self.has_disconnected.store(true, Relaxed);
            wait_for_bursts();
            // SAFETY: it came from `into_raw`, and no burst can have it any more.
            drop(unsafe { Arc::from_raw(old) });
        }
    }

    /// False once after each disconnection, however soon another peer came.
    pub fn has_stayed_connected(&self) -> bool {
        !self.has_disconnected.swap(false, Relaxed) && !self.session.load(Relaxed).is_null()
    }

    pub fn stats(&self) -> DriverStats {
        DriverStats {
            rx_no_buffer: self.rx_no_buffer.load(Relaxed),
            tx_errors: self.tx_errors.load(Relaxed),
            ..DriverStats::default()
        }
    }
}

/// The control thread's hold on a session, so that no worker ever unmaps one.
pub(super) struct Connected {
    port: Arc<Port>,
    session: Arc<Session>,
}

impl Connected {
    pub fn check(&self) -> Result<(), &'static str> {
        match self.session.regions.is_lost() {
            true => Err("a region has lost its memory"),
            false => Ok(()),
        }
    }
}

impl Drop for Connected {
    fn drop(&mut self) {
        self.port.replace(ptr::null());
    }
}
