//! The wire formats, against frames written out by hand. The end-to-end tests ask tshark.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use swerve_dataplane::wire::ethernet::Header;

use super::*;

fn bytes(hex: &str, len: usize) -> Vec<u8> {
    let digits: String = hex.split_whitespace().collect();
    let byte = |at: usize| {
        digits
            .get(2 * at..2 * at + 2)
            .map_or(0, |it| u8::from_str_radix(it, 16).unwrap())
    };
    (0..len).map(byte).collect()
}

#[test]
fn raps_is_written_and_read_as_the_standard_lays_it_out() {
    let forced = Raps {
        do_not_flush: true,
        blocked_port: 1,
        ..Raps::new(Request::ForcedSwitch, PEER)
    };
    let resting = Raps {
        rpl_blocked: true,
        ..Raps::new(Request::NoRequest, PEER)
    };
    for (keys, version, message, hex) in [
        (
            "ring_id = 7\nlevel = 5",
            2,
            forced,
            "0119a7000007 020000000009 8100e064 8902 a1280020 d060 020000000009",
        ),
        (
            "ring_id = 7\nversion = 1",
            1,
            resting,
            "0119a7000001 020000000009 8100e064 8902 e0280020 0080 020000000009",
        ),
    ] {
        let (instance, frame) = (&Rig::new(keys).bridge.settings().erps[0], bytes(hex, 60));
        assert_eq!(message.frame(instance, version), frame);
        assert_eq!(
            Raps::parse(&Header::parse(&frame).unwrap(), &frame, instance),
            Ok(message)
        );
    }
}

#[test]
fn a_ccm_is_written_as_the_standard_lays_it_out() {
    for (keys, hex) in [
        (
            "ccm = { interval = '1s', level = 2, domain = 'op', association = 'w', mep_id = 300 }",
            "0180c2000032 020000000001 8100e064 8902 40010446 00000001 012c 04026f70 020177",
        ),
        (
            "ccm.interval = '3.3ms'",
            "0180c2000030 020000000001 8100e064 8902 00010146 00000001 0001 01200d 52494e4731",
        ),
    ] {
        assert!(
            Rig::new(keys).wait(0).contains(&(WEST, bytes(hex, 93))),
            "{keys}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_frame_is_read_or_counted(len in 18..93usize, at in 18..32usize, byte: u8, is_ccm: bool) {
        let mut rig = Rig::new("ccm = {}");
        let mut own = rig.wait(1).into_iter().map(|(_, frame)| frame);
        let mut frame = own.find(|frame| (frame[19] == 1) == is_ccm).unwrap();
        frame[at] = byte;
        frame.truncate(len);
        rig.receive(WEST, &frame);
        let counts = rig.status().counts;
        let ignored = counts.ignored.foreign + counts.ignored.wrong_level + counts.ignored.malformed;
        prop_assert_eq!(counts.received + ignored, 1);
    }
}
