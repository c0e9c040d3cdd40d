//! A port on one of DPDK's drivers: a NIC or a virtual device.

use std::sync::Mutex;
use std::time::Duration;

use dpdk_ffi::{
    Device, DeviceInfo, Eal, Link, Mbuf, Pool, PoolConfig, PortConfig, RxQueue, TxQueue, quietly,
};

use super::backoff::Backoff;
use super::buffers::{BufferClass, BufferNeeds, FRAME_OVERHEAD};
use super::interface::{Carrier, index_of};
use super::vdev::Vdev;
use super::{DriverStats, PortError, PortInfo, PortKind, PortSpec, nic};
use crate::{Burst, MacAddress, Refusal};

const DESCRIPTORS: u16 = 1024;
const STANDARD_MTU: u16 = 1500;
/// An Ethernet header and checksum.
const UNTAGGED_OVERHEAD: u32 = 18;
/// What the kernel leaves free in front of each frame, for XDP programs.
const XDP_HEADROOM: u16 = 256;
/// af_xdp needs each whole mbuf to fit a page.
const XDP_MOST_ROOM: u16 = 3072;
/// What fits that room with an Ethernet header, two tags and a checksum.
const XDP_MOST_MTU: u16 = XDP_MOST_ROOM - 26;
/// For each queue: the kernel's fill and completion rings, the transmit ring, and bursts.
const XDP_BUFFERS: u32 = 2048 + 2048 + DESCRIPTORS as u32 + 512;
const XDP_CACHE: u32 = 128;
/// The driver claims 16, but starting overruns its list of eight descriptors, two for each queue.
const TAP_MOST_QUEUES: u16 = 4;
const RECONNECT_INTERVAL: Duration = Duration::from_millis(500);

/// A device that DPDK is yet to be asked for.
pub(crate) struct PlannedDriver<'a> {
    spec: &'a PortSpec,
    /// Checked and complete, if the device is on the PCI bus.
    pub pci: Option<String>,
    vdev: Vdev<'a>,
    workers: u16,
}

pub(crate) struct Driver {
    port: dpdk_ffi::Port,
    pub limits: DeviceInfo,
    is_tap: bool,
    /// For drivers that call their link up, whatever becomes of the interface below them.
    carrier: Option<Carrier>,
    reconnects: Option<Mutex<Backoff>>,
}

impl<'a> PlannedDriver<'a> {
    pub fn pci(spec: &'a PortSpec, arguments: &str, workers: usize) -> Result<Self, PortError> {
        let pci = Some(super::pci::usable(arguments)?);
        Ok(Self {
            pci,
            ..Self::vdev(spec, "", workers)
        })
    }

    /// Good for its sizes alone: the device is not looked at.
    pub fn unchecked(spec: &'a PortSpec, workers: usize) -> Option<Self> {
        match &spec.kind {
            PortKind::Interface(_) => None,
            PortKind::Vdev(arguments) => Some(Self::vdev(spec, arguments, workers)),
            PortKind::Pci(arguments) => Some(Self {
                pci: Some(arguments.clone()),
                ..Self::vdev(spec, "", workers)
            }),
        }
    }

    pub fn vdev(spec: &'a PortSpec, arguments: &'a str, workers: usize) -> Self {
        Self {
            spec,
            pci: None,
            vdev: Vdev(arguments),
            workers: workers as u16,
        }
    }

    pub fn mtu(&self) -> u16 {
        self.spec.mtu.unwrap_or(STANDARD_MTU)
    }

    pub fn needs(&self) -> BufferNeeds {
        let usual = if self.pci.is_some() { self.workers } else { 1 };
        let queues = u32::from(self.spec.queues.unwrap_or(0).max(usual));
        let keeps = self.pci.is_some() || self.vdev.keeps_sent_buffers();
        BufferNeeds {
            class: BufferClass::for_mtu(self.mtu()),
            is_driver: true,
            in_queues: queues * 2 * u32::from(DESCRIPTORS),
            kept_after_sending: u32::from(keeps) * queues * u32::from(DESCRIPTORS),
            own_memory: self.xdp_pool().map_or(0, |pool| pool.memory()),
        }
    }

