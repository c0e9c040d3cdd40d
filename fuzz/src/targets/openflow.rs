//! OpenFlow, at a switch that has traffic and at the repair controller.
//!
//! A `Message` is given its right length, a `Stream` goes as it is, and an `Event` connects anew.
//! The first two connections are the switch's, from a controller and a client; the others are the
//! controller's.

use std::sync::LazyLock;

use swerve_control::config::Config;
use swerve_control::fuzzing::OpenFlowEnd;
use swerve_control::fuzzing::openflow::{add_flow, add_group, rewrite};

use crate::packets::{arp, data, mac, put};
use crate::rig::{Rig, small_config};
use crate::script::{self, Kind, Script, Step};
use crate::{Target, rules};

pub const TARGET: Target = Target { run, seeds };

const CONNECTIONS: usize = 4;
const HEADER_LEN: usize = 8;
const HELLO: u8 = 0;
const ERROR: u8 = 1;
const ECHO: u8 = 2;
const FEATURES: u8 = 5;
const PACKET_IN: u8 = 10;
const PACKET_OUT: u8 = 13;
const MULTIPART: u8 = 18;
const MULTIPART_REPLY: u8 = 19;
const BARRIER: u8 = 20;
/// An end that has work left after so many turns at one instant would spin for ever.
const MAX_TURNS: usize = 2000;

static CONFIGS: LazyLock<[Config; 2]> = LazyLock::new(|| {
    ["standalone", "secure"].map(|mode| {
        small_config(&format!(
            "openflow = {{ controllers = ['192.0.2.1:6653'], fail_mode = '{mode}' }}
            port = [
                {{ interface = 'a', trunk_vlans = [10], native_vlan = 1 }},
                {{ interface = 'b' }},
                {{ interface = 'c', trunk_vlans = [1, 10], mtu = 200 }},
            ]"
        ))
    })
});

struct Ends {
    rig: Rig,
    /// The switch's and the controller's.
    ends: [OpenFlowEnd; 2],
    /// By connection: whether all that it was given were whole messages.
    is_aligned: [bool; CONNECTIONS],
    /// What each connection has said since the last step.
    said: [Vec<Vec<u8>>; CONNECTIONS],
}

impl Ends {
    fn new(variant: u8) -> Self {
        let rig = Rig::pick(&*CONFIGS, variant);
        let switch = OpenFlowEnd::of_switch(&rig.config, rig.bridge.clone());
        let mut ends = Self {
            ends: [switch, OpenFlowEnd::of_controller()],
            is_aligned: [true; CONNECTIONS],
            said: Default::default(),
            rig,
        };
        (0..CONNECTIONS).for_each(|connection| ends.connect(connection));
        ends
    }

    fn connect(&mut self, connection: usize) {
        self.ends[connection / 2].connect(self.rig.now, connection as u64, connection == 0);
        self.is_aligned[connection] = true;
    }

    fn write(&mut self, connection: usize, bytes: &[u8]) {
        self.ends[connection / 2].write(self.rig.now, connection as u64, bytes);
    }

    fn take(&mut self, step: Step) {
        self.said = Default::default();
        self.rig.take(step);
        let (connection, mut bytes) = (usize::from(step.place) % CONNECTIONS, step.bytes.to_vec());
        match step.kind {
            Kind::Message if bytes.len() >= HEADER_LEN => {
                bytes.truncate(u16::MAX.into());
                let length = bytes.len() as u16;
                put(&mut bytes, 2, length.to_be_bytes());
                if let Some(written) = rewrite(&bytes) {
                    assert_eq!(rewrite(&written), Some(written));
                }
                self.write(connection, &bytes);
            }
            Kind::Stream => {
                self.is_aligned[connection] = false;
                self.write(connection, &bytes);
            }
            Kind::Event => self.connect(connection),
            _ => {}
        }
        self.settle();
    }

    fn settle(&mut self) {
        assert!((0..MAX_TURNS).any(|_| !self.turn()), "it never rests");
    }

    fn turn(&mut self) -> bool {
        let now = self.rig.now;
        let [next, _] = self.ends.each_mut().map(|end| end.work(now));
        self.ends[0].liaise(now, &mut self.rig.switch);
        self.rig.settle();
        let mut has_said = false;
        for (connection, said) in self.said.iter_mut().enumerate() {
            let stream = self.ends[connection / 2].read(now, connection as u64);
            has_said |= !stream.is_empty();
            said.extend(messages(&stream));
        }
        // A request that waits for the worker is tried again within a millisecond.
        let is_soon = (next - now).as_millis() == 0;
        if is_soon {
            self.rig.wait(next - now);
        }
        has_said || is_soon
    }

    /// A connection that is still open must still answer.
    fn check_answers(&mut self) {
        for connection in 0..CONNECTIONS {
            let is_open = self.ends[connection / 2].is_open(connection as u64);
            if is_open && self.is_aligned[connection] {
                let question = if connection < 2 { BARRIER } else { ECHO };
                self.write(connection, &message(question, &[]));
                self.settle();
                assert!(self.said[connection].contains(&message(question + 1, &[])));
            }
        }
    }
}

/// Whatever an end is sent, it says only whole messages.
fn messages(mut stream: &[u8]) -> Vec<Vec<u8>> {
    let mut messages = Vec::new();
    while let [version, kind, high, low, ..] = *stream {
        let length = usize::from(u16::from_be_bytes([high, low]));
        assert!(length >= HEADER_LEN && (version == 4 || kind == ERROR));
        messages.push(stream.split_off(..length).expect("it is whole").to_vec());
    }
    assert!(stream.is_empty());
    messages
}

