//! An Ethernet device that has been found but carries no frames yet.

use std::ffi::CStr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{c_string, check};
use crate::xdp::Loan;
use crate::{Eal, Error, MAX_DEVICES, interrupts, sys};

/// The ids that have an owner. The lock also keeps probing and closing to one thread at a time.
static OWNED: Mutex<Vec<u16>> = Mutex::new(Vec::new());

pub(crate) fn owned() -> MutexGuard<'static, Vec<u16>> {
    OWNED.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Clone, Debug)]
pub struct DeviceInfo {
    pub driver: String,
    pub address: [u8; 6],
    /// The NUMA node, if the device has one.
    pub node: Option<u32>,
    pub max_rx_queues: u16,
    pub max_tx_queues: u16,
    /// The longest frame that the driver admits to, with its checksum.
    pub max_frame: u32,
    /// Some drivers leave this at 65535, and others take room for tags off `max_frame`.
    pub max_mtu: u16,
    /// Whether the device can spread flows over its receive queues.
    pub has_rss: bool,
}

/// The only owner of a device, which is closed on drop, and can then be attached again.
pub struct Device {
    pub(crate) id: u16,
    pub(crate) loan: Option<Loan>,
}

impl Device {
    /// Takes the device that `arguments` describe, probing it unless the EAL has: a PCI address or
    /// a virtual device's name, then any of the driver's options after commas.
    pub fn attach(_: Eal, arguments: &str) -> Result<Self, Error> {
        const ACTION: &str = "attach the device";
        let name = c_string(ACTION, arguments.split(',').next().unwrap_or_default())?;
        let arguments = c_string(ACTION, arguments)?;
        let mut owned = owned();
        if find(&name).is_none() {
            // SAFETY: the EAL is running, and DPDK copies the string.
            check(ACTION, unsafe { sys::rte_dev_probe(arguments.as_ptr()) })?;
        }
        let id = find(&name).ok_or_else(|| Error::new(ACTION, libc::ENODEV))?;
        if owned.contains(&id) {
            return Err(Error::new(ACTION, libc::EBUSY));
        }
        owned.push(id);
        Ok(Self { id, loan: None })
    }

    pub fn info(&self) -> Result<DeviceInfo, Error> {
        let raw = self.raw_info()?;
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: the id is valid, and its driver's name is a static string.
        let (driver, node) = unsafe {
            sys::rte_eth_macaddr_get(self.id, &mut address);
            (
                CStr::from_ptr(raw.driver_name),
                sys::rte_eth_dev_socket_id(self.id),
            )
        };
        Ok(DeviceInfo {
            driver: driver.to_string_lossy().into_owned(),
            address: address.addr_bytes,
            node: node.try_into().ok(),
            max_rx_queues: raw.max_rx_queues,
            max_tx_queues: raw.max_tx_queues,
            max_frame: raw.max_rx_pktlen,
            max_mtu: raw.max_mtu,
            has_rss: rss_flows(&raw) != 0,
        })
    }

    /// Its handlers take no lock, so it is stopped and closed on their thread.
    pub(crate) fn is_memif(&self) -> bool {
        self.info().is_ok_and(|info| info.driver == "net_memif")
    }

    pub(crate) fn raw_info(&self) -> Result<sys::rte_eth_dev_info, Error> {
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: the id is valid, and `info` is writable.
        let status = unsafe { sys::rte_eth_dev_info_get(self.id, &mut info) };
        check("query the device", status).map(|()| info)
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let mut owned = owned();
        owned.retain(|id| *id != self.id);
        let parent = parent_of(self.id);
        let id = self.id;
        let close = move || {
            // SAFETY: the device is stopped, and its port and queues are gone.
            unsafe { sys::rte_eth_dev_close(id) };
        };
        match self.loan.take() {
            // SAFETY: its queues have handed out only copies.
            Some(loan) => unsafe { loan.end(close) },
            // In one step, since a stopped server still accepts clients.
            None if self.is_memif() => interrupts::run_on_their_thread(move || {
                // SAFETY: its queues are gone. Stopping it twice does nothing.
                unsafe { sys::rte_eth_dev_stop(id) };
                close();
                // SAFETY: the device has just been closed.
                unsafe { sys::swerve_free_handles(id) };
            }),
            None => close(),
        }
        // DPDK would otherwise keep the device probed, with no port, and refuse to probe it again.
        if !parent.is_null() && owned.iter().all(|id| parent_of(*id) != parent) {
            // SAFETY: the device is still on its bus, and none of its ports has an owner.
            crate::quietly(|| unsafe { sys::rte_dev_remove(parent) });
        }
    }
}

/// The device on a bus that a port belongs to. Some NICs have several ports.
fn parent_of(id: u16) -> *mut sys::rte_device {
    let mut info = sys::rte_eth_dev_info::default();
    // SAFETY: `info` is writable, and stays empty if the call fails.
    unsafe { sys::rte_eth_dev_info_get(id, &mut info) };
    info.device
}

pub(crate) fn rss_flows(info: &sys::rte_eth_dev_info) -> u64 {
    info.flow_type_rss_offloads & sys::SWERVE_RSS_FLOWS
}

/// The port called `name`, or else the first port of the device called `name`.
fn find(name: &CStr) -> Option<u16> {
    let mut id = 0;
    let mut ports = sys::rte_dev_iterator::default();
    // SAFETY: the string outlives the iterator, which cleans itself up only if it runs out.
    unsafe {
        if sys::rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id) == 0 {
            return Some(id);
        }
        if crate::quietly(|| sys::rte_eth_iterator_init(&mut ports, name.as_ptr())) != 0 {
            crate::log::take_recent();
            return None;
        }
        id = sys::rte_eth_iterator_next(&mut ports);
        (usize::from(id) < MAX_DEVICES).then(|| {
            sys::rte_eth_iterator_cleanup(&mut ports);
            id
        })
    }
}
