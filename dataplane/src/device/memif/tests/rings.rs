//! The rings, with both ends on one thread.

use std::collections::VecDeque;
use std::fs::File;
use std::os::fd::AsFd;

use rustix::event::{EventfdFlags, eventfd};
use rustix::fs::{MemfdFlags, memfd_create};

use super::super::accept::{Accepting, HELLO};
use super::super::bus_error::{guarded, install_handler};
use super::super::fuzzing::{MemifRig, read_all};
use super::super::interrupt::signal;
use super::super::message::{Init, Message, RingPlace, VERSION};
use super::super::offer::{Offer, RingCounts};
use super::super::options::Options;
use super::super::regions::Regions;
use super::super::ring::{Descriptor, Ring, Role};
use super::super::session::{RingEnd, Session};
use super::super::thread::Waker;
use super::super::transmit::{Written, write};
use crate::HeapBuffer;
use crate::counters::DropReason::{self, BadDescriptor, Oversize};

const ROOM: usize = 2048;

/// The client and the server.
fn pair(options: &str) -> (Session, Session) {
    let options = Options::parse(&format!("net_memif,{options}")).unwrap();
    let (Message::Hello(hello), waker) = (HELLO, Waker::new().unwrap()) else {
        unreachable!()
    };
    let rings = RingCounts::both(1);
    let offer = Offer::new(&hello, &options, rings, waker.clone()).unwrap();
    let mut server = Accepting::new(&INIT, &options.secret, 1, waker).unwrap();
    for (message, file) in offer.messages().skip(1) {
        let file = file.map(|file| file.try_clone_to_owned().unwrap());
        server.add(&message, file).unwrap();
    }
    let server = server.finish().unwrap();
    (offer.finish().unwrap(), server)
}

const INIT: Init = Init {
    version: VERSION,
    id: 0,
    mode: 0,
    secret: [0; 24],
};

fn send(from: &Session, frames: &[Vec<u8>]) -> (usize, u64) {
    let frames = Vec::from_iter(frames.iter().map(|frame| HeapBuffer::new(frame)));
    let Written { taken, lost } = write(from, &from.outbound[0], &frames);
    (taken, lost)
}

fn take(to: &Session) -> Vec<Result<Vec<u8>, DropReason>> {
    let frames = read_all(to, &to.inbound[0], ROOM).into_iter();
    frames
        .map(|frame| frame.map_err(|lost| lost.reason))
        .collect()
}

fn ring<'a>(session: &'a Session, ends: &[RingEnd]) -> Ring<'a> {
    Ring::at(&session.regions, &ends[0].place).unwrap()
}

#[test]
fn frames_of_every_length_cross_whole_and_in_order_as_the_indices_wrap() {
    let mut random = fastrand::Rng::with_seed(1);
    let noise = Vec::from_iter((0..2 * ROOM).map(|_| random.u8(..)));
    for (options, longest) in [("rsize=6,bsize=100", ROOM), ("rsize=10", 70)] {
        let (client, server) = pair(options);
        for (from, to) in [(&client, &server), (&server, &client)] {
            let (mut on_the_way, mut slots) = (VecDeque::new(), 0);
            while slots < 70_000 {
                let count = random.usize(..100);
                let frame = |_| noise[random.usize(..ROOM)..][..random.usize(1..=longest)].to_vec();
                let frames = Vec::from_iter((0..count).map(frame));
                let (taken, lost) = send(from, &frames);
                assert_eq!(lost, 0);
                on_the_way.extend(frames.into_iter().take(taken));
                for frame in random.bool().then(|| take(to)).into_iter().flatten() {
                    slots += on_the_way[0].len().div_ceil(100);
                    assert_eq!(frame.ok(), on_the_way.pop_front());
                }
            }
        }
    }
}

#[test]
fn by_default_a_client_sends_short_buffers_and_offers_long_ones() {
    for (options, sent) in [("", 2048), ("rsize=1", 8032)] {
        let (client, server) = pair(options);
        for (from, first) in [(&client, sent), (&server, 16_030)] {
            assert_eq!(send(from, &[vec![1; 16_030]]), (1, 0));
            assert_eq!(ring(from, &from.outbound).descriptor(0).len(), first);
        }
    }
}

