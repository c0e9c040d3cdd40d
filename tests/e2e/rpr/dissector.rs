//! tshark reads what real stations send, with the dissector that is shipped.

use std::collections::BTreeSet;

use swerve_dataplane::rpr::{Header, Kind};
use swerve_lab::netns::{Scratch, output};

use super::{ring, start, tap};
use crate::support::ping;

const DISSECTOR: &str = concat!(
    "lua_script:",
    env!("CARGO_MANIFEST_DIR"),
    "/packaging/wireshark/swerve-rpr.lua"
);

fn pcap(frames: &[Vec<u8>]) -> Vec<u8> {
    let header = [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 65_535, 1];
    let mut file = header.map(u32::to_le_bytes).concat();
    for frame in frames {
        let length = frame.len() as u32;
        file.extend([0, 0, length, length].map(u32::to_le_bytes).concat());
        file.extend(frame);
    }
    file
}

#[test]
fn tshark_decodes_every_kind_of_frame() {
    let lab = start(ring(3, "learning_frames = true\nfnt_interval = '500ms'"), 3);
    let mut span = tap(&lab, 0, 1);
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    lab.switches[0].ask("rpr echo s2").unwrap();
    lab.switches[1].ask("rpr echo s1").unwrap();
    let mut kinds = BTreeSet::new();
    let has_all = |frame: &[u8]| {
        kinds.insert(Header::parse(frame).unwrap().kind as u8);
        kinds.len() == Kind::EchoReply as usize
    };
    let mut frames = span.receive_until(has_all).unwrap();
    let mut damaged = frames[0].clone();
    damaged[15] ^= 1;
    frames.extend([damaged, frames[0][..20].to_vec()]);

    let scratch = Scratch::new().unwrap();
    let file = scratch.path().join("ring.pcap");
    std::fs::write(&file, pcap(&frames)).unwrap();
    let mut tshark = lab.switches[0].namespace.command("tshark");
    tshark
        .args(["-n", "-X", DISSECTOR, "-T", "fields", "-r"])
        .arg(file);
    tshark.args("-e _ws.expert.message -e _ws.col.Info -e swerve_rpr.client".split(' '));
    let text = output(&mut tshark).unwrap();
    let lines: Vec<&str> = text.lines().collect();
    let [sound @ .., damaged, truncated] = &lines[..] else {
        panic!("{text}");
    };
    assert!(sound.iter().all(|line| line.starts_with('\t')), "{text}");
    assert!(
        damaged.starts_with("Bad header check") && truncated.starts_with("Truncated"),
        "{text}"
    );
    let client = lab.hosts[0].mac.to_string();
    for part in [
        "Echo (ping) request",
        "Keepalive",
        "Topology of s1",
        "Echo Request",
        "Echo Reply",
        &client,
    ] {
        assert!(text.contains(part), "no {part} in {text}");
    }
}
