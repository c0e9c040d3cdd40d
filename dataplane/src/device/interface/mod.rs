//! A port on any Linux Ethernet interface, through packet sockets.
//!
//! One socket listens, and each worker has another to send through. The interface's own settings
//! are never changed.

mod receive;
mod ring;
mod socket;
mod stage;
mod transmit;

use std::io;
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};

use arc_swap::ArcSwapOption;
use dpdk_ffi::Pool;
use rustix::net::netdevice::name_to_index;

use super::{DriverStats, MTU_RANGE, PortError, PortInfo, PortSpec};
use crate::MacAddress;
pub(crate) use receive::InterfaceReceiver;
use ring::{Ring, SLOT_LEN};
use socket::PacketSocket;
pub(crate) use transmit::InterfaceTransmitter;

/// Shared between all the receive rings of a switch, within the limits on each ring's slots.
const RING_MEMORY: usize = 24 << 20;
const MIN_SLOTS: usize = 256;
const MAX_SLOTS: usize = 2048;
/// For frames too long for a slot. The kernel uses it only while they wait.
const RECEIVE_MEMORY: i32 = 8 << 20;
const SEND_MEMORY: i32 = 1 << 20;

pub(crate) struct Interface {
    name: String,
    /// Changes when the interface is deleted and made again.
    index: AtomicU32,
    /// Whether it is given super-frames.
    has_tso: AtomicBool,
    listener: PacketSocket,
    senders: Vec<PacketSocket>,
    missed: AtomicU64,
    /// For frames that are too long for the receiver's own pool.
    long_frames: ArcSwapOption<Pool>,
}

/// An interface whose sockets are ready, but which has no pool yet.
pub(crate) struct OpenInterface {
    pub info: PortInfo,
    interface: Arc<Interface>,
    ring: Ring,
}

impl OpenInterface {
    pub fn new(
        spec: &PortSpec,
        name: &str,
        workers: usize,
        ports: usize,
    ) -> Result<Self, PortError> {
        if spec.queues.is_some_and(|queues| queues != 1) {
            return Err(PortError::Queues { most: 1 });
        }
        let failed = |error| PortError::from_socket(name, error);
        let index = index_of(name)?;
        let listener = PacketSocket::new().map_err(failed)?;
        let address = listener.address_of(name).map_err(failed)?;
        let info = PortInfo {
            name: spec.name.clone(),
            driver: "packet-socket".to_owned(),
            address: address.ok_or_else(|| PortError::NotEthernet(name.to_owned()))?,
            mtu: choose_mtu(name, spec.mtu, listener.mtu_of(name).map_err(failed)?)?,
            queues: 1,
        };
        if !listener.has_flag(name, libc::IFF_UP) {
            tracing::warn!("interface {name:?} is down; to use it, run: ip link set {name:?} up");
        }
        let slots = (RING_MEMORY / SLOT_LEN / ports).clamp(MIN_SLOTS, MAX_SLOTS);
        let ring = Ring::new(&listener, slots).map_err(failed)?;
        let interface = Interface::new(name, index, listener, workers).map_err(failed)?;
        Ok(Self {
            info,
            interface: Arc::new(interface),
            ring,
        })
    }

    pub fn set_long_frames(&self, pool: Pool) {
        self.interface.set_long_frames(pool);
    }

    pub(super) fn attach(
        self,
        pool: Pool,
    ) -> Result<(Arc<Interface>, InterfaceReceiver, Vec<InterfaceTransmitter>), PortError> {
        let interface = self.interface;
        let attached = interface.attach(interface.index.load(Relaxed));
        attached.map_err(|error| PortError::from_socket(&interface.name, error))?;
        let receiver = InterfaceReceiver::new(interface.clone(), self.ring, pool);
        let transmitter = |worker| InterfaceTransmitter::new(interface.clone(), worker);
        let transmitters = (0..interface.senders.len()).map(transmitter).collect();
        Ok((interface, receiver, transmitters))
    }
}

impl Interface {
    fn new(name: &str, index: u32, listener: PacketSocket, workers: usize) -> io::Result<Self> {
        listener.set(libc::PACKET_IGNORE_OUTGOING, 1)?;
        listener.reserve([libc::SO_RCVBUFFORCE, libc::SO_RCVBUF], RECEIVE_MEMORY)?;
        let sender = |_| {
            let socket = PacketSocket::new()?;
            socket.set(libc::PACKET_QDISC_BYPASS, 1)?;
            socket.set(libc::PACKET_VNET_HDR, 1)?;
            socket.reserve([libc::SO_SNDBUFFORCE, libc::SO_SNDBUF], SEND_MEMORY)?;
            Ok(socket)
        };
        Ok(Self {
            name: name.to_owned(),
            index: AtomicU32::new(index),
            has_tso: AtomicBool::new(listener.has_tso(name)),
            listener,
            senders: (0..workers).map(sender).collect::<io::Result<_>>()?,
            missed: AtomicU64::new(0),
            long_frames: ArcSwapOption::empty(),
        })
    }

