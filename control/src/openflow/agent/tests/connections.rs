//! Negotiation, liveness, and what a slow peer costs.

use super::*;

#[test]
fn only_a_peer_that_offers_version_4_is_kept() {
    for (first, is_kept) in [
        ("0400 0008 00000001", true),
        ("0600 0008 00000001", true),
        (
            "0600 0018 00000001 0009 0005 00000000 0001 0008 00000052",
            true,
        ),
        ("0600 0010 00000001 0001 0008 00000042", false),
        ("0100 0008 00000001", false),
        ("0405 0008 00000001", false),
    ] {
        let mut bench = Bench::unintroduced();
        hex(first).iter().for_each(|byte| bench.tell(1, &[*byte]));
        let said = bench.heard(1);
        assert_eq!(bench.session(1).is_open(), is_kept, "{first}");
        if !is_kept {
            assert_eq!((said[1][1], &said[1][8..12]), (1, &[0; 4][..]));
            assert_eq!(bench.session(1).finished(), Some(Ending::Incompatible));
        }
    }
}

#[test]
fn a_silent_peer_is_probed_and_then_given_up() {
    let mut bench = Bench::new();
    let wait = |bench: &mut Bench, seconds| {
        let now = bench.now + Duration::from_secs(seconds);
        bench.now = now;
        bench.session(1).handle_timeout(now);
        (bench.heard(1).len(), bench.session(1).finished())
    };
    assert_eq!(wait(&mut bench, 4), (0, None));
    assert_eq!(wait(&mut bench, 1), (1, None));
    bench.tell(1, &message(3, ""));
    assert_eq!(wait(&mut bench, 60), (1, None));
    assert_eq!(wait(&mut bench, 5), (0, Some(Ending::Silent)));
}

#[test]
fn a_long_reply_comes_in_parts_as_it_is_read_and_before_the_barrier() {
    let mut bench = Bench::new();
    (0..6000).for_each(|priority| bench.tell(1, &add_flow(priority, ANY, TO_PORT_2)));
    bench.tell(1, &[message(18, ALL_FLOWS), message(20, "")].concat());
    assert!(bench.session(1).output().len() < (256 + 64) << 10);
    assert_eq!(bench.say(2, &message(2, "")), [message(3, "")]);

    let mut parts = bench.heard(1);
    assert_eq!(parts.pop(), Some(message(21, "")));
    let bytes: usize = parts.iter().map(|part| part.len() - 16).sum();
    assert_eq!(bytes, 6000 * 80);
    assert_eq!(parts.pop().unwrap()[11], 0);
    assert!(parts.iter().all(|part| part[11] == 1));
}

#[test]
fn a_peer_that_does_not_read_is_not_read_and_in_the_end_is_closed() {
    let mut bench = Bench::new();
    bench.say(1, &message(5, ""));
    let (echo, mut taken) = (message(2, &"00".repeat(10_000)), 0);
    while bench.session(1).wants_input() {
        bench.tell(1, &echo);
        taken += echo.len();
        assert!(taken < 400 << 10);
    }
    (0..12_000).for_each(|_| bench.agent.handle_switch_frame(&[0; 1500]));
    assert_eq!(bench.session(1).finished(), Some(Ending::Slow));
    assert!(bench.session(2).is_open());
}

#[test]
fn the_switch_is_told_whether_a_controller_can_help_it() {
    let mut bench = Bench::new();
    let news = |bench: &mut Bench| {
        bench.agent.work(bench.now);
        (bench.agent.mode, bench.agent.poll_for_switch())
    };
    let told = |mode, can_help| (mode, Some(ForSwitch::Controller(can_help)));
    bench.say(2, &message(5, ""));
    assert_eq!(news(&mut bench), told(Mode::Standalone, false));
    bench.say(1, &message(5, ""));
    assert_eq!(news(&mut bench), told(Mode::Connected, true));
    assert_eq!(news(&mut bench), (Mode::Connected, None));

    let recovery = "035357525600 020000000701 88b5 0001";
    bench.agent.handle_switch_frame(&hex(recovery));
    let head = "ffffffff 0010 01 00 ffffffffffffffff 0001 000c 80000004 fffffffe 00000000 0000";
    assert_eq!(bench.heard(1)[0][8..], hex(&format!("{head} {recovery}")));
    assert!(bench.heard(2).is_empty());
    let packet_out = format!("ffffffff fffffffd 0000 000000000000 {recovery}");
    bench.tell(1, &message(13, &packet_out));
    assert_eq!(news(&mut bench).1, Some(ForSwitch::Frame(hex(recovery))));

    bench.tell(1, &message(24, "00000003 00000000 0000000000000001"));
    assert_eq!(news(&mut bench), told(Mode::Connected, false));
    bench.agent.closed(1);
    assert_eq!(news(&mut bench), (Mode::Standalone, None));
}
