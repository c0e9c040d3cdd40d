//! What a bridge that runs no spanning tree reads in a BPDU: whether the tree has changed.

use super::address::MacAddress;
use super::ethernet::Header;

/// Where Cisco's spanning tree for each VLAN sends its BPDUs.
pub(crate) const PER_VLAN_GROUP: MacAddress = MacAddress([0x01, 0x00, 0x0c, 0xcc, 0xcc, 0xcd]);
const LLC: [u8; 3] = [0x42, 0x42, 3];
const PER_VLAN_SNAP: [u8; 8] = [0xaa, 0xaa, 3, 0x00, 0x00, 0x0c, 0x01, 0x0b];
/// Larger values of the field are EtherTypes.
const MAX_LENGTH: u16 = 1500;

const CONFIGURATION: u8 = 0;
const RAPID: u8 = 2;
const NOTIFICATION: u8 = 0x80;
const TOPOLOGY_CHANGE: u8 = 1;
const MSTP_VERSION: u8 = 3;
/// Offsets in an MSTP BPDU: the length of what follows it, and the instances' records.
const MSTP_LENGTH: usize = 36;
const INSTANCES: usize = 102;
const INSTANCE_LEN: usize = 16;

#[inline]
pub(crate) fn is_group(address: MacAddress) -> bool {
    address == MacAddress::BRIDGE_GROUP || address == PER_VLAN_GROUP
}

/// Whether the frame is a BPDU of STP, RSTP, MSTP or PVST+ that announces a topology change.
pub(crate) fn announces_change(header: &Header, frame: &[u8]) -> bool {
    let prefix: &[u8] = match header.destination {
        _ if header.ether_type > MAX_LENGTH => return false,
        MacAddress::BRIDGE_GROUP => &LLC,
        PER_VLAN_GROUP => &PER_VLAN_SNAP,
        _ => return false,
    };
    let body = frame.get(header.size()..).unwrap_or_default();
    let body = &body[..body.len().min(header.ether_type.into())];
    match body.strip_prefix(prefix) {
        Some([0, 0, _, NOTIFICATION, ..]) => true,
        Some([0, 0, _, CONFIGURATION | RAPID, flags, ..]) if flags & TOPOLOGY_CHANGE != 0 => true,
        Some(bpdu @ [0, 0, MSTP_VERSION..=u8::MAX, RAPID, ..]) => {
            let records = instances(bpdu).unwrap_or_default();
            (records.chunks_exact(INSTANCE_LEN)).any(|record| record[0] & TOPOLOGY_CHANGE != 0)
        }
        _ => false,
    }
}

fn instances(bpdu: &[u8]) -> Option<&[u8]> {
    let (length, rest) = bpdu.get(MSTP_LENGTH..)?.split_first_chunk()?;
    (rest.get(..u16::from_be_bytes(*length).into()))?.get(INSTANCES - MSTP_LENGTH - 2..)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn announces(to: MacAddress, tag: Option<u16>, parts: &[&[u8]]) -> bool {
        let body = parts.concat();
        let header = Header {
            destination: to,
            source: MacAddress([2; 6]),
            tag,
            ether_type: body.len() as u16,
        };
        let frame = header.frame(&body);
        (0..frame.len()).for_each(|len| _ = announces_change(&header, &frame[..len]));
        announces_change(&header, &frame)
    }

    #[test]
    fn the_flag_and_the_notification_are_found_in_each_kind_of_tree() {
        for (start, is_change) in [
            (&[0, 0, 0, 0x80][..], true),
            (&[0, 0, 0, 0, 0x01], true),
            (&[0, 0, 0, 0, 0x80], false),
            (&[0, 0, 2, 2, 0x3d], true),
            (&[0, 0, 2, 2, 0x3c], false),
            (&[0, 0, 3, 2, 0x7d], true),
            (&[0, 1, 0, 0x80], false),
        ] {
            let (standard, per_vlan) = ([&LLC, start], [&PER_VLAN_SNAP, start]);
            assert_eq!(
                announces(MacAddress::BRIDGE_GROUP, None, &standard),
                is_change
            );
            assert_eq!(announces(PER_VLAN_GROUP, Some(10), &per_vlan), is_change);
            assert!(!announces(MacAddress::BROADCAST, None, &standard));
        }
    }

    #[test]
    fn an_instance_counts_only_within_the_stated_length() {
        for (length, is_change) in [(64, false), (80, false), (96, true), (112, false)] {
            let mut bpdu = [0; INSTANCES + 2 * INSTANCE_LEN];
            (bpdu[2], bpdu[3], bpdu[37], bpdu[118]) = (3, 2, length, 0x7d);
            let found = announces(MacAddress::BRIDGE_GROUP, None, &[&LLC, &bpdu]);
            assert_eq!(found, is_change, "{length}");
        }
    }
}
