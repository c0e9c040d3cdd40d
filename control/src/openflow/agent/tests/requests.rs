//! Each request gets its reply, or the error that the specification names.

use super::*;

#[test]
fn replies_are_laid_out_as_specified() {
    let mut bench = Bench::new();
    let usual_masks = "00000003 00000000 00000007 00000007 0000000f 00000000";
    for (kind, request, reply) in [
        (2, "c0ffee", "c0ffee"),
        (
            5,
            "",
            "0000020000000009 00000000 40 00 0000 0000010f 00000000",
        ),
        (7, "", "0000 0080"),
        (20, "", ""),
        (22, "00000001 00000000", "00000001 00000000"),
        (
            24,
            "00000000 00000000 0000000000000000",
            "00000001 00000000 ffffffffffffffff",
        ),
        (26, "", usual_masks),
        (
            18,
            "000a 0000 00000000 ffffffff 00000000",
            "000a 0000 00000000",
        ),
    ] {
        let replies = bench.say(1, &message(kind, request));
        assert_eq!(replies, [message(kind + 1, reply)]);
    }
    let ports = &bench.say(1, &message(18, "000d 0000 00000000"))[0];
    assert_eq!(&ports[16 + 64 + 16..][..16], b"a name that is \0");
}

#[test]
fn a_flow_is_listed_as_it_was_added_and_announced_when_it_expires() {
    let mut bench = Bench::new();
    let matches = "0001 0016 80000a02 0800 80001908 0a000000 ff000000 0000";
    assert!(bench.say(1, &add_flow(5, matches, TO_PORT_2)).is_empty());
    bench.now = Time::ZERO + Duration::from_millis(1500);
    let (cookie, counts) = ("000000000000002a", "0".repeat(32));
    let entry = format!("0060 00 00 00000001 1dcd6500 0005 0000 003c 0001 00000000 {cookie}");
    let listed = format!("0001 0000 00000000 {entry} {counts} {matches} {TO_PORT_2}");
    assert_eq!(
        bench.say(1, &message(18, ALL_FLOWS)),
        [message(19, &listed)]
    );

    bench.now = Time::ZERO + Duration::from_secs(61);
    let removed = format!("{cookie} 0005 01 00 0000003d 00000000 0000 003c {counts} {matches}");
    for channel in [1, 2] {
        assert_eq!(bench.heard(channel)[0][8..], hex(&removed));
    }
}

#[test]
fn what_is_wrong_or_unsupported_gets_its_error() {
    let mut bench = Bench::new();
    let port_mod = |port, address, config| {
        format!("{port} 00000000 {address} 0000 {config} {config} 00000000 00000000")
    };
    for (kind, body, error, code) in [
        (99, "", 1, 1),
        (6, "", 1, 1),
        (4, "00002320 00000001", 1, 3),
        (5, "00", 1, 6),
        (9, "0002 0080", 10, 0),
        (13, "00000001 fffffffd 0000 000000000000", 1, 8),
        (13, "ffffffff 00000003 0000 000000000000", 1, 11),
        (13, "ffffffff fffffffd 0000 000000000000 00", 1, 12),
        (15, "0003 00 00 00000001", 6, 11),
        (15, "0000 04 00 00000001", 6, 10),
        (15, "0001 00 00 00000001", 6, 8),
        (15, "0000 00 00 00000001 0001", 6, 12),
        (16, &port_mod("00000003", "020000000001", "00000001"), 7, 0),
        (16, &port_mod("00000001", "020000000002", "00000001"), 7, 1),
        (16, &port_mod("00000001", "020000000001", "00000002"), 7, 2),
        (17, "40000000 00000000", 8, 0),
        (17, "00000000 00000004", 8, 1),
        (18, "0020 0000 00000000", 1, 2),
        (18, "0000 0001 00000000", 1, 13),
        (18, "0004 0000 00000000 00000003 00000000", 1, 11),
        (18, "0005 0000 00000000 00000001 00000001", 9, 1),
        (18, "000c 0000 00000000 0040", 13, 5),
        (24, "00000004 00000000 0000000000000000", 11, 2),
        (29, "0000 0001 00000001", 12, 10),
    ] {
        bench.assert_refused(&message(kind, body), error, code);
    }
    let apply = |action| format!("0004 0010 00000000 {action}");
    for (matches, instructions, error, code) in [
        ("0000 0004 00000000", "", 4, 0),
        ("0001 0040 00000000", "", 4, 1),
        ("0001 0009 80000a01 08 00000000000000", "", 4, 1),
        ("0001 000c 80004404 00000001 00000000", "", 4, 6),
        ("0001 000a 80001c02 0050 000000000000", "", 4, 9),
        ("0001 0010 80000a02 0800 80000a02 0800", "", 4, 10),
        (ANY, "0009 0008 00000000", 3, 0),
        (ANY, "0006 0008 00000001", 3, 1),
        (ANY, "0001 0008 00000000", 3, 2),
        (ANY, "0001 0000 00000000", 3, 7),
        (ANY, &apply("0013 0008 8847 0000"), 2, 0),
        (ANY, &apply("0000 0008 00000001"), 2, 1),
        (ANY, &apply("ffff 0008 00002320"), 2, 2),
        (ANY, &apply("0015 0008 00000001"), 2, 8),
    ] {
        bench.assert_refused(&add_flow(1, matches, instructions), error, code);
    }
    bench.assert_refused(&hex("0105 0008 00000007"), 1, 0);
    assert!(bench.say(1, &message(17, "ff000000 00000003")).is_empty());
    assert!(
        bench
            .say(1, &hex("0101 000c 00000007 0001 0001"))
            .is_empty()
    );
    assert_eq!(bench.say(1, &message(18, ALL_FLOWS))[0].len(), 16);
}

