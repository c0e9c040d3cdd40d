use std::net::{Ipv4Addr, Ipv6Addr};

use super::address::MacAddress;
use super::arp::{Arp, ArpView};
use super::bytes::Reader;
use super::checksum::{Sum, adjust, checksum, crc32c};
use super::ipv4::{Ipv4Header, Packet};
use super::ipv6::{self, Extension, Ipv6Header};
use super::protocol::{TCP, UDP};
use super::udp::{Datagram, Ports};

const ONE: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
const TWO: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 2);
/// "hi!" from 10.0.0.1:68 to 10.0.0.2:67.
const DATAGRAM: &[u8; 31] = b"\x45\0\0\x1f\0\0\0\0\x40\x11\x66\xcc\x0a\0\0\x01\x0a\0\0\x02\
    \0\x44\0\x43\0\x0b\x61\xe5hi!";
/// 10.0.0.1, at 02:00:00:00:00:01, asks for 10.0.0.2.
const REQUEST: &[u8; 28] = b"\0\x01\x08\0\x06\x04\0\x01\x02\0\0\0\0\x01\x0a\0\0\x01\
    \0\0\0\0\0\0\x0a\0\0\x02";

fn with<const N: usize>(bytes: &[u8; N], at: usize, value: &[u8]) -> [u8; N] {
    let mut changed = *bytes;
    changed[at..at + value.len()].copy_from_slice(value);
    changed
}

/// [`DATAGRAM`] with a change, under a header checksum that is right.
fn resealed(at: usize, value: &[u8]) -> [u8; 31] {
    let changed = with(&with(DATAGRAM, at, value), 10, &[0, 0]);
    with(&changed, 10, &checksum(&[&changed[..20]]))
}

#[test]
fn the_reader_takes_big_endian_fields_and_nothing_of_one_cut_short() {
    let bytes: Vec<u8> = (1..=18).collect();
    let mut reader = Reader::new(&bytes);
    assert_eq!((reader.u8(), reader.u16()), (Some(1), Some(0x0203)));
    assert_eq!(reader.u32(), Some(0x0405_0607));
    assert_eq!(reader.u64(), Some(0x0809_0a0b_0c0d_0e0f));
    assert_eq!((reader.u32(), reader.take(4)), (None, None));
    assert_eq!((reader.remaining(), reader.array()), (3, Some([16])));
    assert_eq!((reader.rest(), reader.u8()), (&[17, 18][..], None));
}

#[test]
fn checksums_are_those_of_their_rfcs() {
    let rfc_1071 = [0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7];
    assert_eq!(checksum(&[&rfc_1071]), [0x22, 0x0d]);
    assert_eq!(checksum(&[&rfc_1071[..2], &rfc_1071[2..7]]), [0x23, 0x04]);
    assert_eq!(Sum::default().over(&[0xff; 2]).finish_udp(), [0xff; 2]);
    let mut rfc_1624 = [0xdd, 0x2f];
    adjust(&mut rfc_1624, u32::from(!0x5555_u16) + 0x3285);
    assert_eq!(rfc_1624, [0, 0]);
    assert_eq!(crc32c(&[0; 32]), [0xaa, 0x36, 0x91, 0x8a]);
}

#[test]
fn a_view_needs_its_whole_header() {
    let zeros = [0; 40];
    let shortest = |fits: fn(&[u8]) -> bool| (0..=40).find(|&len| fits(&zeros[..len]));
    assert_eq!(shortest(|it| Ipv4Header::of(it).is_some()), Some(20));
    assert_eq!(shortest(|it| Ipv6Header::of(it).is_some()), Some(40));
    assert_eq!(shortest(|it| Extension::of(0, it).is_some()), Some(4));
    assert_eq!(shortest(|it| Ports::of(it).is_some()), Some(4));
    assert_eq!(shortest(|it| ArpView::of(it).is_some()), Some(28));
}

#[test]
fn ipv4_fields_are_read_from_their_places() {
    let bytes = with(DATAGRAM, 0, &[0x46, 0xb9]);
    let ip = Ipv4Header::of(&bytes).unwrap();
    assert_eq!((ip.is_well_formed(), ip.is_plain()), (true, false));
    assert_eq!((ip.header_len(), ip.total_len()), (24, 31));
    assert_eq!((ip.traffic_class(), ip.protocol()), (0xb9, UDP));
    assert_eq!((ip.source(), ip.destination()), (ONE, TWO));

    let fragment = |bits: [u8; 2]| {
        let bytes = with(DATAGRAM, 6, &bits);
        let ip = Ipv4Header::of(&bytes).unwrap();
        (ip.is_fragment(), ip.is_later_fragment())
    };
    assert_eq!(fragment([0x40, 0]), (false, false));
    assert_eq!(fragment([0x20, 0]), (true, false));
    assert_eq!(fragment([0, 1]), (true, true));
}

