//! The guard stops copies of floods, and no other frame.

use super::*;

fn numbered(source: u8, destination: MacAddress, number: u32) -> Vec<u8> {
    tagged(mac(source), destination, None, &number.to_be_bytes())
}

#[test]
fn a_copy_is_dropped_for_the_guard_time_and_another_frame_moves_its_host_at_once() {
    let mut rig = Rig::new("eee");
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 0)), [1, 2]);
    rig.wait(490);
    assert_eq!(rig.ports_for(1, &frame(1, ALL, 0)), []);
    assert_eq!((rig.drops(DropReason::Guard), rig.port_of(1)), (1, Some(0)));
    assert_eq!(rig.ports_for(1, &frame(1, ALL, 1)), [0, 2]);
    assert_eq!((rig.events(Event::Moved), rig.port_of(1)), (1, Some(1)));
    let counts = [0, 1].map(|port| rig.bridge.addresses_on(PortId(port)));
    assert_eq!(counts, [0, 1]);
    assert_eq!(
        rig.ports_for(1, &frame(1, ALL, 0)),
        [],
        "it is still a copy"
    );
    rig.wait(20);
    assert_eq!(rig.ports_for(2, &frame(1, ALL, 0)), [0, 1]);
}

#[test]
fn hosts_that_share_an_address_lose_nothing_on_any_kinds_of_port() {
    for ports in ["eee", "eec", "ece", "eer", "erc"] {
        let mut rig = Rig::new(ports);
        rig.introduce(&[(9, 0)]);
        for number in 0..40 {
            let (port, other) = [(1, 2), (2, 1)][number as usize % 2];
            let flood = numbered(1, ALL, number);
            assert_eq!(rig.ports_for(port, &flood), [0, other], "{ports}");
            assert_eq!(rig.ports_for(other, &flood), [], "{ports}");
            let unicast = numbered(1, mac(9), number);
            assert_eq!(rig.ports_for(other, &unicast), [0], "{ports}");
        }
    }
}

#[test]
fn long_frames_that_differ_only_in_their_end_or_length_are_no_copies() {
    let mut rig = Rig::new("ee");
    let long = |len: usize, last: u8| {
        let payload = [vec![0; len], vec![last]].concat();
        tagged(mac(1), ALL, None, &payload)
    };
    assert_eq!(rig.ports_for(0, &long(1000, 0)), [1]);
    assert_eq!(rig.ports_for(1, &long(1000, 0)), []);
    assert_eq!(rig.ports_for(1, &long(1000, 1)), [0]);
    assert_eq!(rig.ports_for(1, &long(1001, 0)), [0]);
}

#[test]
fn unicast_that_comes_back_moves_nobody() {
    for ports in ["eee", "eec"] {
        let mut rig = Rig::new(ports);
        rig.introduce(&[(1, 0), (2, 1)]);
        let (known, unknown) = (frame(1, mac(2), 0), frame(1, mac(9), 0));
        assert_eq!(rig.ports_for(0, &known), [1]);
        assert_eq!(rig.feed(0, &[&unknown]).len() + rig.wait(250).len(), 2);
        for echo in [known, unknown] {
            assert_eq!(rig.ports_for(1, &echo), [], "{ports}");
            assert_eq!(rig.port_of(1), Some(0), "{ports}");
        }
        assert_eq!(rig.wait(1000), []);
    }
}

#[test]
fn a_refused_flood_does_not_make_a_copy_of_the_real_one() {
    let mut rig = Rig::new("eec");
    rig.bridge.add_static(host(1), PortId(2)).unwrap();
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 0)), []);
    assert_eq!(rig.ports_for(2, &frame(1, ALL, 0)), [0, 1]);
}

#[test]
fn a_fast_stream_is_left_to_its_lock_and_leaves_room_for_other_hosts() {
    let mut rig = Rig::with("eeec", 1 << 14, |_| {});
    for number in 0..100_000 {
        assert_eq!(rig.feed(0, &[&numbered(1, ALL, number)]).len(), 3);
    }
    for (port, number) in [(1, 0), (3, 0), (1, 99_999), (3, 99_998)] {
        assert_eq!(rig.ports_for(port, &numbered(1, ALL, number)), []);
    }
    for number in 0..20 {
        let port = 1 + number as u8 % 2;
        assert_eq!(rig.ports_for(port, &numbered(2, ALL, number)).len(), 3);
    }
    rig.wait(510);
    assert_eq!(rig.ports_for(1, &frame(1, ALL, 0xff)), [0, 2, 3]);
}

/// Hosts flood from anywhere, at rates from far below to far above what the cache holds.
#[test]
fn no_flood_passes_twice_however_full_the_cache() {
    for seed in 0..12 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut rig = Rig::with("eeecc", 512, |_| {});
        let (hosts, per_step) = ([1, 3, 200][seed as usize % 3], 1 << (seed % 4 * 2));
        let mut recent = std::collections::VecDeque::new();
        let (mut firsts, mut saturated) = (0, false);
        for step in 0..150 {
            for _ in 0..per_step {
                let source = 1 + random.u8(..hosts);
                let port = if random.u8(..8) == 0 {
                    random.u8(..5)
                } else {
                    source % 5
                };
                let flood = numbered(source, ALL, random.u32(..));
                if !rig.feed(port, &[&flood]).is_empty() {
                    firsts += 1;
                    recent.push_back((step, port, flood));
                }
                recent.retain(|(sent, ..)| sent + 48 > step);
                let Some((_, first, flood)) = random.choice(&recent) else {
                    continue;
                };
                let other = (first + random.u8(1..5)) % 5;
                assert_eq!(rig.feed(other, &[flood]), [], "seed {seed}, step {step}");
            }
            saturated |= (rig.bridge.state.floods).is_saturated(rig.pipeline.0.window);
            rig.wait(10);
        }
        assert!(saturated || per_step < 16, "seed {seed}");
        assert!(saturated || firsts == 150 * per_step, "seed {seed}");
        assert!(firsts > 150 * per_step / 8, "seed {seed}: {firsts}");
    }
}
