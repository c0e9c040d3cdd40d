use std::collections::HashSet;

use super::*;

const PLAIN: Traffic = Traffic::between(200);

/// The ports at which a frame sent into port 0 counts as delivered.
fn rightful_ports(traffic: Traffic) -> Vec<usize> {
    let frame = Source::new(traffic, 1).next(0);
    let belongs =
        |port: &usize| Tally::default().record(&traffic, *port, &frame.head, frame.length);
    (0..traffic.ports()).filter(belongs).collect()
}

#[test]
fn a_tagged_frame_has_these_bytes() {
    let mut frame = Source::new(PLAIN.with_tags(), 1).greeting(1);
    set_stamp(&mut frame.head, 0x0102);
    #[rustfmt::skip]
    let expected = [
        0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 2, 1, 0, 0, 0, 0, 0x81, 0, 0, 100, 8, 0,
        0x45, 0, 0, 42, 0, 0, 0, 0, 64, 17, 0xee, 0x9b, 198, 18, 0, 1, 198, 19, 0, 1,
        0xc0, 0x20, 0, 9, 0, 22, 0, 0,
        0, 0, 2, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
    ];
    assert_eq!(frame.head[..frame.length], expected);
    assert_eq!(stamp(&frame.head), 0x0102);
}

#[test]
fn imix_is_seven_four_one() {
    let mut source = Source::new(PLAIN.sized(Traffic::IMIX), 1);
    let lengths: Vec<_> = (0..120).map(|_| source.next(0).length).collect();
    let count = |length| lengths.iter().filter(|found| **found == length).count();
    assert_eq!([60, 590, 1514].map(count), [70, 40, 10]);
}

#[test]
fn no_two_hosts_share_an_address() {
    let of_port = |port| (0..30_000).map(move |index| address(port, index));
    let all: HashSet<_> = (0..3).flat_map(of_port).collect();
    assert_eq!(all.len(), 90_000);
}

#[test]
fn the_load_uses_every_pair_of_taught_hosts_and_no_other() {
    let mut source = Source::new(Traffic::between(20), 1);
    let seen: HashSet<_> = (0..5000)
        .map(|_| source.next(1).head[..12].to_vec())
        .collect();
    let pair = |index: u32| [address(0, index / 10), address(1, index % 10)].concat();
    assert_eq!(seen, (0..100).map(pair).collect());
}

#[test]
fn scattered_frames_go_to_every_other_loaded_port() {
    let mut source = Source::new(PLAIN.to(Destination::Scattered), 1);
    let ports: HashSet<_> = (0..200).map(|_| source.next(3).head[1]).collect();
    assert_eq!(ports, HashSet::from([0, 1, 2, 4, 5, 6, 7]));
}

#[test]
fn each_destination_has_its_ports() {
    assert_eq!(rightful_ports(PLAIN), [1]);
    assert_eq!(rightful_ports(PLAIN.to(Destination::Paired)), [1]);
    assert_eq!(rightful_ports(PLAIN.with_tags().sized(&[1518])), [1]);
    assert_eq!(rightful_ports(PLAIN.to(Destination::Broadcast)), [1, 2]);
    assert_eq!(rightful_ports(PLAIN.to(Destination::Unroutable)), [0]);
}

#[test]
fn every_fault_fails_the_run() {
    let frame = Source::new(PLAIN, 1).next(0);
    let verdict = |traffic: Traffic, arrivals: &[(usize, usize)]| {
        let mut tally = Tally::default();
        for (port, length) in arrivals {
            tally.record(&traffic, *port, &frame.head, *length);
        }
        tally.require(1).err().map(|error| error.to_string())
    };
    assert_eq!(verdict(PLAIN, &[(1, 60)]), None);
    for (traffic, arrivals, fault) in [
        (PLAIN, &[(1, 60), (SILENT, 60)][..], "flooded"),
        (PLAIN, &[(1, 60), (1, 60)], "duplicated"),
        (PLAIN, &[(1, 59)], "changed"),
        (PLAIN.with_tags(), &[(1, 60)], "changed"),
        (PLAIN, &[], "1 of 1 frames were lost"),
    ] {
        assert!(
            verdict(traffic, arrivals).unwrap().contains(fault),
            "{fault}"
        );
    }
}

#[test]
fn the_quick_check_passes_only_what_the_full_one_does() {
    let scattered = PLAIN.to(Destination::Scattered);
    for traffic in [PLAIN, PLAIN.with_tags(), PLAIN.with_leases(), scattered] {
        let (usual, frame) = (Usual::of(traffic).unwrap(), Source::new(traffic, 1).next(0));
        let exit = destination_port(&frame.head);
        assert!(usual.matches(exit, &frame.head, frame.length));
        let mut quick = Tally::default();
        quick.record_usual(&usual, 1);
        let agree = |port, head: &Head, length| {
            let mut full = Tally::default();
            full.record(&traffic, port, head, length);
            !usual.matches(port, head, length) || full == quick
        };
        assert!((0..traffic.ports()).all(|port| agree(port, &frame.head, frame.length)));
        assert!((0..HEAD).all(|length| agree(exit, &frame.head, length)));
        for bit in 0..8 * HEAD {
            let mut head = frame.head;
            head[bit / 8] ^= 1 << (bit % 8);
            assert!(agree(exit, &head, frame.length), "bit {bit}");
        }
    }
    assert!(Usual::of(PLAIN.to(Destination::Transit)).is_none());
}

#[test]
fn a_mesh_hello_is_not_flooding() {
    let mut hello = [0; HEAD];
    hello[12..14].copy_from_slice(&[0x88, 0xb5]);
    let mut tally = Tally::default();
    assert!(!tally.record(&PLAIN, SILENT, &hello, 60));
    assert_eq!(tally, Tally::default());
}