#[test]
fn watches_count_only_in_groups_that_choose_a_bucket() {
    let mut bench = Bench::new();
    let group = |kind: u8, watches| {
        let body = format!("0000 {kind:02x} 00 {kind:08x} 0010 0001 {watches} 00000000");
        message(15, &body)
    };
    for (kind, watches) in [
        (0, "00000001 00000000"),
        (1, "00000000 00000000"),
        (2, "00000009 00000009"),
    ] {
        assert!(bench.say(1, &group(kind, watches)).is_empty(), "{kind}");
    }
    bench.assert_refused(&group(3, "00000009 ffffffff"), 6, 13);
}

#[test]
fn a_new_master_makes_the_old_one_a_slave_who_can_change_nothing() {
    let mut bench = Bench::new();
    let role = |role: u32, generation: u64| format!("{role:08x} 00000000 {generation:016x}");
    // The second generation is the later one, although it has wrapped.
    for (channel, master) in [(1, role(2, u64::MAX)), (2, role(2, 3))] {
        let replies = bench.say(channel, &message(24, &master));
        assert_eq!(replies, [message(25, &master)]);
    }
    let asked = bench.say(1, &message(24, &role(0, 0)));
    assert_eq!(asked, [message(25, &role(3, 3))]);
    bench.assert_refused(&message(24, &role(2, 2)), 11, 0);
    bench.assert_refused(&add_flow(1, ANY, ""), 1, 10);
    bench.assert_refused(&message(18, "000c 0000 00000000 0040"), 1, 10);
    assert_eq!(bench.say(1, &message(18, "000c 0000 00000000"))[0][1], 19);

    bench.tell(2, &add_flow(1, ANY, ""));
    bench.now = Time::ZERO + Duration::from_secs(61);
    (bench.agent.bridge).set_mode(PortId::FIRST, PortMode::Edge);
    let kinds = |messages: Vec<Vec<u8>>| messages.iter().map(|one| one[1]).collect::<Vec<_>>();
    assert_eq!(kinds(bench.heard(1)), [12]);
    assert_eq!(kinds(bench.heard(2)), [12, 11]);

    bench.tell(1, &message(28, &"0".repeat(48)));
    (bench.agent.bridge).set_mode(PortId::FIRST, PortMode::Blocked);
    assert!(bench.heard(1).is_empty());
    assert_eq!(bench.heard(2)[0][16 + 36..][..4], [0, 0, 0, 2]);
}

#[test]
fn damaged_requests_get_whole_replies_and_leave_the_agent_working() {
    let group = "0000 01 00 00000001 0020 0001 ffffffff ffffffff 00000000 \
                 0019 0010 80000606 020000000001 0000";
    let samples = [
        add_flow(5, "0001 000a 80000a02 0800 000000000000", TO_PORT_2),
        message(15, group),
        message(18, ALL_FLOWS),
        message(18, "0007 0000 00000000"),
        message(13, "ffffffff 00000001 0008 000000000000 0012 0008 00000000"),
    ];
    let (mut bench, mut random) = (Bench::new(), fastrand::Rng::with_seed(1));
    for round in 0..20_000 {
        let mut request = samples[round % samples.len()].clone();
        for _ in 0..random.usize(..4) {
            let at = random.usize(4..request.len());
            request[at] = random.u8(..) >> random.u8(..8);
        }
        match random.u8(..8) {
            0 => request.truncate(random.usize(8..request.len())),
            1 => request[1] = random.u8(..32),
            _ => {}
        }
        request[3] = request.len() as u8;
        assert!(bench.say(1, &request).iter().all(|reply| reply[0] == 4));
        if round % 500 == 0 {
            bench = Bench::new();
        }
    }
    assert!(bench.agent.counts.errors_sent > 100);
    assert_eq!(bench.say(1, &message(20, "")), [message(21, "")]);
}