#[test]
fn a_frame_waits_for_room_unless_the_whole_ring_is_too_small() {
    let (client, server) = pair("rsize=2,bsize=100");
    for (from, to) in [(&client, &server), (&server, &client)] {
        let frames = [vec![1; 401], vec![2; 200], vec![3; 201]];
        assert_eq!(send(from, &frames), (2, 1));
        assert_eq!(take(to), [Ok(vec![2; 200])]);
        assert_eq!(send(from, &frames[2..]), (1, 0));
        assert_eq!(take(to), [Ok(vec![3; 201])]);
    }
}

#[test]
fn an_unsound_frame_is_counted_and_costs_no_other() {
    let (client, server) = pair("rsize=5,bsize=1500");
    let ring = ring(&client, &client.outbound);
    let end = (0..)
        .find(|end| client.regions.bytes(0, *end, 1).is_none())
        .unwrap();
    let sound = |len, continues| Descriptor::new(0, end - len, len, continues);
    let cases: [(&[Descriptor], _); 7] = [
        (&[Descriptor::new(0, end - 59, 60, false)], BadDescriptor),
        (&[Descriptor::new(0, u32::MAX, 60, false)], BadDescriptor),
        (&[Descriptor::new(0, 60, u32::MAX, false)], BadDescriptor),
        (&[Descriptor::new(1, 0, 60, false)], BadDescriptor),
        (
            &[Descriptor::new(64, 0, 60, true), sound(60, false)],
            BadDescriptor,
        ),
        (&[sound(2049, false)], Oversize),
        (
            &[sound(1500, true), sound(1500, true), sound(1, false)],
            Oversize,
        ),
    ];
    let mut head = 0;
    let mut publish = |descriptors: &[Descriptor]| {
        for descriptor in descriptors {
            ring.set(head, *descriptor);
            head += 1;
        }
        ring.move_index(Role::Client, head);
    };
    for (descriptors, reason) in cases {
        publish(&[descriptors, &[sound(60, false)]].concat());
        assert_eq!(take(&server), [Err(reason), Ok(vec![0; 60])]);
    }
    for endless in [32, 33, 5000] {
        publish(&vec![sound(60, true); endless]);
        assert_eq!(take(&server), [Err(BadDescriptor)]);
        publish(&[sound(60, false)]);
        assert_eq!(take(&server), [Ok(vec![0; 60])]);
    }
}

#[test]
fn an_unsound_buffer_costs_one_frame_and_an_unsound_index_offers_none() {
    let (client, server) = pair("rsize=2");
    let ring = ring(&client, &client.inbound);
    ring.set(0, Descriptor::new(3, 0, 2048, false));
    ring.update(1, Descriptor::new(0, 0, 0, false));
    assert_eq!(send(&server, &vec![vec![1; 60]; 5]), (4, 2));
    assert_eq!(
        [0, 1, 2].map(|slot| ring.descriptor(slot).len()),
        [0, 0, 60]
    );
    ring.move_index(Role::Client, 9);
    assert_eq!(send(&server, &[vec![1; 60]]), (0, 0));
}

/// DPDK before 26.03 would otherwise join the slot's next frame to the one after.
#[test]
fn a_chains_flags_are_cleared_when_it_has_been_read() {
    let (client, server) = pair("bsize=100");
    for (from, to) in [(&client, &server), (&server, &client)] {
        send(from, &[vec![1; 150]]);
        assert!(ring(to, &to.inbound).descriptor(0).continues());
        take(to);
        assert!(!ring(to, &to.inbound).descriptor(0).continues());
    }
}

#[test]
fn rings_must_lie_within_their_regions() {
    let (client, _server) = pair("rsize=1,bsize=64");
    let is_sound = |region, offset, log2_slots| {
        let place = RingPlace {
            region,
            offset,
            log2_slots,
            ..client.inbound[0].place
        };
        Ring::at(&client.regions, &place).is_some()
    };
    let last = 256 + 2 * 192 + 4 * 64 - Ring::bytes(1);
    assert!(is_sound(0, last, 1));
    for (region, offset, log2_slots) in [
        (0, last + 8, 1),
        (0, 4, 1),
        (1, 0, 1),
        (0, 0, 6),
        (0, 0, 255),
    ] {
        assert!(!is_sound(region, offset, log2_slots));
    }
}

