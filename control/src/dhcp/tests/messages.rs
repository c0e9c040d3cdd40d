//! Reading and rewriting messages, sound or not.

use super::*;
use crate::dhcp::message::{END, Message, OPTIONS};

const SNAME: usize = 44;
const FILE: usize = 108;

/// A request with these bytes in its options, `file` and `sname` fields.
fn with_fields(options: &[u8], file: &[u8], sname: &[u8]) -> Vec<u8> {
    let mut bytes = Fixture::request(Kind::Request, mac(1), 1).message();
    bytes.splice(OPTIONS.., options.iter().copied());
    bytes[FILE..][..file.len()].copy_from_slice(file);
    bytes[SNAME..][..sname.len()].copy_from_slice(sname);
    bytes
}

#[test]
fn overloaded_and_split_options_are_joined_in_order() {
    let bytes = with_fields(
        &[52, 1, 3, 0, 51, 1, 0, 82, 1, 1, END],
        &[51, 2, 1, 2, 82, 2, 1, 7, END],
        &[51, 1, 3, 53, 1, 5],
    );
    let message = Message::parse(&bytes).unwrap();
    assert_eq!(
        (message.kind, message.lease_seconds),
        (Kind::Ack, Some(0x0001_0203))
    );
    assert_eq!(message.option(82), Some(vec![1, 1, 7]));
    let stripped = message.without_agent_info();
    let message = Message::parse(&stripped).unwrap();
    assert_eq!(
        (message.has_agent_info(), message.lease_seconds),
        (false, Some(0x0001_0203))
    );

    let cut_short = with_fields(&[82, 1, 1, 51, 4, 9], &[], &[]);
    let stripped = Message::parse(&cut_short).unwrap().without_agent_info();
    assert_eq!(Message::parse(&stripped).unwrap().lease_seconds, None);

    let not_overloaded = with_fields(&[END], &[53, 1, 5], &[]);
    assert_eq!(Message::parse(&not_overloaded).unwrap().kind, Kind::Bootp);
}

#[test]
fn malformed_messages_are_counted_and_dropped() {
    let mut rig = Rig::new("");
    let request = rig.request(Kind::Request, 1);
    let options: [&[u8]; 7] = [
        &[53],
        &[53, 2, 3],
        &[53, 0],
        &[53, 1, 3, 53, 1, 7],
        &[53, 1, 0],
        &[53, 1, 3, 61, 3, 0],
        &[52, 1, 4],
    ];
    let mut frames = options
        .map(|it| request.frame_with(&with_fields(it, &[], &[])))
        .to_vec();
    frames.push(request.frame_with(&request.message()[..200]));
    frames.push(request.frame_with(&with_fields(&[52, 1, 2], &[], &[61, 63])));
    frames.push(request.frame()[..100].to_vec());
    // The fragment flag, the header's checksum, the UDP length and a byte of the payload.
    for at in [20, 24, 38, 100] {
        let mut frame = request.frame();
        frame[at] ^= 0x20;
        frames.push(frame);
    }
    for frame in frames {
        rig.assert_refused(A, &frame, "malformed");
    }
}

#[test]
fn faults_in_options_that_decide_nothing_are_left_to_the_server() {
    let mut rig = Rig::new("");
    let request = rig.request(Kind::Request, 1);
    let options: [&[u8]; 4] = [&[12, 9, b'p'], &[51, 3, 0, 0, 9], &[53, 1, 3], &[52, 1, 0]];
    for odd in options {
        let frame = request.frame_with(&with_fields(&[&[53, 1, 3], odd].concat(), &[], &[]));
        assert_eq!(rig.feed(A, &frame)[0], (UP, frame));
    }
}

#[test]
fn option_82_is_added_last_and_taken_out_again() {
    let mut rig = Rig::new("name = 's1'\ndhcp.option_82 = true");
    let request = rig.request(Kind::Request, 1);
    let info = b"\x52\x09\x01\x03a:1\x02\x02s1";
    let labelled = Fixture {
        options: info.to_vec(),
        ..request.clone()
    };
    assert_eq!(rig.feed(A, &request.frame())[0], (UP, labelled.frame()));
    let ack = request.reply(Kind::Ack, SERVER, ip(1), 100);
    let echoed = Fixture {
        options: [&ack.options[..], info].concat(),
        ..ack.clone()
    };
    assert_eq!(rig.feed(UP, &echoed.frame()), [(A, ack.frame())]);

    // A snooping switch further down has added its own.
    let theirs = b"\x52\x03\x01\x01x";
    let [asked, answered] = [&request, &ack].map(|it| {
        let options = [&it.options[..], theirs].concat();
        Fixture {
            options,
            ..it.clone()
        }
        .frame()
    });
    assert_eq!(rig.feed(A, &asked)[0], (UP, labelled.frame()));
    assert_eq!(rig.feed(UP, &echoed.frame()), [(A, answered)]);
    Rig::new("dhcp = { option_82 = true, source_guard = true }").assert_refused(
        A,
        &asked,
        "forged-relay",
    );

    let filler = [&[43, 202][..], &[0; 202]].concat().repeat(6);
    let full = Fixture {
        options: filler,
        ..request
    }
    .frame();
    assert_eq!(rig.feed(A, &full)[0], (UP, full));
    assert_eq!(rig.node.status().unwrap().option_82_omitted, 1);
}

#[test]
fn mangled_frames_are_all_accounted_for() {
    let mut random = fastrand::Rng::with_seed(6);
    let mut rig = Rig::new(&format!("{}\ndhcp.option_82 = true", relaying::RELAY));
    for round in 0..3000 {
        let request = rig.request(Kind::from_repr(random.u8(..10)).unwrap(), random.u8(1..4));
        let reply = request.reply(
            Kind::from_repr(random.u8(..10)).unwrap(),
            SERVER,
            ip(random.u8(..4)),
            2,
        );
        for (port, fixture) in [(random.usize(A..=B), request), (UP, reply)] {
            let mut message = fixture.message();
            for _ in 0..random.usize(..4) {
                let at = if random.bool() {
                    random.usize(..34)
                } else {
                    random.usize(236..256)
                };
                message[at] = [random.u8(..), random.u8(..4), 52, 82][random.usize(..4)];
            }
            let mut frame = fixture.frame_with(&message[..random.usize(230..=300)]);
            if random.u8(..4) == 0 {
                frame[random.usize(..42)] = random.u8(..);
                frame.truncate(random.usize(..400));
            }
            rig.feed(port, &frame);
        }
        rig.wait(u64::from(round % 50 == 0));
    }
    let status = json!(rig.node.status());
    assert!(status["ended"]["expired"].as_u64() > Some(0), "{status}");
}
