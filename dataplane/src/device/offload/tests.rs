//! Segments are compared with frames built whole, by code that shares nothing with the cutter.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const SEQUENCE: u32 = 0xffff_f000;
const ACK: u8 = 0x10;
const ALL_FLAGS: u8 = ACK | 0x80 | 0x08 | 0x01;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Network {
    V4,
    V4WithOptions,
    V6,
    V6Routed,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Tunnel {
    None,
    Vxlan,
    VxlanWithoutChecksum,
    Gre,
    IpInIp,
}

#[derive(Clone, Copy, Debug)]
struct Shape {
    tags: usize,
    tunnel: Tunnel,
    network: Network,
    is_tcp: bool,
}

/// RFC 1071, a word at a time.
fn checksum(bytes: &[u8]) -> [u8; 2] {
    let mut sum = 0u32;
    for pair in bytes.chunks(2) {
        sum += u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
        sum = (sum & 0xffff) + (sum >> 16);
    }
    (!(sum as u16)).to_be_bytes()
}

fn length(len: usize) -> [u8; 2] {
    u16::try_from(len).unwrap().to_be_bytes()
}

impl Network {
    fn is_v6(self) -> bool {
        matches!(self, Self::V6 | Self::V6Routed)
    }

    fn ether_type(self) -> [u8; 2] {
        if self.is_v6() {
            [0x86, 0xdd]
        } else {
            [0x08, 0x00]
        }
    }

    fn addresses(self) -> Vec<u8> {
        (101..).take(if self.is_v6() { 32 } else { 8 }).collect()
    }

    fn seal(self, protocol: u8, at: usize, mut payload: Vec<u8>) -> Vec<u8> {
        let covered = [
            &self.addresses()[..],
            &[0, protocol],
            &length(payload.len()),
            &payload,
        ]
        .concat();
        let sum = match checksum(&covered) {
            [0, 0] if protocol == 17 => [0xff; 2],
            sum => sum,
        };
        payload[at..at + 2].copy_from_slice(&sum);
        payload
    }

    fn packet(self, index: usize, protocol: u8, payload: &[u8]) -> Vec<u8> {
        let addresses = self.addresses();
        let v6 = |next, destination: &[u8], rest: &[u8]| {
            [
                &[0x60, 0, 0, 0][..],
                &length(rest.len()),
                &[next, 64],
                &addresses[..16],
                destination,
                rest,
            ]
            .concat()
        };
        let options: &[u8] = match self {
            Self::V6 => return v6(protocol, &addresses[16..], payload),
            Self::V6Routed => {
                let routing = [protocol, 2, 2, 1, 0, 0, 0, 0];
                return v6(
                    43,
                    &[7; 16],
                    &[&routing, &addresses[16..], payload].concat(),
                );
            }
            Self::V4 => &[],
            Self::V4WithOptions => &[1, 1, 1, 0],
        };
        let len = 20 + options.len();
        let identification = 0xfffe_u16.wrapping_add(index as u16).to_be_bytes();
        let start = [
            [0x40 | (len / 4) as u8, 0],
            length(len + payload.len()),
            identification,
            [0x40, 0],
            [64, protocol],
            [0, 0],
        ];
        let mut header = [start.as_flattened(), &addresses, options].concat();
        let sum = checksum(&header);
        header[10..12].copy_from_slice(&sum);
        [&header, payload].concat()
    }
}

fn udp(payload: &[u8]) -> Vec<u8> {
    [
        &[0x30, 0x39, 0x12, 0xb5][..],
        &length(8 + payload.len()),
        &[0, 0],
        payload,
    ]
    .concat()
}

fn ethernet(tags: usize, network: Network, packet: &[u8]) -> Vec<u8> {
    let tags = [[0x88, 0xa8, 0xb0, 5], [0x81, 0, 0, 9]][2 - tags..].concat();
    [&[2; 12][..], &tags, &network.ether_type(), packet].concat()
}

impl Shape {
    fn frame(self, index: usize, offset: usize, flags: u8, payload: &[u8]) -> Vec<u8> {
        let (inner, outer) = (self.network, Network::V4);
        let packet = if self.is_tcp {
            let sequence = SEQUENCE.wrapping_add(offset as u32).to_be_bytes();
            let header = [
                [0x30, 0x39, 0, 80],
                sequence,
                [9; 4],
                [0x60, flags, 1, 0],
                [0; 4],
                [1; 4],
            ];
            inner.packet(
                index,
                6,
                &inner.seal(6, 16, [header.as_flattened(), payload].concat()),
            )
        } else {
            inner.packet(index, 17, &inner.seal(17, 6, udp(payload)))
        };
        let vxlan = || udp(&[&[8, 0, 0, 0, 0, 0, 1, 0][..], &ethernet(0, inner, &packet)].concat());
        let (protocol, carried) = match self.tunnel {
            Tunnel::None => return ethernet(self.tags, inner, &packet),
            Tunnel::Vxlan => (17, outer.seal(17, 6, vxlan())),
            Tunnel::VxlanWithoutChecksum => (17, vxlan()),
            Tunnel::IpInIp => (if inner.is_v6() { 41 } else { 4 }, packet),
            Tunnel::Gre => {
                let mut gre = [&[0x80, 0][..], &inner.ether_type(), &[0; 4], &packet].concat();
                let sum = checksum(&gre);
                gre[4..6].copy_from_slice(&sum);
                (47, gre)
            }
        };
        ethernet(self.tags, outer, &outer.packet(index, protocol, &carried))
    }

    /// What the kernel would say of a super-frame of this shape.
    fn offload(self, size: usize) -> Offload {
        let (kind, header_len, at) = match (self.is_tcp, self.network.is_v6()) {
            (true, false) => (1 | 0x80, 24, 16),
            (true, true) => (4, 24, 16),
            (false, _) => (5, 8, 6),
        };
        request(kind, size, self.frame(0, 0, 0, &[]).len() - header_len, at)
    }
}

fn request(kind: u8, size: usize, start: usize, at: usize) -> Offload {
    let word = |value: usize| (value as u16).to_le_bytes();
    let header = [[1, kind], [0, 0], word(size), word(start), word(at)];
    Offload::parse(header.as_flattened().try_into().unwrap())
}

fn cut(frame: &[u8], offload: &Offload) -> Option<Vec<Vec<u8>>> {
    let segments = Segments::plan(frame, offload)?;
    let write = |index| {
        let mut segment = vec![0xee; segments.len_of(index)];
        segments.write(frame, index, &mut segment).map(|()| segment)
    };
    (0..segments.count()).map(write).collect()
}

fn shapes() -> impl Strategy<Value = Shape> {
    use prop::sample::select;
    let tunnels = select(
        &[
            Tunnel::None,
            Tunnel::None,
            Tunnel::Vxlan,
            Tunnel::VxlanWithoutChecksum,
            Tunnel::Gre,
            Tunnel::IpInIp,
        ][..],
    );
    let networks = select(
        &[
            Network::V4,
            Network::V4WithOptions,
            Network::V6,
            Network::V6Routed,
        ][..],
    );
    (0..=2usize, tunnels, networks, any::<bool>()).prop_map(|(tags, tunnel, network, is_tcp)| {
        Shape {
            tags,
            tunnel,
            network,
            is_tcp,
        }
    })
}

fn random_bytes(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn segments_equal_frames_built_one_by_one(shape in shapes(), len in 1..9000usize, size in 100..1500usize, seed: u64) {
        let payload = random_bytes(seed, len);
        let last = (len - 1) / size;
        let expected = payload.chunks(size).enumerate().map(|(index, part)| {
            let flags = ACK | if index == 0 { 0x80 } else { 0 } | if index == last { 0x09 } else { 0 };
            shape.frame(index, index * size, flags, part)
        });
        let whole = shape.frame(0, 0, ALL_FLAGS, &payload);
        prop_assert_eq!(cut(&whole, &shape.offload(size)), Some(expected.collect()));
    }

    #[test]
    fn a_whole_frame_is_sent_as_a_host_would_whatever_its_sender_wrote(
        shape in shapes(), len in 1..9000usize, size in 100..1500usize, flags in prop::sample::select(&[ACK, ALL_FLAGS][..]), tag: Option<u16>,
    ) {
        let sound = shape.frame(0, 0, flags, &random_bytes(1, len));
        let (offload, mut frame) = (shape.offload(size), sound.clone());
        let (start, at) = (offload.checksum_start.unwrap(), offload.checksum_offset);
        let segments = Segments::plan(&frame, &offload).unwrap();
        if shape.tunnel != Tunnel::None || len <= size {
            prop_assert!(segments.keep_whole(&mut frame).is_none());
            prop_assert_eq!(cut(&frame, &offload), cut(&sound, &offload));
            return Ok(());
        }
        let ip_length = 14 + 4 * shape.tags + if shape.network.is_v6() { 4 } else { 2 };
        for field in [ip_length, start + at].into_iter().chain((!shape.is_tcp).then_some(start + 4)) {
            frame[field] ^= 0x55;
        }
        let whole = segments.keep_whole(&mut frame).unwrap().with_tag(tag);

        let rest = &sound[if shape.tags == 1 { 16 } else { 12 }..];
        let tag = Vec::from_iter(tag.iter().flat_map(|tag| [0x8100, *tag]).flat_map(u16::to_be_bytes));
        let expected = [&sound[..12], &tag, rest].concat();
        let start = start + expected.len() - sound.len();
        let (kind, transport_len) = match (shape.is_tcp, shape.network.is_v6()) {
            (true, is_v6) => (if is_v6 { 4 } else { 1 } | flags & 0x80, 24),
            (false, _) => (5, 8),
        };
        let words = [start + transport_len, size, start, at].map(|word| (word as u16).to_le_bytes());
        let header = virtio_header(whole);
        prop_assert_eq!(&header[..], [&[1, kind], words.as_flattened()].concat());

        let mut sent = [&whole.parts().0, whole.parts().1].concat();
        let wire = cut(&sent, &Offload::parse(&header)).unwrap();
        prop_assert_eq!((whole.wire_frames(), whole.wire_bytes()), (wire.len() as u64, wire.concat().len() as u64));
        request(0, 0, start, at).finish_checksum(&mut sent).unwrap();
        prop_assert_eq!(sent, expected);
    }

    #[test]
    fn a_checksum_is_finished_from_its_seed(shape in shapes(), len in 0..1500usize, seed: u64) {
        let shape = Shape { tunnel: Tunnel::None, ..shape };
        let expected = shape.frame(0, 0, ACK, &random_bytes(seed, len));
        let offload = Offload { segmentation: 0, ..shape.offload(0) };
        let start = offload.checksum_start.unwrap();
        let protocol = [0, if shape.is_tcp { 6 } else { 17 }];
        let pseudo = [&shape.network.addresses()[..], &protocol, &length(expected.len() - start)].concat();

        let mut frame = expected.clone();
        frame[start + offload.checksum_offset..][..2].copy_from_slice(&checksum(&pseudo).map(|byte| !byte));
        prop_assert_eq!(offload.finish_checksum(&mut frame), Some(()));
        prop_assert_eq!(frame, expected);
    }

    #[test]
    fn a_damaged_frame_is_refused_or_cut_without_losing_payload(shape in shapes(), seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..50 {
            let mut frame = shape.frame(0, 0, ACK, &[7; 40]);
            let mut offload = shape.offload(random.usize(..30));
            let at = random.usize(..frame.len());
            match random.u8(..3) {
                0 => frame.truncate(at),
                1 => frame[at] = random.u8(..),
                _ => offload.checksum_start = random.bool().then_some(at),
            }
            if let Some(segments) = cut(&frame, &offload) {
                let headers = Segments::plan(&frame, &offload).unwrap().headers_len;
                let payload: Vec<u8> = segments.iter().flat_map(|segment| &segment[headers..]).copied().collect();
                prop_assert_eq!(&payload, &frame[headers..]);
            }
            let fits = offload.checksum_start.is_none_or(|start| start + offload.checksum_offset + 2 <= frame.len());
            prop_assert_eq!(offload.finish_checksum(&mut frame).is_some(), fits);
        }
    }
}

#[test]
fn devices_are_not_asked_for_tiny_segments_or_too_many_or_too_much() {
    let shape = Shape {
        tags: 0,
        tunnel: Tunnel::None,
        network: Network::V4,
        is_tcp: false,
    };
    let is_whole = |len, size| {
        let mut frame = shape.frame(0, 0, 0, &vec![0; len]);
        let segments = Segments::plan(&frame, &shape.offload(size)).unwrap();
        segments.is_usual() && segments.keep_whole(&mut frame).is_some()
    };
    assert!(is_whole(1000, 88) && !is_whole(1000, 87));
    assert!(is_whole(12_800, 100) && !is_whole(12_801, 100));
    assert!(is_whole(65_489, 1000) && !is_whole(65_490, 1000));
}

#[test]
fn a_udp_checksum_of_zero_is_sent_as_all_ones() {
    let mut frame = [0xff, 0xff, 0, 0, 0, 0, 0, 0];
    request(0, 0, 0, 6).finish_checksum(&mut frame).unwrap();
    assert_eq!(frame[6..], [0xff, 0xff]);
}

#[test]
fn sctp_gets_its_crc() {
    // RFC 3720, B.4: thirty-two zero bytes.
    let mut frame = [0; 34];
    request(0, 0, 2, 8).finish_checksum(&mut frame).unwrap();
    assert_eq!(frame[10..14], [0xaa, 0x36, 0x91, 0x8a]);
}
