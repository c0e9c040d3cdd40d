//! The frames that wait for each port, until the end of the received burst.

use crate::{BURST, Burst, PortId, PortSet};

#[repr(C)]
pub(super) struct Gathered<B> {
    pub bytes: usize,
    pub frames: Burst<B>,
}

impl<B> Gathered<B> {
    /// There must be room.
    #[inline(always)]
    pub fn push(&mut self, frame: B, len: usize) {
        self.bytes += len;
        self.frames.push(frame);
    }
}

pub(super) struct Outbox<B> {
    /// By slot.
    pub ports: Vec<Gathered<B>>,
    /// A bit for each slot, modulo 64, that may have frames. One word stays in a register.
    touched: u64,
}

/// The outbox, for a loop that adds frames and does nothing else.
pub(super) struct OpenOutbox<'a, B> {
    ports: &'a mut [Gathered<B>],
    touched: u64,
    home: &'a mut u64,
}

impl<B> Outbox<B> {
    pub fn new() -> Self {
        Self {
            ports: Vec::new(),
            touched: 0,
        }
    }

    pub fn grow(&mut self, slots: usize) {
        self.ports.resize_with(slots, || Gathered {
            frames: Burst::new(),
            bytes: 0,
        });
    }

    #[inline(always)]
    pub fn open(&mut self) -> OpenOutbox<'_, B> {
        OpenOutbox {
            ports: &mut self.ports,
            touched: self.touched,
            home: &mut self.touched,
        }
    }

    /// For adding frames.
    #[inline(always)]
    pub fn touch(&mut self, port: PortId) -> &mut Gathered<B> {
        self.touched |= bit_of(port);
        &mut self.ports[port.index()]
    }

    /// The ports that have frames, unless no port has been given any since the last call.
    #[inline]
    pub fn take_waiting(&mut self) -> Option<PortSet> {
        let (mut touched, mut waiting) = (std::mem::take(&mut self.touched), PortSet::EMPTY);
        if touched == 0 {
            return None;
        }
        while touched != 0 {
            let slots = (touched.trailing_zeros() as usize..self.ports.len()).step_by(64);
            for slot in slots.filter(|slot| !self.ports[*slot].frames.is_empty()) {
                waiting.insert(PortId(slot as u8));
            }
            touched &= touched - 1;
        }
        Some(waiting)
    }
}

impl<B> OpenOutbox<'_, B> {
    #[inline(always)]
    pub fn with_room(&mut self, port: PortId) -> Option<&mut Gathered<B>> {
        self.touched |= bit_of(port);
        let gathered = self.ports.get_mut(port.index())?;
        (gathered.frames.len() < BURST).then_some(gathered)
    }
}

impl<B> Drop for OpenOutbox<'_, B> {
    #[inline(always)]
    fn drop(&mut self) {
        *self.home = self.touched;
    }
}

#[inline(always)]
fn bit_of(port: PortId) -> u64 {
    1 << (port.index() % 64)
}
