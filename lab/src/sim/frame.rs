//! The simulator's buffers. Each copy of a numbered frame says when and where it ends, so that a
//! loss is judged by the state of the network at that moment.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use swerve_dataplane::{Buffer, HeapBuffer};

/// One frame of one flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameId {
    pub flow: usize,
    pub number: usize,
}

/// The time of the present event, and the switch at which it happens.
pub type Cursor = Rc<Cell<(Duration, usize)>>;

/// What all copies of a numbered frame share.
pub struct Life {
    pub id: FrameId,
    cursor: Cursor,
    last_drop: Cell<(Duration, usize)>,
}

impl Life {
    pub fn new(id: FrameId, cursor: &Cursor) -> Rc<Self> {
        Rc::new(Self {
            id,
            cursor: cursor.clone(),
            last_drop: cursor.get().into(),
        })
    }

    /// When and where its last copy ended. For the one owner that is no copy.
    pub fn end(self: &Rc<Self>) -> Option<(Duration, usize)> {
        (Rc::strong_count(self) == 1).then(|| self.last_drop.get())
    }
}

pub struct Frame {
    buffer: HeapBuffer,
    life: Option<Rc<Life>>,
}

impl Frame {
    pub fn new(bytes: &[u8]) -> Self {
        Self {
            buffer: HeapBuffer::new(bytes),
            life: None,
        }
    }

    pub fn numbered(bytes: &[u8], life: Rc<Life>) -> Self {
        Self {
            buffer: HeapBuffer::new(bytes),
            life: Some(life),
        }
    }

    pub fn id(&self) -> Option<FrameId> {
        self.life.as_ref().map(|life| life.id)
    }

    /// With memory of its own, as the far end of a wire gets it.
    pub fn into_private(mut self) -> Self {
        if self.bytes_mut().is_none() {
            self.buffer = HeapBuffer::new(self.bytes());
        }
        self
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        if let Some(life) = &self.life {
            life.last_drop.set(life.cursor.get());
        }
    }
}

impl Buffer for Frame {
    const IS_SIMULATED: bool = true;

    fn bytes(&self) -> &[u8] {
        self.buffer.bytes()
    }

    fn bytes_mut(&mut self) -> Option<&mut [u8]> {
        self.buffer.bytes_mut()
    }

    fn grow_front(&mut self, count: usize) -> bool {
        self.buffer.grow_front(count)
    }

    fn shrink_front(&mut self, count: usize) -> bool {
        self.buffer.shrink_front(count)
    }

    fn share(&self) -> Self {
        Self {
            buffer: self.buffer.share(),
            life: self.life.clone(),
        }
    }

    fn copy(&self) -> Option<Self> {
        Some(Self {
            buffer: self.buffer.copy()?,
            life: self.life.clone(),
        })
    }
}
