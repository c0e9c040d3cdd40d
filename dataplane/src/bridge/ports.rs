//! Each port's mode and generation. Only the control core opens a port; a worker may close one.
//!
//! A worker that finds a link dead cannot wait for the control core, so it marks the port *failed*.
//! That hides the mode until the control core, which is told of every such fault, sets it again.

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
    /// Faces a switch of ours that may not be ready yet: as `Core`, but floods do not leave by it.
    Joining,
    /// Faces another switch of ours.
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

    /// It is an edge port, or has yet to open and may become one.
    #[inline]
    pub(crate) fn may_face_hosts(self) -> bool {
        matches!(self, Self::Edge | Self::Blocked)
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
    has_failed: bool,
    generation: u16,
    addresses: i32,
}

impl Word {
    #[inline]
    fn unpack(bits: u64) -> Self {
        Self {
            mode: PortMode::from_repr(bits as u8).unwrap_or(PortMode::Down),
            has_failed: bits >> 8 & 1 != 0,
            generation: (bits >> 16) as u16 + 1,
            addresses: (bits >> 32) as i32,
        }
    }

    fn pack(self) -> u64 {
        self.mode as u64
            | u64::from(self.has_failed) << 8
            | u64::from(self.generation - 1) << 16
            | u64::from(self.addresses as u32) << 32
    }

    #[inline]
    fn mode_in_force(self) -> PortMode {
        if self.has_failed {
            PortMode::Down
        } else {
            self.mode
        }
    }

    fn flushed(self) -> Self {
        Self {
            generation: self.generation % PortEpoch::LAST_GENERATION + 1,
            addresses: 0,
            ..self
        }
    }

    #[inline]
    fn epoch(self, port: PortId) -> PortEpoch {
        match self.mode_in_force().forwards() {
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
        self.load().mode_in_force()
    }

    /// What the port's learnt routes carry.
    #[inline]
    pub fn epoch(&self, port: PortId) -> PortEpoch {
        self.load().epoch(port)
    }

    pub fn mode_and_epoch(&self, port: PortId) -> (PortMode, PortEpoch) {
        let word = self.load();
        (word.mode_in_force(), word.epoch(port))
    }

    #[inline]
    pub fn faces_ring(&self) -> bool {
        self.faces_ring.load(Relaxed)
    }

    pub fn addresses(&self) -> u32 {
        // A removal can be counted just before the insertion that it undoes.
        self.load().addresses.max(0) as u32
    }

    /// Returns the old mode, if anything changed. Routes survive only between the two core modes.
    pub fn set_mode(&self, mode: PortMode) -> Option<PortMode> {
        self.faces_ring.fetch_or(mode == PortMode::Ring, Relaxed);
        let old = self.change(|word| {
            let old = word.mode_in_force();
            let keep = !old.forwards() || old.is_core() && mode.is_core();
            (word.mode != mode || word.has_failed).then(|| Word {
                mode,
                has_failed: false,
                ..if keep { word } else { word.flushed() }
            })
        });
        old.map(Word::mode_in_force)
    }

    /// For a worker. Returns the mode that was in force, unless that was `Down`.
    pub fn fail(&self) -> Option<PortMode> {
        let old = self.change(|word| {
            (word.mode_in_force() != PortMode::Down).then(|| Word {
                has_failed: true,
                ..if word.mode.forwards() {
                    word.flushed()
                } else {
                    word
                }
            })
        });
        old.map(|word| word.mode)
    }

    /// Readies the slot for another port.
    pub fn vacate(&self) {
        self.set_mode(PortMode::Down);
        self.faces_ring.store(false, Relaxed);
    }

    /// Blocks and flushes a port that forwards, and returns the mode to resume.
    pub fn pause(&self) -> Option<PortMode> {
        let old = self.change(|word| {
            word.mode_in_force().forwards().then(|| Word {
                mode: PortMode::Blocked,
                ..word.flushed()
            })
        });
        old.map(|word| word.mode)
    }

    /// A port that has failed meanwhile stays so.
    pub fn resume(&self, mode: PortMode) {
        self.change(|word| Some(Word { mode, ..word }));
    }

    pub fn flush(&self) {
        self.change(|word| Some(word.flushed()));
    }

    /// Counts a route that has come or gone, unless a flush has overtaken it.
    pub fn count(&self, port: PortId, epoch: PortEpoch, change: i32) {
        self.change(|word| {
            (word.epoch(port) == epoch).then(|| Word {
                addresses: word.addresses + change,
                ..word
            })
        });
    }
}