    /// The pool that an af_xdp device has to itself.
    fn xdp_pool(&self) -> Option<PoolConfig> {
        let queues = u32::from(self.spec.queues.unwrap_or(1));
        self.vdev.is_xdp().then(|| PoolConfig {
            buffers: queues * XDP_BUFFERS + (u32::from(self.workers) + 1) * 2 * XDP_CACHE,
            frame_room: (self.mtu().min(XDP_MOST_MTU) + XDP_HEADROOM + FRAME_OVERHEAD)
                .next_multiple_of(1024)
                .clamp(BufferClass::STANDARD.room, XDP_MOST_ROOM),
            cache: XDP_CACHE,
            node: None,
        })
    }

    /// Linux frees an interface's queue some time after an af_xdp device on it has closed.
    pub fn may_be_early(&self, error: &PortError) -> bool {
        let is_of_socket = |line: &String| line.contains("xsk socket");
        matches!(error, PortError::Vdev(error) if self.vdev.is_xdp() && error.log.iter().any(is_of_socket))
    }

    /// Whether the Linux interface that the driver borrows, if any, is there.
    pub fn check_interface(&self) -> Result<(), PortError> {
        self.vdev
            .linux_interface()
            .map(index_of)
            .transpose()
            .map(drop)
    }

    fn failed(&self, error: dpdk_ffi::Error) -> PortError {
        let is_unknown = error
            .log
            .iter()
            .any(|line| line.contains("failed to parse device"));
        match self.pci {
            Some(_) => PortError::Pci(error),
            None if is_unknown => PortError::NoDriver(self.vdev.name().to_owned()),
            None => PortError::Vdev(error),
        }
    }

    pub fn attach(&self, eal: Eal) -> Result<(Device, DeviceInfo), PortError> {
        self.vdev.remove_stale_socket();
        let arguments = self.pci.clone().unwrap_or_else(|| self.vdev.arguments());
        let device = Device::attach(eal, &arguments).map_err(|error| self.failed(error))?;
        let info = device.info().map_err(|error| self.failed(error))?;
        self.check(&info)?;
        Ok((device, info))
    }

    /// Refuses an MTU or a number of queues that such a device cannot have.
    pub fn check(&self, info: &DeviceInfo) -> Result<(), PortError> {
        self.queues(info).and(self.device_mtu(info)).map(drop)
    }

    pub(super) fn configure(
        &self,
        eal: Eal,
        device: Device,
        info: DeviceInfo,
        pool: Pool,
    ) -> Result<(PortInfo, Driver, Vec<RxQueue>, Vec<DriverTransmitter>), PortError> {
        let (rx_queues, tx_queues) = self.queues(&info)?;
        let config = PortConfig {
            rx_queues,
            tx_queues,
            descriptors: DESCRIPTORS,
            mtu: self.device_mtu(&info)?,
            pool,
        };
        let carrier = |name| Carrier::of(name, self.spec.mtu);
        let carrier = self.vdev.linux_interface().map(carrier).transpose()?;
        let most_received = XDP_MOST_ROOM - XDP_HEADROOM - FRAME_OVERHEAD;
        if self.vdev.is_xdp() && self.mtu() > most_received {
            tracing::warn!(
                "port {:?} may miss frames with over {most_received} bytes of payload, which \
                 af_xdp has no room for; lower its mtu, or make it an interface port",
                self.spec.name
            );
        }
        let configured = match self.xdp_pool() {
            Some(own) => {
                let node = pool.config().node;
                device.configure_xdp(eal, config, PoolConfig { node, ..own })
            }
            None => device.configure(config),
        };
        let (port, rx, tx) = configured.map_err(|error| self.failed(error))?;
        let reconnects = self.vdev.is_memif_client();
        match port.start() {
            Err(_) if reconnects => {
                tracing::info!("port {:?} is waiting for its memif server", self.spec.name)
            }
            result => result.map_err(|error| self.failed(error))?,
        }
        if self.pci.is_some() && !port.is_promiscuous() {
            tracing::warn!(
                "port {:?} cannot be made promiscuous, and may miss other hosts' frames; for a \
                 virtual function, run: ip link set PF vf NUMBER trust on spoofchk off",
                self.spec.name
            );
        }
        let pads = nic::needs_padding(&info);
        let is_tap = info.driver == "net_tap";
        let transmitter = |queue| {
            // A NIC can take milliseconds to say, and a tap may not know.
            let link_checks = (self.pci.is_none() && !is_tap).then(Backoff::default);
            DriverTransmitter {
                queue,
                link_checks,
                pads,
            }
        };
        let transmitters = tx.into_iter().map(transmitter).collect();
        let limits = info.clone();
        let info = PortInfo {
            name: self.spec.name.clone(),
            driver: info.driver,
            address: MacAddress(info.address),
            mtu: self.mtu(),
            queues: rx_queues,
        };
        let reconnects = reconnects.then(|| Mutex::new(Backoff::starting_now(RECONNECT_INTERVAL)));
        Ok((
            info,
            Driver {
                port,
                limits,
                is_tap,
                carrier,
                reconnects,
            },
            rx,
            transmitters,
        ))
    }

