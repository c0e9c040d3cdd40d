//! tshark reads what real stations send, with the dissector that is shipped.

use std::collections::BTreeSet;

use swerve_dataplane::feature::rpr::{Header, Kind};

use super::{ring, start, tap};
use crate::support::{ping, tshark};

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

    let lines = tshark::fields(
        &frames,
        "",
        "_ws.expert.message _ws.col.Info swerve_rpr.client",
    );
    let text = lines.join("\n");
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
