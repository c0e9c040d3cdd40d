//! A Linux host with one interface, left at the kernel's defaults.

use std::net::Ipv4Addr;

use swerve_dataplane::MacAddress;

use super::error::Result;
use super::{Namespace, Tap, frame};
use crate::topology::{self, host_ip, host_mac};

/// Of announcements and streams: IEEE 802's second for local experiments; the mesh has the first.
pub(crate) const ETHER_TYPE: u16 = 0x88b6;

pub struct Host {
    pub name: String,
    pub namespace: Namespace,
    pub mac: MacAddress,
    pub ip: Ipv4Addr,
}

impl Host {
    pub const INTERFACE: &str = "eth0";

    /// Its interface has yet to be made.
    pub(super) fn new(index: usize, host: &topology::Host) -> Result<Self> {
        Ok(Self {
            name: host.name.clone(),
            namespace: if host.silent {
                Namespace::quiet()
            } else {
                Namespace::new()
            }?,
            mac: host_mac(index),
            ip: host_ip(index),
        })
    }

    /// Gives its addresses to the interface, which must be down, and brings it up.
    pub(super) fn configure(&self) -> Result<()> {
        let interface = Self::INTERFACE;
        self.namespace.run(&format!(
            "ip link set dev {interface} address {} up",
            self.mac
        ))?;
        self.namespace
            .run(&format!("ip address add {}/16 dev {interface}", self.ip))
            .map(drop)
    }

    /// Captures from now on.
    pub fn tap(&self) -> Result<Tap> {
        Tap::open(&self.namespace, Self::INTERFACE)
    }

    /// Sends one broadcast, from which the switches learn where the host is.
    pub fn announce(&self) -> Result<()> {
        let announcement = frame(MacAddress::BROADCAST, self.mac, ETHER_TYPE, &[0; 46]);
        Tap::sender(&self.namespace, Self::INTERFACE)?.send(&announcement)
    }

    /// Gives this host a static ARP entry for `other`.
    pub fn pin_neighbour(&self, other: &Self) -> Result<()> {
        let line = format!(
            "ip neighbour replace {} lladdr {} dev {} nud permanent",
            other.ip,
            other.mac,
            Self::INTERFACE
        );
        self.namespace.run(&line).map(drop)
    }
}
