//! What a port is asked to be, and what it turns out to be.

use std::ops::RangeInclusive;

use crate::MacAddress;

/// The MTUs that a port can have. A frame always lies in one buffer.
pub const MTU_RANGE: RangeInclusive<u16> = 68..=16_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PortKind {
    /// A PCI address, then any of the driver's options after commas.
    Pci(String),
    /// A DPDK virtual device, such as `net_memif0,role=server`.
    Vdev(String),
    /// The name of a Linux interface.
    Interface(String),
}

impl PortKind {
    /// The name of a NIC or a virtual device, which can be open only once.
    pub(crate) fn dpdk_name(&self) -> Option<&str> {
        match self {
            Self::Pci(arguments) | Self::Vdev(arguments) => arguments.split(',').next(),
            Self::Interface(_) => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortSpec {
    pub name: String,
    pub kind: PortKind,
    /// By default an interface's own, and otherwise 1500.
    pub mtu: Option<u16>,
    /// Receive queues. By default one for each worker on a NIC with RSS, and otherwise one.
    pub queues: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortInfo {
    pub name: String,
    pub driver: String,
    /// The device's own address. A tap shares it with the kernel's end, so it is no identity.
    pub address: MacAddress,
    pub mtu: u16,
    /// Receive queues.
    pub queues: u16,
}

/// Losses outside the pipeline, which its counters therefore do not show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DriverStats {
    /// Frames that the NIC or the kernel dropped, mostly because a worker did not keep up.
    pub rx_missed: u64,
    pub rx_errors: u64,
    /// Times that the driver found no free buffer.
    pub rx_no_buffer: u64,
    /// Frames that were counted as sent and then lost.
    pub tx_errors: u64,
}