    /// How many receive and transmit queues to have.
    fn queues(&self, info: &DeviceInfo) -> Result<(u16, u16), PortError> {
        let most = match self.pci {
            Some(_) => nic::most_queues(info),
            None if info.driver == "net_tap" => TAP_MOST_QUEUES,
            None => info.max_rx_queues.min(info.max_tx_queues),
        };
        match self.spec.queues {
            Some(queues) if !(1..=most).contains(&queues) => Err(PortError::Queues { most }),
            wanted if self.pci.is_some() => Ok(nic::queues(info, wanted, self.workers)),
            wanted => Ok((wanted.unwrap_or(1), wanted.unwrap_or(1))),
        }
    }

    /// The MTU to tell the driver. The pipeline enforces the port's own.
    fn device_mtu(&self, info: &DeviceInfo) -> Result<u16, PortError> {
        let most =
            u16::try_from(info.max_frame.saturating_sub(UNTAGGED_OVERHEAD)).unwrap_or(u16::MAX);
        let most = match self.vdev.is_xdp() {
            true => most.min(info.max_mtu).min(XDP_MOST_MTU),
            false => most.min(info.max_mtu),
        };
        match self.mtu() {
            _ if self.vdev.ignores_mtu() => Ok(STANDARD_MTU),
            wanted if wanted > most => Err(PortError::Mtu { wanted, most }),
            // These would change the MTU of an interface that is not ours, and use it for nothing.
            _ if self.vdev.linux_interface().is_some() => Ok(STANDARD_MTU),
            wanted => Ok(wanted.max(STANDARD_MTU)),
        }
    }
}

impl Driver {
    /// Whether the Linux interface that it borrowed has gone, so that it must be opened anew.
    pub fn has_lost_interface(&self) -> bool {
        self.carrier.as_ref().is_some_and(Carrier::is_gone)
    }

    /// The link's state, after calling the server again if this is a client without one.
    pub fn probe(&self) -> Link {
        // A tap that has moved to another namespace carries frames, but cannot see its own flags.
        if self.is_tap && !self.port.has_kernel_interface() {
            return Link::Up { megabits: None };
        }
        if self.carrier.as_ref().is_some_and(|it| !it.is_up()) {
            return Link::Down;
        }
        let link = quietly(|| self.port.link());
        if let Some(Ok(mut reconnects)) = self.reconnects.as_ref().map(Mutex::lock) {
            // The pause counts from the loss too, while DPDK's own thread is still tearing down.
            if link != Link::Down {
                *reconnects = Backoff::starting_now(RECONNECT_INTERVAL);
            }
            reconnects.confirms(|| {
                self.port.stop();
                // Its failure means only that there is still no server.
                let _ = quietly(|| self.port.start());
                false
            });
        }
        link
    }

    pub fn stats(&self) -> DriverStats {
        let stats = self.port.stats().unwrap_or_default();
        DriverStats {
            rx_missed: stats.rx_missed,
            rx_errors: stats.rx_errors,
            rx_no_buffer: stats.rx_no_buffer,
            tx_errors: stats.tx_errors,
        }
    }
}

pub(crate) struct DriverTransmitter {
    queue: TxQueue,
    /// For drivers that can say at once whether the link is down.
    link_checks: Option<Backoff>,
    pads: bool,
}

impl DriverTransmitter {
    #[inline]
    pub fn transmit(&mut self, frames: &mut Burst<Mbuf>) -> Result<(), Refusal> {
        if self.pads {
            nic::pad_short_frames(frames).ok_or(Refusal::Full)?;
        }
        let sent = self.queue.transmit(frames);
        if frames.is_empty() {
            return Ok(());
        }
        let is_down =
            |checks: &mut Backoff| checks.confirms(|| self.queue.try_link() == Some(Link::Down));
        match sent == 0 && self.link_checks.as_mut().is_some_and(is_down) {
            true => Err(Refusal::LinkDown),
            false => Err(Refusal::Full),
        }
    }
}
