//! The three blocks of pcapng that a capture needs, in little-endian order.

use swerve_control::management::Captured;

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE_DESCRIPTION: u32 = 1;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER: u32 = 0x1a2b_3c4d;
const VERSION_1_0: u32 = 1;
const UNKNOWN_LENGTH: [u32; 2] = [u32::MAX; 2];
const ETHERNET: u32 = 1;

const SECTION_HARDWARE: u16 = 2;
const SECTION_APPLICATION: u16 = 4;
const INTERFACE_NAME: u16 = 2;
const INTERFACE_RESOLUTION: u16 = 9;
const NANOSECONDS: u8 = 9;
const PACKET_FLAGS: u16 = 2;
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;

/// The start of a file, with an interface for each port.
pub(super) fn header(switch: &str, ports: &[String], snap: u16) -> Vec<u8> {
    let words = [[BYTE_ORDER, VERSION_1_0], UNKNOWN_LENGTH].concat();
    let application = concat!("Swerve ", env!("CARGO_PKG_VERSION"));
    let options = [
        (SECTION_HARDWARE, switch.as_bytes()),
        (SECTION_APPLICATION, application.as_bytes()),
    ];
    let mut start = block(SECTION_HEADER, &words, &[], &options);
    for name in ports {
        let options = [
            (INTERFACE_NAME, name.as_bytes()),
            (INTERFACE_RESOLUTION, &[NANOSECONDS]),
        ];
        start.extend(block(
            INTERFACE_DESCRIPTION,
            &[ETHERNET, snap.into()],
            &[],
            &options,
        ));
    }
    start
}

pub(super) fn packet(frame: &Captured) -> Vec<u8> {
    let words = [
        frame.port,
        (frame.nanoseconds >> 32) as u32,
        frame.nanoseconds as u32,
        frame.bytes.len() as u32,
        frame.length,
    ];
    let flags = if frame.sent { OUTBOUND } else { INBOUND }.to_le_bytes();
    block(
        ENHANCED_PACKET,
        &words,
        &frame.bytes,
        &[(PACKET_FLAGS, &flags)],
    )
}

fn block(kind: u32, words: &[u32], data: &[u8], options: &[(u16, &[u8])]) -> Vec<u8> {
    let words = [kind, 0].into_iter().chain(words.iter().copied());
    let mut block: Vec<u8> = words.flat_map(u32::to_le_bytes).collect();
    let mut add_padded = |bytes: &[u8]| {
        block.extend(bytes);
        block.resize(block.len().next_multiple_of(4), 0);
    };
    add_padded(data);
    for (code, value) in options.iter().chain(&[(0, &[][..])]) {
        add_padded(
            [*code, value.len() as u16]
                .map(u16::to_le_bytes)
                .as_flattened(),
        );
        add_padded(value);
    }
    let length = (block.len() as u32 + 4).to_le_bytes();
    block[4..8].copy_from_slice(&length);
    block.extend(length);
    block
}
