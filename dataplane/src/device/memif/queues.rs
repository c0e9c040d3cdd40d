//! A port's queues: where rings meet mbufs.
//!
//! The peer decides how many rings there are. Receive queues divide them among themselves, and
//! transmit queues share them if there are too few.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use dpdk_ffi::{Gate, Mbuf, Pool, free_front};

use super::port::Port;
use super::receive::Reader;
use super::regions::with_wide_copies;
use super::session::{RingEnd, Session};
use super::transmit::{Written, write};
use crate::counters::PortCounters;
use crate::{BURST, Burst, Refusal};

/// A burst of chains, or of unsound frames, ends once it has taken so many slots.
const MAX_SLOTS: u16 = 2 * BURST as u16;
/// How often a queue tries for a shared ring before it calls that full: some tens of microseconds.
const ATTEMPTS: usize = 1000;

pub(crate) struct MemifReceiver {
    gate: Gate,
    port: Arc<Port>,
    pool: Pool,
    queue: usize,
    /// The ring to try first.
    turn: usize,
}

impl MemifReceiver {
    pub(super) fn new(port: &Arc<Port>, queue: usize, pool: Pool) -> Self {
        Self {
            gate: Gate::default(),
            port: port.clone(),
            pool,
            queue,
            turn: queue,
        }
    }

    /// Takes a burst from the next of its rings that has one. True if it took anything.
    #[inline(never)]
    pub fn receive(&mut self, frames: &mut Burst<Mbuf>, counters: &PortCounters) -> bool {
        let (port, pool) = (&*self.port, &self.pool);
        let burst = |session: &Session| {
            let rings = &session.inbound;
            let mut untried = self.queue;
            while untried < rings.len() {
                let ring = if self.turn < rings.len() {
                    self.turn
                } else {
                    self.queue
                };
                (self.turn, untried) = (ring + port.receivers, untried + port.receivers);
                if let Some(reader) = Reader::open(session, &rings[ring]) {
                    return with_wide_copies(
                        #[inline(always)]
                        || read(reader, port, pool, frames, counters),
                    );
                }
            }
            false
        };
        port.burst(&mut self.gate, burst) == Some(true)
    }
}

#[inline(always)]
fn read(
    mut reader: Reader,
    port: &Port,
    pool: &Pool,
    frames: &mut Burst<Mbuf>,
    counters: &PortCounters,
) -> bool {
    let waiting = reader.waiting();
    if let Some(lost) = reader.skip_overrun() {
        counters.count_lost(1, lost.bytes, lost.reason);
    }
    let count = frames.remaining_capacity().min(reader.waiting().into());
    let _ = pool.fill(
        frames,
        count,
        #[inline(always)]
        |room| reader.read_plain(room),
    );
    if reader.waiting() > 0 && !frames.is_full() {
        reader = read_singly(reader, port, pool, frames, counters);
    }
    reader.close();
    reader.waiting() != waiting
}

/// For chains, unsound frames, and a pool that is nearly empty.
#[inline(never)]
fn read_singly<'a>(
    mut reader: Reader<'a>,
    port: &Port,
    pool: &Pool,
    frames: &mut Burst<Mbuf>,
    counters: &PortCounters,
) -> Reader<'a> {
    let left_over = reader.waiting().saturating_sub(MAX_SLOTS);
    while reader.waiting() > left_over && !frames.is_full() {
        let read = |room: &mut [u8]| {
            let outcome = reader.read_any(room);
            (outcome.map_err(|lost| counters.count_lost(1, lost.bytes, lost.reason))).ok()
        };
        if !pool.fill(frames, 1, read) {
            // The frames stay in the ring.
            port.rx_no_buffer.fetch_add(1, Relaxed);
            break;
        }
    }
    reader
}

pub(crate) struct MemifTransmitter {
    gate: Gate,
    port: Arc<Port>,
    queue: usize,
}

impl MemifTransmitter {
    pub(super) fn new(port: &Arc<Port>, queue: usize) -> Self {
        Self {
            gate: Gate::default(),
            port: port.clone(),
            queue,
        }
    }

    #[inline(never)]
    pub fn transmit(&mut self, frames: &mut Burst<Mbuf>) -> Result<(), Refusal> {
        let (port, queue) = (&*self.port, self.queue);
        let burst = |session: &Session| match session.outbound.len() {
            0 => Written::default(),
            rings if rings >= port.transmitters => write(session, &session.outbound[queue], frames),
            rings => write_shared(session, &session.outbound[queue % rings], frames),
        };
        let written = port.burst(&mut self.gate, burst).ok_or(Refusal::LinkDown)?;
        if written.lost > 0 {
            port.tx_errors.fetch_add(written.lost, Relaxed);
        }
        free_front(frames, written.taken);
        match frames.is_empty() {
            true => Ok(()),
            false => Err(Refusal::Full),
        }
    }
}

/// The ring's user may have been preempted, so the wait is bounded.
#[inline(never)]
fn write_shared(session: &Session, own: &RingEnd, frames: &[Mbuf]) -> Written {
    for _ in 0..ATTEMPTS {
        if !own.is_taken.load(Relaxed) && !own.is_taken.swap(true, Acquire) {
            let written = write(session, own, frames);
            own.is_taken.store(false, Release);
            return written;
        }
        std::hint::spin_loop();
    }
    Written::default()
}
