//! The seal at the end of a control frame. A switch without keys takes it for trailing bytes.

use ring::hmac;
use subtle::ConstantTimeEq;
use swerve_dataplane::wire::ethernet::{Header, MIN_FRAME_LEN};

use super::Keys;

/// The index, the counter and the code.
pub const SEAL_LEN: usize = 16 + CODE_LEN;
/// The first half of HMAC-SHA-256.
const CODE_LEN: usize = 16;
/// Of the flags, which follow the kind and the version.
const FLAGS_AT: usize = 3;
const IS_SEALED: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seal {
    /// Names the sending port, since its switch started.
    pub index: u64,
    /// Counts that port's frames.
    pub counter: u64,
}

impl Seal {
    /// The frame must have its padding, so that nothing is added after the seal.
    pub fn append(self, key: &hmac::Key, frame: &mut Vec<u8>) {
        debug_assert!(frame.len() >= MIN_FRAME_LEN);
        let start = payload_start(frame);
        frame[start + FLAGS_AT] |= IS_SEALED;
        frame.extend(
            [self.index, self.counter]
                .map(u64::to_be_bytes)
                .as_flattened(),
        );
        let code = code(key, frame);
        frame.extend(&code.as_ref()[..CODE_LEN]);
    }

    /// The frame without its seal, and the seal, which has yet to be checked.
    pub fn split(frame: &[u8]) -> (&[u8], Option<Self>) {
        let split = || {
            let (rest, seal) = frame.split_last_chunk::<SEAL_LEN>()?;
            (rest.get(payload_start(frame) + FLAGS_AT)? & IS_SEALED != 0).then_some(())?;
            let number = |at: usize| seal[at..].first_chunk().copied().map(u64::from_be_bytes);
            let (index, counter) = (number(0)?, number(8)?);
            Some((rest, Some(Self { index, counter })))
        };
        split().unwrap_or((frame, None))
    }
}

impl Keys {
    /// Whether one of the keys has sealed the frame, however long ago. It does not allocate.
    pub(crate) fn have_sealed(&self, frame: &[u8]) -> bool {
        if Seal::split(frame).1.is_none() {
            return false;
        }
        let (covered, given) = frame.split_at(frame.len() - CODE_LEN);
        (self.keys.iter()).any(|key| code(key, covered).as_ref()[..CODE_LEN].ct_eq(given).into())
    }
}

fn payload_start(frame: &[u8]) -> usize {
    Header::parse(frame).map_or(frame.len(), |header| header.size())
}

/// Of all but the VLAN tag, which a plain switch may change.
fn code(key: &hmac::Key, frame: &[u8]) -> hmac::Tag {
    let mut context = hmac::Context::with_key(key);
    context.update(&frame[..12]);
    context.update(&frame[payload_start(frame) - 2..]);
    context.sign()
}
