//! Has tshark read frames, with the dissectors that are shipped.

use std::process::Command;

use swerve_lab::netns::{Scratch, output};

/// One line for each frame that passes the display filter, with these fields between tabs.
pub fn fields(frames: &[Vec<u8>], filter: &str, fields: &str) -> Vec<String> {
    let pcap_header = [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 65_535, 1];
    let mut file = pcap_header.map(u32::to_le_bytes).concat();
    for frame in frames {
        let length = frame.len() as u32;
        file.extend([0, 0, length, length].map(u32::to_le_bytes).concat());
        file.extend(frame);
    }
    let scratch = Scratch::new().unwrap();
    let path = scratch.path().join("frames.pcap");
    std::fs::write(&path, file).unwrap();

    let mut tshark = Command::new("tshark");
    tshark
        .args(["-n", "-Y", filter, "-T", "fields", "-r"])
        .arg(path);
    for protocol in ["mesh", "rpr"] {
        let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/wireshark");
        tshark.args([
            "-X",
            &format!("lua_script:{directory}/swerve-{protocol}.lua"),
        ]);
    }
    tshark.args(fields.split(' ').flat_map(|field| ["-e", field]));
    output(&mut tshark)
        .unwrap()
        .lines()
        .map(String::from)
        .collect()
}
