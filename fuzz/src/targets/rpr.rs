//! A packet ring's data and control frames.

use std::sync::LazyLock;

use swerve_control::config::Config;
use swerve_control::fuzzing::rewrite_ring_message;
use swerve_dataplane::Buffer;
use swerve_dataplane::counters::Event;
use swerve_dataplane::feature::rpr::Header;

use crate::Target;
use crate::lan::Lan;
use crate::packets::{arp, data, mac};
use crate::rig::{Rig, frame_of, small_config};
use crate::script::{self, Kind};

pub const TARGET: Target = Target { run, seeds };

static CONFIGS: LazyLock<[Config; 4]> = LazyLock::new(|| {
    let ring = "mac.ageing = '2s'
        port = [{ interface = 'a' }, { interface = 'b' }, { interface = 'c', role = 'edge' }]
        [[rpr]]
        west = 'a'
        east = 'b'
        keepalive = '250ms'
        wait_to_restore = '200ms'
        client_capacity = 16";
    let kinds = [
        "fnt_count = 1",
        "bridging = 'basic'\nflooding = 'one-way'",
        "learning_frames = true\nfnt_interval = '200ms'",
        "span_megabits = 1",
    ];
    kinds.map(|keys| small_config(&format!("{ring}\n{keys}")))
});

fn run(input: &[u8]) -> bool {
    let (variant, steps) = script::read(input);
    let mut rig = Rig::pick(&*CONFIGS, variant);
    for step in steps {
        check_round_trip(&frame_of(step));
        rig.take(step);
        for (_, frame) in rig.sent.iter().filter(|(port, _)| port.index() < 2) {
            let header = Header::parse(frame.bytes());
            assert!(header.is_some(), "a span carries {:02x?}", frame.bytes());
        }
    }
    let has_carried = rig.total(Event::RingFlooded) > 0 && rig.total(Event::Learnt) > 1;
    rig.finish();
    has_carried
}

fn check_round_trip(frame: &[u8]) {
    if let Some(header) = Header::parse(frame) {
        assert_eq!(Header::parse(&header.frame(&[])), Some(header));
    }
    if let Some(written) = rewrite_ring_message(frame) {
        assert_eq!(rewrite_ring_message(&written), Some(written));
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let echo = |station: u8| {
        let station = mac(Rig::SELF + station);
        format!(r#"{{"version":1,"command":"rpr-echo","station":"{station}"}}"#).into_bytes()
    };
    let mut seeds = Vec::new();
    for (variant, config) in (0..).zip(&*CONFIGS) {
        let ring = || {
            let mut lan = Lan::ring(variant, [config; 3]);
            lan.wait(2, 1).wait(2, 16).wait(1, 260);
            lan.frame((0, 2), &arp(1, 2)).frame((1, 2), &arp(2, 3));
            lan.frame((2, 2), &data(3, 2)).frame((0, 2), &data(1, 3));
            lan
        };
        let mut lan = ring();
        lan.step(Kind::Request, (0, 0), &echo(1));
        lan.step(Kind::Request, (2, 0), &echo(0));
        lan.toggle(1).frame((2, 2), &data(3, 2)).toggle(1);
        seeds.push(lan.wait(2, 260).seed());

        // A span that is congested, and then dead.
        let mut lan = ring();
        lan.step(Kind::Burst, (0, 2), &data(1, 2)).wait(2, 2);
        lan.step(Kind::Refusal, (0, 1), &[]);
        seeds.push(lan.frame((2, 2), &arp(3, 9)).wait(1, 16).seed());
    }
    seeds
}