#[test]
fn ipv6_fields_are_read_from_their_places() {
    let bytes = [&b"\x6b\x91\x23\x45\x01\x02\x2b\x40"[..], &[1; 16], &[2; 16]].concat();
    let ip = Ipv6Header::of(&bytes).unwrap();
    assert!(ip.is_well_formed());
    assert_eq!((ip.traffic_class(), ip.flow_label()), (0xb9, 0x12345));
    assert_eq!((ip.total_len(), ip.next_header()), (298, ipv6::ROUTING));
    assert_eq!(ip.source(), Ipv6Addr::from([1; 16]));
    assert_eq!(ip.destination(), Ipv6Addr::from([2; 16]));

    let read = |kind, start: [u8; 4]| {
        let it = Extension::of(kind, &start).unwrap();
        assert_eq!(it.next_header(), 17);
        (it.size(), it.is_later_fragment(), it.has_segments_left())
    };
    assert_eq!(read(0, [17, 2, 0, 8]), (Some(24), false, false));
    assert_eq!(read(43, [17, 2, 0, 8]), (Some(24), false, true));
    assert_eq!(read(44, [17, 2, 0, 8]), (Some(8), true, false));
    assert_eq!(read(44, [17, 0, 0, 1]), (Some(8), false, false));
    assert_eq!(read(51, [17, 2, 0, 8]), (Some(16), false, false));
    assert_eq!(read(TCP, [17, 2, 0, 8]), (None, false, false));
}

#[test]
fn a_datagram_is_built_and_read_without_its_padding() {
    let (from, to) = ("10.0.0.1:68".parse(), "10.0.0.2:67".parse());
    assert_eq!(
        Datagram::build(from.unwrap(), to.unwrap(), b"hi!"),
        DATAGRAM
    );
    assert_eq!(Packet::build(ONE, TWO, UDP, &DATAGRAM[20..]), DATAGRAM);

    let padded = [&DATAGRAM[..], &[0xee; 15]].concat();
    let datagram = Packet::parse(&padded).and_then(Datagram::parse).unwrap();
    assert_eq!(datagram.payload, b"hi!");
    assert_eq!(datagram.destination_port(), 67);
    assert_eq!(datagram.room_within(1500), 1472);
    assert_eq!(datagram.with_payload(b"hi!"), DATAGRAM);
}

#[test]
fn a_host_refuses_unsound_packets_and_datagrams() {
    let packets = [
        ("checksum", with(DATAGRAM, 11, &[0])),
        ("version", resealed(0, &[0x65])),
        ("short header", resealed(0, &[0x44])),
        ("cut short", resealed(3, &[32])),
        ("length within the header", resealed(3, &[19])),
        ("first fragment", resealed(6, &[0x20])),
        ("last fragment", resealed(7, &[1])),
    ];
    for (fault, bytes) in packets {
        assert!(Packet::parse(&bytes).is_none(), "{fault}");
    }
    let is_taken = |bytes: [u8; 31]| Datagram::parse(Packet::parse(&bytes).unwrap()).is_some();
    assert!(is_taken(with(DATAGRAM, 26, &[0, 0])));
    assert!(!is_taken(with(DATAGRAM, 28, b"H")));
    assert!(!is_taken(with(DATAGRAM, 25, &[12, 0, 0])));
    assert!(!is_taken(with(DATAGRAM, 25, &[7, 0, 0])));
    assert!(!is_taken(resealed(9, &[TCP])));
}

#[test]
fn arp_is_built_and_read() {
    let request = Arp::request((MacAddress([2, 0, 0, 0, 0, 1]), ONE), TWO);
    assert_eq!(request.to_bytes(), REQUEST);
    assert_eq!(Arp::parse(REQUEST), Some(request));
    assert!(!Arp::parse(&with(REQUEST, 7, &[2])).unwrap().is_request);
    assert_eq!(Arp::parse(&with(REQUEST, 7, &[3])), None);

    let ieee_802 = with(REQUEST, 1, &[6]);
    assert_eq!(Arp::parse(&ieee_802), None);
    assert!(ArpView::of(&ieee_802).unwrap().is_for_ipv4());
    assert!(!ArpView::of(&with(REQUEST, 5, &[16])).unwrap().is_for_ipv4());
}