fn run(input: &[u8]) -> bool {
    let (variant, steps) = script::read(input);
    let (mut ends, mut has_answered) = (Ends::new(variant), false);
    for step in steps {
        ends.take(step);
        let mut said = ends.said.iter().flatten();
        has_answered |= said.any(|it| matches!(it[1], PACKET_IN | PACKET_OUT | MULTIPART_REPLY));
    }
    ends.check_answers();
    ends.rig.finish();
    has_answered
}

fn message(kind: u8, body: &[&[u8]]) -> Vec<u8> {
    let body = body.concat();
    let [high, low] = ((HEADER_LEN + body.len()) as u16).to_be_bytes();
    [&[4, kind, high, low, 0, 0, 0, 7], &body[..]].concat()
}

/// A controller that has connected, and then sends these.
fn session(variant: u8, messages: &[Vec<u8>]) -> Script {
    let mut script = Script::warm(variant);
    let greeting = [message(HELLO, &[]), message(FEATURES, &[])];
    for message in greeting.iter().chain(messages) {
        script.step(Kind::Message, 0, message);
    }
    script
}

fn query(subject: u8, body: &[&[u8]]) -> Vec<u8> {
    message(MULTIPART, &[&[0, subject], &[0; 6], &body.concat()])
}

fn seeds() -> Vec<Vec<u8>> {
    const ANY: &[u8] = &[0xff; 4];
    const PAD: &[u8] = &[0; 4];
    let all_flows: &[&[u8]] = &[&[0xff, 0, 0, 0], ANY, ANY, &[0; 20], &[0, 1, 0, 4], PAD];
    let groups = (0..).zip(rules::groups());
    let mut base = Vec::from_iter(groups.map(|(id, group)| add_group(id, &group)));
    base.push(add_flow(&rules::last_flow()));

    let mut seeds = Vec::new();
    for (number, (flow, frame)) in (0..).zip(rules::rewriters()) {
        let to_table = [0, 0, 0, 16, 0xff, 0xff, 0xff, 0xf9, 0, 0, 0, 0, 0, 0, 0, 0];
        let from: &[u8] = &[0, 0, 0, 2, 0, 16, 0, 0, 0, 0, 0, 0];
        let packet_out = message(PACKET_OUT, &[ANY, from, &to_table, &frame]);
        let (mut flow_change, mut group_change) = (add_flow(&flow), base[1].clone());
        (flow_change[25], group_change[9]) = (number % 5, number % 3);
        let mut script = session(number, &[&base[..], &[add_flow(&flow)]].concat());
        script.frame(0, &frame);
        for message in [packet_out, query(1, all_flows), flow_change, group_change] {
            script.step(Kind::Message, 0, &message);
        }
        script.wait(4000);
        seeds.push(script.0);
    }

    let mut queries = Vec::from([0, 3, 7, 8, 11, 13].map(|subject| query(subject, &[])));
    queries.extend([4, 9].map(|subject| query(subject, &[ANY, PAD])));
    queries.extend([query(2, all_flows), query(5, &[ANY, ANY])]);
    queries.push(query(6, &[&[0xff, 0xff, 0xff, 0xfc], PAD]));
    seeds.push(session(0, &[base, queries].concat()).0);
    seeds.push(session(0, &[query(12, &[])]).0);

    let (port, no_forward): (&[u8], &[u8]) = (&[0, 0, 0, 1], &[0, 0, 0, 0x20]);
    let own = mac(Rig::SELF).0;
    let settings = [
        message(9, &[&[0, 0, 0, 128]]),
        message(7, &[]),
        message(
            16,
            &[port, PAD, &own, &[0; 2], no_forward, no_forward, PAD, PAD],
        ),
        message(17, &[PAD, PAD]),
        message(22, &[port, PAD]),
        message(24, &[&[0, 0, 0, 2], PAD, &[1; 8]]),
        message(28, &[&[0xff; 24]]),
        message(26, &[]),
        message(29, &[&[0, 2, 0, 0], ANY]),
        message(BARRIER, &[]),
    ];
    let mut script = session(1, &settings);
    let hello = message(HELLO, &[&[0, 1, 0, 8, 0, 0, 0, 0x10]]);
    script.step(Kind::Stream, 1, &[hello, settings[5].clone()].concat());
    seeds.push(script.0);
    seeds.push(repair_seed());
    seeds
}

/// What a real switch tells the controller about a host, and asks it once the host's port is dead.
fn repair_seed() -> Vec<u8> {
    let mut script = session(0, &[]);
    script.frame(0, &arp(1, 2)).frame(1, &arp(2, 1)).wait(100);
    script.step(Kind::Carrier, 1, &[]).frame(0, &data(1, 2));
    let (mut ends, mut seed) = (Ends::new(0), script.clone());
    for step in script::read(&script.0).1 {
        ends.take(step);
        for mut message in std::mem::take(&mut ends.said[0]) {
            seed.step(Kind::Message, 2, &message);
            // As another switch, with another datapath id.
            if message[1] == FEATURES + 1 {
                message[HEADER_LEN] = 1;
            }
            seed.step(Kind::Message, 3, &message);
        }
    }
    seed.0
}
