//! Reading and rewriting, against frames that are built whole.

use strum::IntoEnumIterator;

use super::packets::Blueprint;
use crate::feature::openflow::Field::{self, *};
use crate::feature::openflow::Headers;
use crate::{Buffer, HeapBuffer};

fn set(frame: &[u8], field: Field, value: u128) -> Vec<u8> {
    let mut frame = frame.to_vec();
    Headers::read(&frame, 1).set_field(&mut frame, field, value);
    frame
}

#[test]
fn a_rewritten_frame_equals_one_built_with_the_new_value() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..1000 {
        let mut plan = Blueprint::random(&mut random);
        let mut frame = plan.build();
        let mut headers = Headers::read(&frame, 1);
        for field in Field::iter().filter(|field| !matches!(field, InPort | Metadata)) {
            let read = field.is_in(&headers.key).then(|| headers.key.get(field));
            let absent = (field == VlanVid).then_some(0);
            assert_eq!(
                read,
                plan.fields.get(&field).copied().or(absent),
                "{field:?}"
            );
            let value = Blueprint::value(field, &mut random);
            headers.set_field(&mut frame, field, value);
            if field.is_settable() {
                plan.fields.entry(field).and_modify(|old| *old = value);
            }
            assert_eq!(frame, plan.build(), "{field:?} in {plan:?}");
        }
        plan.ttl = random.u8(..);
        headers.set_ttl(&mut frame, plan.ttl);
        assert_eq!(frame, plan.build());
        assert_eq!(headers.key, Headers::read(&frame, 1).key);
    }
}

#[test]
fn every_udp_checksum_comes_out_right_and_none_stays_none() {
    let (plan, checksum) = (Blueprint::udp(), 40..42);
    let (frame, mut saw_all_ones) = (plan.build(), false);
    let start = u128::from(u16::from_be_bytes([frame[40], frame[41]])) + 2000;
    for port in (start - 50..start + 50).map(|port| port % 0xffff) {
        let rewritten = set(&frame, UdpDst, port);
        assert_eq!(rewritten, plan.clone().with(UdpDst, port).build());
        saw_all_ones |= rewritten[checksum.clone()] == [0xff; 2];
    }
    assert!(saw_all_ones);
    let mut unchecked = frame;
    unchecked[checksum.clone()].fill(0);
    assert_eq!(set(&unchecked, Ipv4Dst, 7)[checksum], [0; 2]);
}

#[test]
fn a_later_fragment_has_no_ports_and_keeps_its_payload() {
    let mut frame = Blueprint::udp().build();
    frame[20..22].copy_from_slice(&[0, 5]);
    let key = Headers::read(&frame, 1).key;
    assert_eq!((key.get(IpProto), key.get(UdpDst)), (17, 0));
    assert_eq!(set(&frame, UdpDst, 9), frame);
    assert_eq!(set(&frame, Ipv4Src, 9)[34..], frame[34..]);
}

#[test]
fn a_routing_header_keeps_the_next_hop_out_of_the_checksum() {
    let plan = Blueprint {
        has_options: true,
        ..Blueprint::udp().with(EthType, 0x86dd)
    };
    let mut frame = plan.build();
    frame[20] = 43;
    assert_eq!(set(&frame, Ipv6Dst, 9)[54..], frame[54..]);
    assert_ne!(set(&frame, Ipv6Src, 9)[54..], frame[54..]);
}

#[test]
fn snap_hides_nothing_from_a_flow_and_other_llc_has_no_type() {
    let wrapped = |plan: Blueprint, organisation: u8| {
        let frame = plan.build();
        let snap = [0, 66, 0xaa, 0xaa, 3, 0, 0, organisation];
        [&frame[..12], &snap, &frame[12..]].concat()
    };
    let key = |frame: &[u8]| Headers::read(frame, 1).key;
    let frame = wrapped(Blueprint::udp(), 0);
    assert_eq!(key(&frame), key(&Blueprint::udp().build()));
    let readdressed = wrapped(Blueprint::udp().with(Ipv4Dst, 7), 0);
    assert_eq!(set(&frame, Ipv4Dst, 7), readdressed);
    assert_eq!(key(&wrapped(Blueprint::udp(), 0x0c)).get(EthType), 0x05ff);
}

#[test]
fn a_pushed_tag_copies_the_one_below_and_pops_off_again() {
    let plain = Blueprint::udp()
        .with(VlanVid, 0x100a)
        .with(VlanPcp, 5)
        .build();
    let (mut frame, mut headers) = (HeapBuffer::new(&plain), Headers::read(&plain, 1));
    headers.push_tag(&mut frame, 0x88a8).unwrap();
    assert_eq!(
        frame.bytes(),
        [&plain[..12], &[0x88, 0xa8, 0xa0, 10], &plain[12..]].concat()
    );
    assert_eq!(headers.key.get(UdpDst), 2000);
    for _ in 0..3 {
        headers.pop_tag(&mut frame).unwrap();
    }
    assert_eq!(frame.bytes(), Blueprint::udp().build());
}

#[test]
fn damaged_frames_are_read_and_rewritten_within_their_bounds() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..5000 {
        let mut frame = Blueprint::random(&mut random).build();
        for _ in 0..random.u8(..4) {
            frame[random.usize(12..42)] =
                [0, 1, 6, 17, 44, 58, 0x4f, random.u8(..)][random.usize(..8)];
        }
        frame.truncate(random.usize(14..120));
        let mut headers = Headers::read(&frame, 1);
        for field in Field::iter() {
            headers.set_field(&mut frame, field, Blueprint::value(field, &mut random));
        }
        headers.set_ttl(&mut frame, 1);
        assert_eq!(headers.key, Headers::read(&frame, 1).key);
    }
}
