//! A port's queues. Each has one owner, so only one thread is ever in its driver.

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrayvec::ArrayVec;

use crate::gate::Gate;
use crate::port::Shared;
use crate::{Link, Mbuf, Pool, sys};

/// What the drivers of Intel's NICs, among others, receive at once.
const BATCH: usize = 32;

struct Queue {
    // Before `port`, so that closing the device need not wait for this queue.
    gate: Gate,
    port: Arc<Shared>,
    index: u16,
}

impl Queue {
    fn new(port: Arc<Shared>, index: u16) -> Self {
        let gate = Gate::default();
        Self { gate, port, index }
    }

    /// Calls `driver` with the port and queue numbers if the port is running, and keeps it so.
    #[inline]
    fn burst(&mut self, driver: impl FnOnce(u16, u16) -> u16) -> usize {
        self.gate
            .pass(|| match self.port.running.load(Ordering::Acquire) {
                true => driver(self.port.device.id, self.index).into(),
                false => 0,
            })
    }
}

/// Frames that were received and freed, because each was too long for one buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Chained {
    pub frames: u64,
    pub bytes: u64,
}

pub struct RxQueue {
    queue: Queue,
    /// Where frames are copied to, if the driver's own buffers must stay with it.
    copies: Option<Pool>,
}

impl RxQueue {
    pub(crate) fn new(port: Arc<Shared>, index: u16, copies: Option<Pool>) -> Self {
        let queue = Queue::new(port, index);
        Self { queue, copies }
    }

    /// Appends what has arrived. Some drivers need room for a multiple of eight frames.
    #[inline]
    pub fn receive<const N: usize>(&mut self, frames: &mut ArrayVec<Mbuf, N>) -> Chained {
        const { assert!(N <= u16::MAX as usize) };
        let before = frames.len();
        // Vector drivers give no more than a batch for each call.
        while self.receive_once(frames) >= BATCH && frames.remaining_capacity() >= BATCH {}
        if let Some(pool) = &self.copies {
            return self.copy(pool, frames, before);
        }
        if frames[before..].iter().all(|frame| frame.segments() == 1) {
            return Chained::default();
        }
        join_chains(frames)
    }

    #[inline]
    fn receive_once<const N: usize>(&mut self, frames: &mut ArrayVec<Mbuf, N>) -> usize {
        let (before, room) = (frames.len(), frames.remaining_capacity());
        let room = if room < BATCH {
            room
        } else {
            room - room % BATCH
        } as u16;
        let spare = frames.as_mut_ptr().wrapping_add(before).cast();
        // SAFETY: the queue is running and ours, and `spare` has room for `room` pointers.
        let count = self
            .queue
            .burst(|port, queue| unsafe { sys::swerve_rx_burst(port, queue, spare, room) });
        // SAFETY: the driver has handed over that many mbufs.
        unsafe { frames.set_len(before + count) };
        count
    }

    /// Puts a copy in the place of each frame from `first` on.
    #[inline(never)]
    fn copy<const N: usize>(
        &self,
        pool: &Pool,
        frames: &mut ArrayVec<Mbuf, N>,
        first: usize,
    ) -> Chained {
        let mut too_long = Chained::default();
        for frame in frames.drain(first..).collect::<ArrayVec<_, N>>() {
            let bytes = frame.bytes();
            if bytes.len() > pool.config().frame_room.into() {
                too_long.frames += 1;
                too_long.bytes += bytes.len() as u64;
            } else if let Some(copy) = pool.copy_of(bytes) {
                frames.push(copy);
            } else {
                self.queue.port.uncopied.fetch_add(1, Ordering::Relaxed);
            }
        }
        too_long
    }
}

/// A driver may chain a frame that would fit one buffer: e1000 fills only a power of two of each.
#[cold]
fn join_chains<const N: usize>(frames: &mut ArrayVec<Mbuf, N>) -> Chained {
    let mut chained = Chained::default();
    frames.retain(|frame| {
        if !frame.join_segments() {
            chained.frames += 1;
            chained.bytes += u64::from(frame.chain_len());
        }
        frame.segments() == 1
    });
    chained
}

pub struct TxQueue(Queue);

impl TxQueue {
    pub(crate) fn new(port: Arc<Shared>, index: u16) -> Self {
        Self(Queue::new(port, index))
    }

    /// The port's link, or `None` rather than wait for another thread that is using the port.
    pub fn try_link(&self) -> Option<Link> {
        self.0.port.try_link()
    }

    /// Takes as many frames from the front as the driver accepts, and returns how many.
    #[inline]
    pub fn transmit<const N: usize>(&mut self, frames: &mut ArrayVec<Mbuf, N>) -> usize {
        const { assert!(N <= u16::MAX as usize) };
        let (count, first) = (frames.len(), frames.as_mut_ptr());
        // SAFETY: the queue is running and ours, and `first` leads `count` transparent pointers.
        let sent = self.0.burst(|port, queue| unsafe {
            sys::swerve_tx_burst(port, queue, first.cast(), count as u16)
        });
        // SAFETY: the driver owns the first `sent`; the rest move over them without a drop.
        unsafe {
            if sent < count {
                ptr::copy(first.add(sent), first, count - sent);
            }
            frames.set_len(count - sent);
        }
        sent
    }
}
