//! MAC addresses, and the (VLAN, address) pair that names a host.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::vlan::Vlan;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacAddress(pub [u8; 6]);

impl MacAddress {
    pub const BROADCAST: Self = Self([0xff; 6]);
    /// Where spanning-tree switches send their BPDUs.
    pub const BRIDGE_GROUP: Self = Self([0x01, 0x80, 0xc2, 0, 0, 0]);
    /// Where LLDP is sent.
    pub const NEAREST_BRIDGE: Self = Self([0x01, 0x80, 0xc2, 0, 0, 0x0e]);

    /// As a number whose highest octet is the first.
    #[inline]
    pub fn to_bits(self) -> u64 {
        let [a, b, c, d, e, f] = self.0;
        u64::from_be_bytes([0, 0, a, b, c, d, e, f])
    }

    #[inline]
    pub fn is_group(self) -> bool {
        self.0[0] & 1 != 0
    }

    /// Whether a frame may come from this address: not a group, and not all zeros.
    #[inline]
    pub fn is_station(self) -> bool {
        !self.is_group() && self.0 != [0; 6]
    }

    /// Whether 802.1Q reserves this address for one link: 01:80:c2:00:00:00 to 0f.
    #[inline]
    pub fn is_link_local(self) -> bool {
        self.0[..5] == Self::BRIDGE_GROUP.0[..5] && self.0[5] < 0x10
    }
}

impl fmt::Display for MacAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        out.pad(&format!("{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}"))
    }
}

impl fmt::Debug for MacAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a MAC address; write it as 02:00:00:00:07:01")]
pub struct InvalidAddress(String);

impl FromStr for MacAddress {
    type Err = InvalidAddress;

    /// Reads the colon, hyphen, dotted and bare forms, in either case.
    fn from_str(text: &str) -> Result<Self, InvalidAddress> {
        let invalid = || InvalidAddress(text.to_owned());
        let trimmed = text.trim();
        let separator = trimmed.chars().find(|c| ":-.".contains(*c)).unwrap_or(':');
        let groups: Vec<&str> = trimmed.split(separator).collect();
        let digits = match groups.len() {
            6 => 1..=2,
            count @ (1..=3) => 12 / count..=12 / count,
            _ => return Err(invalid()),
        };
        let mut value = 0u64;
        for group in groups {
            if !digits.contains(&group.len()) || !group.bytes().all(|b| b.is_ascii_hexdigit()) {
                return Err(invalid());
            }
            value = value << (4 * digits.end())
                | u64::from_str_radix(group, 16).map_err(|_| invalid())?;
        }
        let [_, _, octets @ ..] = value.to_be_bytes();
        Ok(Self(octets))
    }
}

impl Serialize for MacAddress {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for MacAddress {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(serde::de::Error::custom)
    }
}

/// An address within a VLAN, packed as the table's key: the address as it lies in a frame in the
/// low 48 bits, then the VLAN. The top four bits are zero, and the whole is never zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Host(pub(crate) u64);

impl Host {
    #[inline]
    pub fn new(vlan: Vlan, address: MacAddress) -> Self {
        let [a, b, c, d, e, f] = address.0;
        Self(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]) | u64::from(vlan.id()) << 48)
    }

    #[inline]
    pub fn address(self) -> MacAddress {
        let [octets @ .., _, _] = self.0.to_le_bytes();
        MacAddress(octets)
    }

    /// [`MacAddress::is_station`] of its address.
    #[inline(always)]
    pub(crate) fn is_station(self) -> bool {
        self.0 & 1 == 0 && self.0 << 16 != 0
    }

    #[inline]
    pub fn vlan(self) -> Vlan {
        Vlan((self.0 >> 48) as u16)
    }
}

impl fmt::Display for Host {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} in VLAN {}", self.address(), self.vlan())
    }
}

impl fmt::Debug for Host {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_written_form_gives_the_same_address() {
        for text in [
            "02:00:00:00:07:af",
            "02-00-00-00-07-AF",
            "0200.0000.07af",
            "020000-0007af",
            "0200000007Af",
            " 2:0:0:0:7:af ",
        ] {
            assert_eq!(
                text.parse(),
                Ok(MacAddress([2, 0, 0, 0, 7, 0xaf])),
                "{text}"
            );
        }
    }

    #[test]
    fn near_misses_are_refused() {
        for text in [
            "",
            "02:00:00:00:07",
            "02:00-00:00:07:01",
            "+2:0:0:0:7:1",
            "200.0.701",
            "é",
        ] {
            assert!(text.parse::<MacAddress>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_host_keeps_its_parts() {
        let (vlan, address) = (
            Vlan::new(4094).unwrap(),
            MacAddress([0xfe, 1, 2, 3, 4, 0xff]),
        );
        let host = Host::new(vlan, address);
        assert_eq!((host.vlan(), host.address()), (vlan, address));
    }
}
