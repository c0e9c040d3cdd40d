//! Each port's mode and generation, which the control core sets and workers read.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};

use serde::Serialize;
use strum::FromRepr;

use crate::PortId;
use crate::fdb::PortEpoch;
use crate::limiter::Limiter;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, FromRepr)]
#[serde(rename_all = "kebab-case")]
#[repr(u8)]
pub enum PortMode {
    /// No carrier.
    Down,
    /// Only control frames pass.
    Blocked,
    /// Faces hosts.
    Edge,
    /// Faces a Swerve that may not be ready yet: as `Core`, but floods do not leave by it.
    Joining,
    /// Faces another Swerve.
    Core,
    /// Faces a ring, whose own protocol keeps it free of loops. As `Edge`, but no guard applies
    /// between such ports, and unknown unicast from or for a ring is flooded without waiting.
    Ring,
}

impl PortMode {
    #[inline]
    pub fn is_core(self) -> bool {
        matches!(self, Self::Joining | Self::Core)
    }

    #[inline]
    pub fn forwards(self) -> bool {
        !matches!(self, Self::Down | Self::Blocked)
    }
}

/// Mode, generation and address count in one word, so that a flush resets the count with it.
#[derive(Clone, Copy)]
struct Word {
    mode: PortMode,
    generation: u16,
    addresses: i32,
}

impl Word {
    #[inline]
    fn unpack(bits: u64) -> Self {
        Self {
            mode: PortMode::from_repr(bits as u8).unwrap_or(PortMode::Down),
            generation: (bits >> 16) as u16 + 1,
            addresses: (bits >> 32) as i32,
        }
    }

    fn pack(self) -> u64 {
        self.mode as u64
            | u64::from(self.generation - 1) << 16
            | u64::from(self.addresses as u32) << 32
    }

    fn flushed(self) -> Self {
        Self {
            generation: self.generation % PortEpoch::LAST_GENERATION + 1,
            addresses: 0,
            ..self
        }
    }

    #[inline]
    fn tag(self, port: PortId) -> PortEpoch {
        match self.mode.forwards() {
            true => PortEpoch::learnt(port, self.mode.is_core(), self.generation),
            false => PortEpoch::NONE,
        }
    }
}

#[derive(Default)]
#[repr(align(64))]
pub(crate) struct PortState {
    word: AtomicU64,
    /// Stays set while the port is down or blocked, as locks and lost routes outlast that.
    faces_ring: AtomicBool,
    pub floods: Limiter,
    pub control_frames: Limiter,
    pub repairs: Limiter,
    pub diverted: Limiter,
    /// Their shares for the relay agent's ARP and pings.
    pub agent_arps: Limiter,
    pub agent_pings: Limiter,
    /// Reports that no frame is waiting for.
    pub hints: Limiter,
}

impl PortState {
    #[inline]
    fn load(&self) -> Word {
        Word::unpack(self.word.load(Acquire))
    }

    /// Returns the old word if `change` made a new one.
    fn change(&self, change: impl Fn(Word) -> Option<Word>) -> Option<Word> {
        let packed = |bits| change(Word::unpack(bits)).map(Word::pack);
        self.word
            .fetch_update(AcqRel, Acquire, packed)
            .ok()
            .map(Word::unpack)
    }

    pub fn mode(&self) -> PortMode {
        self.load().mode
    }

    /// What the port's learnt routes carry.
    #[inline]
    pub fn tag(&self, port: PortId) -> PortEpoch {
        self.load().tag(port)
    }

    pub fn mode_and_tag(&self, port: PortId) -> (PortMode, PortEpoch) {
        let word = self.load();
        (word.mode, word.tag(port))
    }

    #[inline]
    pub fn faces_ring(&self) -> bool {
        self.faces_ring.load(Relaxed)
    }

    pub fn addresses(&self) -> u32 {
        // A removal can be counted just before the insertion that it undoes.
        self.load().addresses.max(0) as u32
    }

    /// Returns the old mode, if it was another. Routes survive only between the two core modes.
    pub fn set_mode(&self, mode: PortMode) -> Option<PortMode> {
        self.faces_ring.fetch_or(mode == PortMode::Ring, Relaxed);
        let old = self.change(|word| {
            let keep = !word.mode.forwards() || word.mode.is_core() && mode.is_core();
            (word.mode != mode).then(|| Word {
                mode,
                ..if keep { word } else { word.flushed() }
            })
        });
        old.map(|word| word.mode)
    }

    /// Blocks and flushes a port that forwards, and returns the mode to resume.
    pub fn pause(&self) -> Option<PortMode> {
        let old = self.change(|word| {
            word.mode.forwards().then(|| Word {
                mode: PortMode::Blocked,
                ..word.flushed()
            })
        });
        old.map(|word| word.mode)
    }

    /// Does nothing if a worker has found the link down meanwhile.
    pub fn resume(&self, mode: PortMode) {
        self.change(|word| (word.mode == PortMode::Blocked).then_some(Word { mode, ..word }));
    }

    pub fn flush(&self) {
        self.change(|word| Some(word.flushed()));
    }

    /// Counts a route that has come or gone, unless a flush has overtaken it.
    pub fn count(&self, port: PortId, tag: PortEpoch, change: i32) {
        self.change(|word| {
            (word.tag(port) == tag).then(|| Word {
                addresses: word.addresses + change,
                ..word
            })
        });
    }
}
