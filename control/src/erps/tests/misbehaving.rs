//! A host that forges a ring's messages, or fills its links.

use swerve_dataplane::wire::ethernet::Header;

use super::*;
use crate::erps::State;

#[test]
fn no_tags_get_a_hosts_message_believed_here_or_by_the_next_node() {
    let (mut here, mut next) = (Rig::idle(""), Rig::idle(""));
    let message = here.frame(Raps::new(Request::SignalFail, PEER));
    let flushes = [&here, &next].map(|rig| rig.status().flushes);
    let mut carried = 0;
    for tags in [
        &[][..],
        &[100],
        &[0, 100],
        &[1, 100],
        &[1, 0, 100],
        &[100, 100],
    ] {
        let tags: Vec<u8> = tags.iter().flat_map(|id| [0x81, 0, 0xe0, *id]).collect();
        let forged = [&message[..12], &tags, &message[16..]].concat();
        for (_, frame) in here.receive(HOST, &forged) {
            next.receive(WEST, &frame);
            carried += 1;
        }
    }
    assert!(carried > 0, "those of VLAN 1 are data");
    for (rig, flushes) in [here, next].iter().zip(flushes) {
        let status = rig.status();
        assert_eq!((status.state, status.flushes), (State::Idle, flushes));
    }
}

#[test]
fn a_message_is_relayed_by_a_port_that_data_has_filled() {
    let mut rig = Rig::idle("");
    let message = rig.frame(Raps::new(Request::SignalFail, PEER));
    rig.wires.full = Some(EAST);
    assert_eq!(rig.receive(WEST, &message), []);
    rig.wires.full = None;
    assert_eq!(rig.wait(1), [(EAST, message)]);
}

#[test]
fn data_that_crowds_out_continuity_checks_is_no_failure_but_its_end_is() {
    let data = Header {
        destination: MacAddress::BROADCAST,
        source: PEER,
        tag: None,
        ether_type: 0x88b6,
    };
    let data = data.frame(&[]);
    // Milliseconds of data after the last check, frames in each, and when the link is given up.
    for (lasting, frames, lost_at) in [
        (200, 12, 213),
        (200, 1, 33),
        (9, 12, 33),
        (10_100, 12, 10_003),
    ] {
        let mut rig = Rig::new("ccm.interval = '10ms'");
        let mut sent = rig.wait(10).into_iter().map(|(_, frame)| frame);
        let mut ccm = sent.find(|frame| frame[19] == 1).unwrap();
        ccm[6..12].copy_from_slice(&PEER.0);
        rig.receive(WEST, &ccm);
        let lost = (1..11_000).find(|millis| {
            if *millis <= lasting {
                (0..frames).for_each(|_| drop(rig.pass(WEST, &data)));
            }
            rig.wait(1);
            rig.status().ports[WEST].continuity == Some(false)
        });
        assert_eq!(lost, Some(lost_at), "{lasting} ms of {frames}");
    }
}
