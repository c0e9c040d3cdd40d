//! A memif peer's control messages, and all that it can write to the memory that it shares.

use swerve_dataplane::MemifRig;

use crate::Target;
use crate::script::{self, Kind, Script};

pub const TARGET: Target = Target { run, seeds };

const MESSAGE: usize = 128;
const COOKIE: u32 = 0x03e3_1f20;
/// Within a ring.
const HEAD: u16 = 6;
const TAIL: u16 = 64;
const SLOTS: u16 = 128;

fn run(input: &[u8]) -> bool {
    let (variant, steps) = script::read(input);
    let mut rig = MemifRig::new(variant % 2 == 0);
    let (mut received, mut sent) = (0, 0);
    for step in steps {
        match (step.kind, step.bytes) {
            (Kind::Message, bytes) => {
                let mut message = bytes.to_vec();
                message.resize(MESSAGE, 0);
                rig.hear(&message);
            }
            (Kind::Stream, bytes) => rig.hear(bytes),
            (Kind::Raw | Kind::Summed, [low, high, bytes @ ..]) => {
                rig.poke(step.place, u16::from_le_bytes([*low, *high]), bytes)
            }
            (Kind::Carrier, _) => rig.shrink(step.place),
            (Kind::Frame | Kind::Burst, lengths) => {
                sent += rig.transmit(lengths.iter().take(32).map(|len| 3 * usize::from(*len)))
            }
            _ => received += rig.receive(),
        }
    }
    received >= 2 && sent >= 2
}

fn say(script: &mut Script, kind: u8, fields: &[&[u8]]) {
    script.step(Kind::Message, 0, &[&[kind, 0], &*fields.concat()].concat());
}

fn poke(script: &mut Script, offset: u16, bytes: &[u8]) {
    script.step(Kind::Raw, 0, &[&offset.to_le_bytes(), bytes].concat());
}

/// Each is whether it continues, its region, its length and its offset.
fn descriptors(all: &[(u32, u32, u32, u32)]) -> Vec<u8> {
    let words = |&(continues, region, len, offset): &(u32, u32, u32, u32)| {
        [continues | region << 16, len, offset, 0]
    };
    all.iter()
        .flat_map(words)
        .flat_map(u32::to_le_bytes)
        .collect()
}

/// Two regions, whose last bytes are buffers, and a ring of eight slots each way.
fn to_server() -> Script {
    let (mut script, (inward, outward)) = (Script::new(0), (0u16, 256u16));
    say(&mut script, 3, &[&[0, 2]]);
    for (index, size) in [(0, 4000u64), (1, 1000)] {
        say(&mut script, 4, &[&[index, 0], &size.to_le_bytes()]);
    }
    for (flags, offset) in [(1, inward), (0, outward)] {
        poke(&mut script, offset, &COOKIE.to_le_bytes());
        let offset = u32::from(offset).to_le_bytes();
        say(&mut script, 5, &[&[flags, 0, 0, 0, 0, 0], &offset, &[3]]);
    }
    say(&mut script, 6, &[]);
    let buffers = [
        (0, 0, 60, 3940),
        (1, 1, 200, 0),
        (0, 1, 200, 800),
        (0, 0, 64, 1024),
    ];
    for ring in [inward, outward] {
        poke(&mut script, ring + SLOTS, &descriptors(&buffers));
        poke(&mut script, ring + HEAD, &[4, 0]);
    }
    script
}

/// The client lays its memory out itself: four rings of 256 bytes, from byte 256 on.
fn to_client() -> Script {
    let (mut script, inward) = (Script::new(1), 768);
    say(
        &mut script,
        2,
        &[&[0; 32], &[0, 2, 0, 2, 9, 0, 9, 0, 9, 0, 14]],
    );
    let frames = [(0, 0, 60, 2048), (1, 0, 128, 2240), (0, 0, 10, 2432)];
    poke(&mut script, inward + SLOTS, &descriptors(&frames));
    poke(&mut script, inward + TAIL, &[3, 0]);
    script
}

fn seeds() -> Vec<Vec<u8>> {
    let traffic = |mut script: Script| {
        for _ in 0..2 {
            script.step(Kind::Event, 0, &[]).frame(0, &[20, 100, 21]);
            poke(&mut script, HEAD, &[7, 0]);
            script.step(Kind::Carrier, 1, &[]);
        }
        script.0
    };
    vec![traffic(to_server()), traffic(to_client())]
}
