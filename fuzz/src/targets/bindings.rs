//! The file of DHCP bindings, as a switch finds it at its start.
//!
//! A `Raw` step is written to the file as it is. Any other is the body of a record, which is given
//! its mark, length and hash. With variant bit 0x40 the file has no heading.

use std::path::Path;

use siphasher::sip::SipHasher13;
use swerve_control::fuzzing::{bindings, store};
use tempfile::TempDir;

use super::dhcp::{CONFIGS, with_leases};
use crate::Target;
use crate::rig::Rig;
use crate::script::{self, Kind, Script};

pub const TARGET: Target = Target { run, seeds };

const FILE_NAME: &str = "dhcp-bindings";
const NO_HEADING: u8 = 0x40;
const MARK: [u8; 2] = [0xb1, 0x01];
const HASH_LEN: usize = 8;
/// The end of the binding of a host in VLAN 9.
const ENDING: [u8; 8] = [0, 9, 2, 0, 0, 0, 0, 9];

fn run(input: &[u8]) -> bool {
    let (variant, steps) = script::read(input);
    let mut file = match variant & NO_HEADING {
        0 => store::HEADING.to_vec(),
        _ => Vec::new(),
    };
    for step in steps {
        match step.kind {
            Kind::Raw => file.extend(step.bytes),
            _ => file.extend(record(step.bytes)),
        }
    }
    check_format(&file);

    let directory = directory();
    let path = directory.path().join(FILE_NAME);
    std::fs::write(&path, &file).expect("the directory is writable");
    let first = start(directory.path(), variant);
    let rewritten = std::fs::read(&path).expect("a start leaves a file");
    assert!(store::records(&rewritten).1, "a damaged file was written");
    let second = start(directory.path(), variant);
    assert_eq!(first, second, "a restart has changed the bindings");
    !first.is_empty()
}

fn check_format(file: &[u8]) {
    let (records, is_whole) = store::records(file);
    assert_eq!(
        is_whole,
        file == [store::HEADING, &records.concat()].concat()
    );
    // Damage costs only the records that it touches.
    let last = record(&ENDING);
    assert_eq!(store::records(&[file, &last].concat()).0.pop(), Some(last));
}

/// The bindings that a switch starts with.
fn start(directory: &Path, variant: u8) -> Vec<String> {
    let mut rig = Rig::pick(&*CONFIGS, variant);
    store::start(directory, &mut rig.switch, rig.now);
    rig.settle();
    let bindings = bindings(&rig.switch, rig.now);
    rig.finish();
    bindings.iter().map(|it| format!("{it:?}")).collect()
}

fn record(body: &[u8]) -> Vec<u8> {
    let body = &body[..body.len().min(u8::MAX.into())];
    let hashed = [&MARK[..], &[body.len() as u8], body].concat();
    let hash = SipHasher13::new().hash(&hashed);
    [&hashed[..], &hash.to_be_bytes()].concat()
}

/// In memory if possible, since the file is flushed.
fn directory() -> TempDir {
    (TempDir::new_in("/dev/shm").or_else(|_| TempDir::new())).expect("a temporary directory")
}

fn seeds() -> Vec<Vec<u8>> {
    let (directory, mut rig) = (directory(), with_leases());
    let path = directory.path().join(FILE_NAME);
    std::fs::write(&path, store::HEADING).expect("the directory is writable");
    store::start(directory.path(), &mut rig.switch, rig.now);
    let file = std::fs::read(path).expect("a start leaves a file");
    let (records, _) = store::records(&file);
    let seed = |variant| {
        let mut script = Script::new(variant);
        for record in &records {
            script.frame(0, &record[MARK.len() + 1..record.len() - HASH_LEN]);
        }
        script.frame(0, &ENDING).clone()
    };
    let mut damaged = seed(NO_HEADING);
    damaged.step(Kind::Raw, 0, &file[..file.len() - 3]);
    [seed(0), seed(3), damaged].map(|script| script.0).into()
}
