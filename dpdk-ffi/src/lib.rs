//! Bindings to the system's DPDK, with safe owners.
//!
//! Start with [`Eal::init`], make a [`Pool`], [`Device::attach`] a device and
//! [`Device::configure`] it into a [`Port`] and its queues, then [`Port::start`] it.
//!
//! The EAL and the pools last until the process ends. That is what lets an [`Mbuf`] be a bare
//! pointer with no lifetime, and never dangle. Ports close when their last queue is dropped.

#![allow(unsafe_code)]

mod bulk;
mod configure;
mod device;
mod eal;
mod error;
mod gate;
mod interrupts;
mod log;
mod mbuf;
mod pool;
mod port;
mod queue;
mod xdp;

#[allow(warnings, clippy::all, clippy::undocumented_unsafe_blocks)]
mod sys {
    include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
}

pub use bulk::{free_bulk, free_front};
pub use configure::PortConfig;
pub use device::{Device, DeviceInfo};
pub use eal::{Eal, RegisteredThread, tsc, version};
pub use error::Error;
pub use gate::{Gate, wait_for_bursts};
pub use log::quietly;
pub use mbuf::Mbuf;
pub use pool::{Pool, PoolConfig};
pub use port::{Link, Port, PortStats};
pub use queue::{Chained, RxQueue, TxQueue};

/// The most devices that this DPDK can drive at once.
pub const MAX_DEVICES: usize = sys::RTE_MAX_ETHPORTS as usize;
