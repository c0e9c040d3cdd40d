//! Control frames that a full port has refused. They wait, and take its next room ahead of data,
//! so that hosts which fill a link cannot make it look dead.

use std::collections::VecDeque;
use std::time::Duration;

use super::Pipeline;
use super::hooks::Features;
use crate::bridge::io::{Io, Refusal};
use crate::counters::{DropReason, Event};
use crate::{Buffer, Burst, PortId, PortSet, Time};

/// The most that wait for one port.
const PRIORITY_QUEUE: usize = 32;
/// The most that wait for all ports together.
const PRIORITY_FRAMES: usize = 2048;
/// The shortest guard timer that a protocol may have, which no message should outlive.
const PRIORITY_WAIT: Duration = Duration::from_millis(10);
const RETRY: Duration = Duration::from_micros(500);

/// The most control frames that one worker keeps, on a switch with so many ports.
pub(crate) fn max_waiting_control(ports: usize) -> usize {
    (ports * PRIORITY_QUEUE).min(PRIORITY_FRAMES)
}

pub(super) struct Priority<B> {
    /// By slot: each frame, with the time at which it is given up.
    queues: Vec<VecDeque<(Time, B)>>,
    /// Those whose queue is not empty.
    pub ports: PortSet,
    frames: usize,
}

impl<B> Priority<B> {
    pub fn new() -> Self {
        Self {
            queues: Vec::new(),
            ports: PortSet::EMPTY,
            frames: 0,
        }
    }

    pub fn grow(&mut self, slots: usize) {
        (self.queues).resize_with(slots, || VecDeque::with_capacity(PRIORITY_QUEUE));
    }
}

impl<F: Features> Pipeline<F> {
    #[inline]
    pub fn has_waiting_control(&self, port: PortId) -> bool {
        self.priority.ports.has(port)
    }

    pub fn wait_for_room(&mut self, port: PortId, frame: F::Buffer) {
        let queue = &mut self.priority.queues[port.index()];
        if queue.len() == PRIORITY_QUEUE || self.priority.frames == PRIORITY_FRAMES {
            return self.discard(port, frame, DropReason::TxFull);
        }
        queue.push_back((self.at.now + PRIORITY_WAIT, frame));
        self.priority.ports.insert(port);
        self.priority.frames += 1;
        self.count(port, Event::Held);
    }

    /// Offers what waits for these ports again. Says when to try next, if there was any.
    #[inline]
    pub fn retry_control(
        &mut self,
        ports: PortSet,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Time> {
        let ports = ports & self.priority.ports;
        (!ports.is_empty()).then(|| {
            ports.iter().for_each(|port| self.retry_on(port, io));
            self.at.now + RETRY
        })
    }

    #[cold]
    fn retry_on(&mut self, port: PortId, io: &mut impl Io<Buffer = F::Buffer>) {
        let (counters, now) = (&self.counters[port.index()], self.at.now);
        while let Some((until, frame)) = self.priority.queues[port.index()].pop_front() {
            let (bytes, mut alone) = (frame.bytes().len(), Burst::from_iter([frame]));
            let outcome = match now < until {
                true => self.transmit_now(port, &mut alone, io),
                false => Ok(()),
            };
            match (alone.pop(), outcome.err().unwrap_or(Refusal::Full)) {
                (None, _) => {
                    counters.tx_frames.add(1);
                    counters.tx_bytes.add(bytes as u64);
                }
                (Some(frame), Refusal::Full) if now < until => {
                    return self.priority.queues[port.index()].push_front((until, frame));
                }
                (Some(_), refusal) => counters.dropped(refusal.reason()).add(1),
            }
            self.priority.frames -= 1;
            counters.event(Event::Released).add(1);
        }
        self.priority.ports = self.priority.ports.without(port);
    }
}
