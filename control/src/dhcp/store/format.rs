//! The bindings file, format 1: a heading, then records, of which a lease's last counts.
//!
//! Each record stands alone, with a mark to find it by and a hash to trust it by, so damage costs
//! only the records that it touches. Numbers are big-endian.
//!
//! | Part    | Fields (bytes)                                                                       |
//! |---------|--------------------------------------------------------------------------------------|
//! | Heading | `swerve dhcp bindings 1` and a newline                                               |
//! | Record  | mark (2), length of the body (1), body, SipHash-1-3 of those with a zero key (8)      |
//! | Ending  | VLAN (2), MAC (6)                                                                    |
//! | Lease   | the same, IPv4 (4), client id or 0 (8), ms left or all ones (8), stamp (24), port name |
//! | Stamp   | boot id (8), ms since that boot (8), ms since 1970 (8)                               |
//!
//! A host's further leases, and one that another device sends for, have records with a second mark.
//! There the MAC is followed by the lease's number (2) and that device's MAC or zeros (6). A release
//! that knows only the first mark still restores all other leases.

use std::net::Ipv4Addr;
use std::num::NonZeroU64;
use std::time::Duration;

use siphasher::sip::SipHasher13;
use swerve_dataplane::wire::bytes::field;
use swerve_dataplane::{MacAddress, Vlan};

use super::stamp::Stamp;
use crate::dhcp::bindings::LeaseKey;
use crate::dhcp::is_unicast;

pub const HEADING: &[u8] = b"swerve dhcp bindings 1\n";
/// A later format has other marks.
const MARK: [u8; 2] = [0xb1, 0x01];
const EXTENDED_MARK: [u8; 2] = [0xb1, 0x02];
const EXTENSION_LEN: usize = 8;
const HASH_LEN: usize = 8;
const KEY_LEN: usize = 8;
const LEASE_LEN: usize = 44;
const INFINITE: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lease<'a> {
    /// By name, since ports may be reordered between two runs.
    pub port: &'a str,
    pub ip: Ipv4Addr,
    pub client_id: Option<NonZeroU64>,
    pub via: Option<MacAddress>,
    /// When it was written. `None` for an infinite lease.
    pub left: Option<Duration>,
    pub written: Stamp,
}

/// Without a lease, the binding has ended.
pub type Record<'a> = (LeaseKey, Option<Lease<'a>>);

pub fn write(out: &mut Vec<u8>, (((vlan, address), number), lease): Record) {
    let start = out.len();
    let via = lease.and_then(|lease| lease.via);
    let is_extended = number != 0 || via.is_some();
    out.extend_from_slice(if is_extended { &EXTENDED_MARK } else { &MARK });
    out.push(0);
    out.extend_from_slice(&vlan.id().to_be_bytes());
    out.extend_from_slice(&address.0);
    if is_extended {
        out.extend_from_slice(&number.to_be_bytes());
        out.extend_from_slice(&via.unwrap_or_default().0);
    }
    if let Some(lease) = lease {
        let numbers = [
            lease.client_id.map_or(0, NonZeroU64::get),
            lease.left.map_or(INFINITE, |left| left.as_millis() as u64),
            lease.written.boot,
            lease.written.boot_millis,
            lease.written.wall_millis,
        ];
        out.extend_from_slice(&lease.ip.octets());
        out.extend_from_slice(numbers.map(u64::to_be_bytes).as_flattened());
        out.extend_from_slice(lease.port.as_bytes());
    }
    out[start + MARK.len()] = (out.len() - start - MARK.len() - 1) as u8;
    let hash = hash(&out[start..]);
    out.extend_from_slice(&hash);
}

/// Shows `each` every whole record, in order. True if there was nothing else, and nothing missing.
pub fn read<'a>(file: &'a [u8], mut each: impl FnMut(Record<'a>)) -> bool {
    let after_heading = file.strip_prefix(HEADING);
    let (mut is_whole, mut rest) = (after_heading.is_some(), after_heading.unwrap_or(file));
    while let [_, after_first @ ..] = rest {
        let record = first_record(rest);
        is_whole &= record.is_some();
        rest = record.map_or(after_first, |(record, after)| {
            each(record);
            after
        });
    }
    is_whole
}

/// A record for an address that no host can have counts as damage, whatever its hash.
fn first_record(bytes: &[u8]) -> Option<(Record<'_>, &[u8])> {
    let (mark, rest) = bytes.split_first_chunk()?;
    let length = *rest
        .first()
        .filter(|_| [MARK, EXTENDED_MARK].contains(mark))?;
    let (hashed, rest) = bytes.split_at_checked(MARK.len() + 1 + usize::from(length))?;
    let after = rest.strip_prefix(&hash(hashed))?;
    let (key, lease) = hashed[MARK.len() + 1..].split_first_chunk::<KEY_LEN>()?;
    let key = (
        Vlan::new(u16::from_be_bytes(field(key, 0)))?,
        MacAddress(field(key, 2)),
    );
    let (extension, lease) = match *mark {
        MARK => (&[0; EXTENSION_LEN], lease),
        _ => lease.split_first_chunk()?,
    };
    let via = Some(MacAddress(field(extension, 2))).filter(|it| *it != MacAddress::default());
    if !key.1.is_station() || via.is_some_and(|it| !it.is_station()) {
        return None;
    }
    let key = (key, u16::from_be_bytes(field(extension, 0)));
    if lease.is_empty() {
        return Some(((key, None), after));
    }
    let (fixed, port) = lease.split_first_chunk::<LEASE_LEN>()?;
    let [client_id, left, boot, boot_millis, wall_millis] =
        std::array::from_fn(|index| u64::from_be_bytes(field(fixed, 4 + 8 * index)));
    let lease = Lease {
        port: str::from_utf8(port).ok()?,
        ip: field(fixed, 0).into(),
        client_id: NonZeroU64::new(client_id),
        via,
        left: (left != INFINITE).then(|| Duration::from_millis(left)),
        written: Stamp {
            boot,
            boot_millis,
            wall_millis,
        },
    };
    is_unicast(lease.ip).then_some(((key, Some(lease)), after))
}

fn hash(bytes: &[u8]) -> [u8; HASH_LEN] {
    SipHasher13::new().hash(bytes).to_be_bytes()
}
