//! An input as a series of steps: a byte that picks the switch, then a mark before each step.
//!
//! Marks, unlike lengths, let a mutation grow one step or splice two inputs and leave the rest whole.

use std::time::Duration;

use strum::{EnumCount, FromRepr};

const MARK: &[u8; 3] = b"\xf5\xc0\xde";
/// Keeps an execution short.
const MAX_STEPS: usize = 160;
/// Shorter pauses count microseconds. From here on each is twice the last, up to 38 hours.
const FIRST_LONG_PAUSE: u8 = 0xe0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumCount, FromRepr)]
#[repr(u8)]
pub enum Kind {
    /// A frame, with its lengths and checksums put right.
    Frame,
    /// With only its checksums put right.
    Summed,
    Raw,
    /// A full burst of frames that differ a little.
    Burst,
    /// The port loses or regains its carrier.
    Carrier,
    /// The port begins or ceases to refuse frames.
    Refusal,
    Wait,
    /// A line for the management socket.
    Request,
    /// The target gives these their meaning.
    Message,
    Stream,
    Event,
}

#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    pub kind: Kind,
    /// A port or a connection.
    pub place: u8,
    /// Before the step.
    pub pause: Duration,
    pub bytes: &'a [u8],
}

pub fn read(input: &[u8]) -> (u8, impl Iterator<Item = Step<'_>>) {
    let (variant, mut rest) = input.split_first().unwrap_or((&0, &[]));
    let pieces = std::iter::from_fn(move || {
        let end = (rest.windows(MARK.len())).position(|window| window == MARK);
        let piece = rest.split_off(..end.unwrap_or(rest.len()))?;
        (rest.split_off(..MARK.len()).is_some() || !piece.is_empty()).then_some(piece)
    });
    let steps = pieces.filter_map(|piece| {
        let (&[kind, place, pause], bytes) = piece.split_first_chunk()?;
        Some(Step {
            kind: Kind::from_repr(kind % Kind::COUNT as u8)?,
            place,
            pause: pause_of(pause),
            bytes,
        })
    });
    (*variant, steps.take(MAX_STEPS))
}

fn pause_of(code: u8) -> Duration {
    Duration::from_micros(match code.checked_sub(FIRST_LONG_PAUSE) {
        Some(doublings) => 64 << doublings,
        None => code.into(),
    })
}

/// Writes a seed.
#[derive(Clone)]
pub struct Script(pub Vec<u8>);

impl Script {
    pub fn new(variant: u8) -> Self {
        Self(vec![variant])
    }

    pub fn step(&mut self, kind: Kind, place: u8, bytes: &[u8]) -> &mut Self {
        self.0
            .extend([MARK, &[kind as u8, place, 0][..], bytes].concat());
        self
    }

    pub fn frame(&mut self, port: u8, frame: &[u8]) -> &mut Self {
        self.step(Kind::Frame, port, frame)
    }

    /// Waits at least so long, and says how long.
    pub fn wait(&mut self, millis: u64) -> Duration {
        let is_enough = |code: &u8| pause_of(*code) >= Duration::from_millis(millis);
        let code = (0..u8::MAX).find(is_enough).unwrap_or(u8::MAX);
        self.0
            .extend(MARK.iter().chain(&[Kind::Wait as u8, 0, code]));
        pause_of(code)
    }

    /// A script that begins once the ports have ceased to listen for a neighbour.
    pub fn warm(variant: u8) -> Self {
        let mut script = Self::new(variant);
        script.wait(260);
        script
    }
}