    fn attach(&self, index: u32) -> io::Result<()> {
        // Matters only if the former interface was renamed, and so still exists.
        let _ = self
            .listener
            .set_promiscuous(self.index.swap(index, Relaxed), false);
        self.listener.set_promiscuous(index, true)?;
        self.listener.bind(index)
    }

    /// Whether the link is up, after following the name to a new interface if there is one.
    pub(super) fn probe(&self, was_up: bool, may_have_changed: bool) -> bool {
        if !may_have_changed && self.listener.has_carrier(&self.name) == was_up {
            return was_up;
        }
        self.collect_drops();
        let Ok(index) = self.listener.index_of(&self.name) else {
            return false;
        };
        if self.listener.bound_index() != Some(index) {
            let is_ethernet = matches!(self.listener.address_of(&self.name), Ok(Some(_)));
            if !is_ethernet || self.attach(index).is_err() {
                return false;
            }
            tracing::info!("interface {:?} is back", self.name);
        }
        self.has_tso
            .store(self.listener.has_tso(&self.name), Relaxed);
        self.listener.has_carrier(&self.name)
    }

    pub fn set_long_frames(&self, pool: Pool) {
        self.long_frames.store(Some(Arc::new(pool)));
    }

    /// The interface's address, and the port's MTU: the interface's own, or `wanted` if that is less.
    pub fn look(&self, wanted: Option<u16>) -> Option<(MacAddress, u16)> {
        let own = choose_mtu(&self.name, None, self.listener.mtu_of(&self.name).ok()?).ok()?;
        let address = self.listener.address_of(&self.name).ok()??;
        Some((address, wanted.map_or(own, |wanted| wanted.min(own))))
    }

    pub(super) fn is_gone(&self) -> bool {
        self.listener.index_of(&self.name).is_err()
    }

    /// Refuses an MTU above the interface's, if that is there.
    pub fn check_mtu(&self, wanted: Option<u16>) -> Result<(), PortError> {
        match self.listener.mtu_of(&self.name) {
            Ok(own) => choose_mtu(&self.name, wanted, own).map(drop),
            Err(_) => Ok(()),
        }
    }

    pub fn stats(&self) -> DriverStats {
        self.collect_drops();
        DriverStats {
            rx_missed: self.missed.load(Relaxed),
            ..DriverStats::default()
        }
    }

    fn collect_drops(&self) {
        self.missed
            .fetch_add(self.listener.take_drops().into(), Relaxed);
    }
}

/// Opens no packet socket, over whose closing the kernel would sleep.
pub(super) fn index_of(name: &str) -> Result<u32, PortError> {
    let socket = UnixDatagram::unbound().map_err(|error| PortError::from_socket(name, error))?;
    // The kernel would read "eth0:1" as "eth0".
    let index = name_to_index(&socket, name)
        .ok()
        .filter(|_| !name.contains(':'));
    index.ok_or_else(|| PortError::NoInterface(name.to_owned()))
}

/// Asks about the link of an interface that one of DPDK's drivers has opened.
pub(super) struct Carrier {
    socket: PacketSocket,
    name: String,
    index: u32,
}

impl Carrier {
    /// Warns if the interface cannot carry `mtu`.
    pub fn of(name: &str, mtu: Option<u16>) -> Result<Self, PortError> {
        let failed = |error| PortError::from_socket(name, error);
        let socket = PacketSocket::new().map_err(failed)?;
        if let Err(shortfall) = choose_mtu(name, mtu, socket.mtu_of(name).map_err(failed)?) {
            tracing::warn!("Linux will drop long frames: {shortfall}");
        }
        Ok(Self {
            socket,
            name: name.to_owned(),
            index: index_of(name)?,
        })
    }

    pub fn is_up(&self) -> bool {
        self.socket.has_carrier(&self.name) && !self.is_gone()
    }

    /// The driver stays bound to its interface, though a new one may have the name.
    pub fn is_gone(&self) -> bool {
        self.socket.index_of(&self.name).ok() != Some(self.index)
    }
}

fn choose_mtu(name: &str, wanted: Option<u16>, own: u32) -> Result<u16, PortError> {
    match wanted {
        Some(wanted) if u32::from(wanted) > own => Err(PortError::InterfaceMtu {
            name: name.to_owned(),
            wanted,
            own,
        }),
        Some(wanted) => Ok(wanted),
        None => Ok(own.min((*MTU_RANGE.end()).into()) as u16),
    }
}
