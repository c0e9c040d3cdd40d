//! Why a port cannot be opened. Each message gives the cause, then the remedy.

use std::io;

use super::MTU_RANGE;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PortError {
    #[error(
        "there is no interface {0:?} in this network namespace; `ip link` lists those that exist"
    )]
    NoInterface(String),
    #[error("interface {0:?} is not Ethernet; use a NIC, a veth or a tap")]
    NotEthernet(String),
    #[error(
        "no permission to open interface {0:?}; run as root, or grant CAP_NET_RAW and CAP_NET_ADMIN"
    )]
    NotPermitted(String),
    #[error(
        "cannot open interface {name:?}: {error}; Linux 4.20 or later with packet sockets is \
         needed, and enough memory and file descriptors"
    )]
    Socket { name: String, error: io::Error },
    #[error(
        "mtu {wanted} is above the {own} of interface {name:?}; leave mtu out, or run: \
         ip link set {name:?} mtu {wanted}"
    )]
    InterfaceMtu { name: String, wanted: u16, own: u32 },
    #[error("mtu {wanted} is out of this port's range; use {} to {most}", MTU_RANGE.start())]
    Mtu { wanted: u16, most: u16 },
    #[error(
        "it cannot have that many queues; leave queues out, or use at least 1 and at most {most}"
    )]
    Queues { most: u16 },
    #[error("there is no PCI device {0:?}; `dpdk-devbind.py --status` lists those that exist")]
    NoPciDevice(String),
    #[error(
        "PCI device {address} is bound to {driver}, not to a DPDK driver; run: modprobe vfio-pci \
         && dpdk-devbind.py --bind vfio-pci {address}, or use its Linux name as an interface port"
    )]
    NotBound { address: String, driver: String },
    #[error(
        "{0}; check that DPDK's driver for this NIC is installed (Debian: librte-net-*), that the \
         IOMMU is on, that no other process has the device, and that you are root"
    )]
    Pci(dpdk_ffi::Error),
    #[error(
        "DPDK has no driver for the virtual device {0:?}; check the spelling, as in net_memif0 or \
         net_tap0, and install the driver (Debian: librte-net-*)"
    )]
    NoDriver(String),
    #[error(
        "{0}; check the device's options, that no other process has its socket or name, that you \
         have the privileges for it, and that there are enough buffers for its queues"
    )]
    Vdev(dpdk_ffi::Error),
    #[error(
        "cannot use the memif socket {socket:?}: {error}; check that its directory exists, that you \
         may write there, and that no other process, nor a port on DPDK's driver, serves it"
    )]
    MemifSocket { socket: String, error: io::Error },
    #[error(
        "another port serves id {id} on the memif socket {socket:?}; give each an id of its own"
    )]
    MemifId { socket: String, id: u32 },
    #[error("its memif rings would take more than 4 GB; lower rsize, bsize or queues")]
    MemifSize,
}

impl PortError {
    /// Whether nothing is wrong but that the device is not there, or not DPDK's, yet.
    pub(crate) fn is_absence(&self) -> bool {
        matches!(
            self,
            Self::NoInterface(_) | Self::NoPciDevice(_) | Self::NotBound { .. }
        )
    }

    pub(super) fn from_socket(name: &str, error: io::Error) -> Self {
        let name = name.to_owned();
        match error.raw_os_error() {
            Some(libc::EPERM | libc::EACCES) => Self::NotPermitted(name),
            Some(libc::ENODEV) => Self::NoInterface(name),
            _ => Self::Socket { name, error },
        }
    }
}
