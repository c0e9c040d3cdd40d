//! LLDP data units (IEEE 802.1AB, clause 8): a chassis, a port and a lifetime, then optional items.

use std::net::IpAddr;

use serde::Serialize;
use swerve_dataplane::wire::bytes::Reader;
use swerve_dataplane::wire::ethernet::{ETHER_TYPE_LLDP, Header};
use swerve_dataplane::{MacAddress, Vlan};

const END: u8 = 0;
const CHASSIS: u8 = 1;
const PORT: u8 = 2;
const LIFETIME: u8 = 3;
const PORT_DESCRIPTION: u8 = 4;
const NAME: u8 = 5;
const DESCRIPTION: u8 = 6;
const CAPABILITIES: u8 = 7;
const MANAGEMENT: u8 = 8;
const ORGANISATION: u8 = 127;

/// The subtypes of a MAC address. In both lists, that of a network address follows it.
const CHASSIS_MAC: u8 = 4;
const PORT_MAC: u8 = 3;
const PORT_NAME: u8 = 5;
/// IEEE 802.1's item for the VLAN of untagged frames.
const PORT_VLAN: [u8; 4] = [0x00, 0x80, 0xc2, 1];
/// A bridge, and working as one.
const BRIDGE: [u8; 4] = [0, 4, 0, 4];
const CAPABILITY_NAMES: [&str; 11] = [
    "other",
    "repeater",
    "bridge",
    "wlan",
    "router",
    "telephone",
    "docsis",
    "station",
    "c-vlan",
    "s-vlan",
    "tpmr",
];

/// What a neighbour says of itself. No text is longer than an item, which has at most 511 bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Advert {
    pub chassis: String,
    pub remote_port: String,
    pub port_description: Option<String>,
    pub name: Option<String>,
    pub description: Option<String>,
    pub capabilities: Vec<&'static str>,
    pub management: Option<IpAddr>,
    pub vlan: Option<Vlan>,
    /// Zero takes the neighbour away.
    #[serde(skip)]
    pub lifetime_seconds: u16,
}

impl Advert {
    /// Reads what follows the Ethernet header. Optional items that make no sense are passed over.
    pub fn parse(body: &[u8]) -> Option<Self> {
        let mut rest = Reader::new(body);
        let mut required = |kind| next_item(&mut rest).filter(|item| item.0 == kind);
        let mut advert = Self {
            chassis: identifier(required(CHASSIS)?.1, CHASSIS_MAC)?,
            remote_port: identifier(required(PORT)?.1, PORT_MAC)?,
            lifetime_seconds: u16::from_be_bytes(*required(LIFETIME)?.1.first_chunk()?),
            ..Self::default()
        };
        while rest.remaining() > 0 {
            match next_item(&mut rest)? {
                (END, _) => break,
                (CHASSIS | PORT | LIFETIME, _) => return None,
                (PORT_DESCRIPTION, value) => advert.port_description = Some(text(value)),
                (NAME, value) => advert.name = Some(text(value)),
                (DESCRIPTION, value) => advert.description = Some(text(value)),
                (CAPABILITIES, [_, _, high, low]) => {
                    let enabled = u16::from_be_bytes([*high, *low]);
                    let bits = (0..CAPABILITY_NAMES.len()).filter(|bit| enabled >> bit & 1 != 0);
                    advert.capabilities = bits.map(|bit| CAPABILITY_NAMES[bit]).collect();
                }
                (MANAGEMENT, [length, value @ ..]) if advert.management.is_none() => {
                    advert.management = value.get(..usize::from(*length)).and_then(ip_address);
                }
                (ORGANISATION, [kind @ .., high, low]) if kind == PORT_VLAN => {
                    advert.vlan = Vlan::new(u16::from_be_bytes([*high, *low]));
                }
                _ => {}
            }
        }
        Some(advert)
    }
}

fn next_item<'a>(rest: &mut Reader<'a>) -> Option<(u8, &'a [u8])> {
    let kind_and_length = rest.u16()?;
    let value = rest.take((kind_and_length & 0x1ff).into())?;
    Some(((kind_and_length >> 9) as u8, value))
}

/// Bytes that are not UTF-8 become escapes, so that different identifiers stay different.
fn text(bytes: &[u8]) -> String {
    let chunks = bytes.utf8_chunks();
    (chunks.map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii()))).collect()
}

fn identifier(value: &[u8], mac_subtype: u8) -> Option<String> {
    let (subtype, id) = value.split_first().filter(|(_, id)| !id.is_empty())?;
    Some(match (id.try_into(), ip_address(id)) {
        (Ok(octets), _) if *subtype == mac_subtype => MacAddress(octets).to_string(),
        (_, Some(address)) if *subtype == mac_subtype + 1 => address.to_string(),
        _ => text(id),
    })
}

/// An address after its IANA family number.
fn ip_address(value: &[u8]) -> Option<IpAddr> {
    match value.split_first()? {
        (1, octets) => <[u8; 4]>::try_from(octets).ok().map(IpAddr::from),
        (2, octets) => <[u8; 16]>::try_from(octets).ok().map(IpAddr::from),
        _ => None,
    }
}

/// What this switch says on one port. Names have at most 64 bytes.
pub(super) struct Own<'a> {
    pub address: MacAddress,
    pub name: &'a str,
    pub port: &'a str,
    pub vlan: Option<Vlan>,
    pub lifetime_seconds: u16,
}

impl Own<'_> {
    pub fn frame(&self) -> Vec<u8> {
        let mut payload = Vec::new();
        let mut add = |kind: u8, parts: &[&[u8]]| {
            let value = parts.concat();
            payload.extend((u16::from(kind) << 9 | value.len() as u16).to_be_bytes());
            payload.extend(value);
        };
        add(CHASSIS, &[&[CHASSIS_MAC], &self.address.0]);
        add(PORT, &[&[PORT_NAME], self.port.as_bytes()]);
        add(LIFETIME, &[&self.lifetime_seconds.to_be_bytes()]);
        // A farewell has nothing optional.
        if self.lifetime_seconds > 0 {
            add(NAME, &[self.name.as_bytes()]);
            add(
                DESCRIPTION,
                &[b"Swerve ", env!("CARGO_PKG_VERSION").as_bytes()],
            );
            add(CAPABILITIES, &[&BRIDGE]);
            add(
                ORGANISATION,
                &[&PORT_VLAN, &self.vlan.map_or(0, Vlan::id).to_be_bytes()],
            );
        }
        add(END, &[]);
        let header = Header {
            destination: MacAddress::NEAREST_BRIDGE,
            source: self.address,
            tag: None,
            ether_type: ETHER_TYPE_LLDP,
        };
        header.frame(&payload)
    }
}