#[test]
fn a_region_must_be_memory_and_may_shrink_under_us() {
    install_handler();
    let mut regions = Regions::new(Waker::new().unwrap());
    let file = File::from(memfd_create("test", MemfdFlags::CLOEXEC).unwrap());
    file.set_len(8192).unwrap();
    assert!(
        regions
            .add(File::open("/dev/zero").unwrap().as_fd(), 8192)
            .is_err()
    );
    assert!(regions.add(file.as_fd(), 8193).is_err());
    regions.add(file.as_fd(), 8192).unwrap();
    let (bytes, mut room) = (regions.bytes(0, 5000, 60).unwrap(), [9; 60]);
    bytes.write(&room).unwrap();
    file.set_len(0).unwrap();
    guarded(&regions, || bytes.read(&mut room)).unwrap();
    assert!(regions.is_lost() && room == [0; 60]);
}

#[test]
fn a_peer_is_signalled_only_if_it_asks_and_cannot_make_that_wait() {
    let (client, server) = pair("");
    let event = client.outbound[0].interrupt.as_ref().unwrap();
    let mut count = [0; 8];
    send(&client, &[vec![1; 60]]);
    assert!(rustix::io::read(event, &mut count).is_err());
    let flags = server.inbound[0].place.offset + 4;
    server.regions.bytes(0, flags, 2).unwrap().write(&[0, 0]);
    for _ in 0..1000 {
        send(&client, &[vec![1; 60]]);
    }
    rustix::io::read(event, &mut count).unwrap();
    assert_eq!(u64::from_ne_bytes(count), 1000);

    let full = eventfd(0, EventfdFlags::CLOEXEC).unwrap();
    rustix::io::write(&full, &(u64::MAX - 1).to_ne_bytes()).unwrap();
    signal(full.as_fd());
    rustix::io::read(&full, &mut count).unwrap();
    assert_eq!(u64::from_ne_bytes(count), u64::MAX);
}

#[test]
fn no_descriptors_lead_outside_their_region() {
    const SIZE: u32 = 3000;
    let mut random = fastrand::Rng::with_seed(2);
    let (mut received, mut sent) = (0, 0);
    for _ in 0..20 {
        let mut rig = MemifRig::new(true);
        rig.hear(&Message::Init(INIT).bytes());
        rig.hear(
            &Message::AddRegion {
                index: 0,
                size: SIZE.into(),
            }
            .bytes(),
        );
        for offset in [0, 256] {
            rig.poke(0, offset, &0x03e3_1f20u32.to_le_bytes());
            let place = RingPlace {
                is_to_server: offset == 0,
                index: 0,
                region: 0,
                offset: offset.into(),
                log2_slots: 3,
                private_header: 0,
            };
            rig.hear(&Message::AddRing(place).bytes());
        }
        rig.hear(&Message::Connect.bytes());
        for round in 1..100u16 {
            for ring in [0, 256] {
                let (len, flags) = (random.u32(..200), [0, 0, 0, 1, 1 << 16][random.usize(..5)]);
                let offset = [
                    SIZE - len + random.u32(..8) - 4,
                    random.u32(..SIZE),
                    random.u32(..),
                ];
                let words = [flags, len, offset[random.usize(..3)]].map(u32::to_le_bytes);
                rig.poke(0, ring + 128 + 16 * random.u16(..8), words.as_flattened());
                rig.poke(0, ring + 6, &(3 * round + random.u16(..3)).to_le_bytes());
            }
            received += rig.receive();
            sent += rig.transmit((0..8).map(|_| random.usize(1..200)));
            if random.u8(..) == 0 {
                rig.shrink(0);
            }
        }
    }
    assert!(received > 500 && sent > 100, "{received} {sent}");
}
