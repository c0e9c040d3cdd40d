//! Control frames that a full port has refused. They wait, and take its next room ahead of data,
//! so that hosts which fill a link cannot make it look dead.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Io, Pipeline, Refusal};
use crate::counters::{DropReason, Event};
use crate::{Buffer, Burst, PortId, PortSet, Time};

/// The most that wait for one port.
pub(super) const PRIORITY_QUEUE: usize = 32;
/// The shortest guard time that a ring may have, which no message should outlive.
const PRIORITY_WAIT: Duration = Duration::from_millis(10);
const RETRY: Duration = Duration::from_micros(500);

pub(super) struct Priority<B> {
    /// By port: each frame, with the time at which it is given up.
    queues: Box<[VecDeque<(Time, B)>]>,
    /// Those whose queue is not empty.
    pub ports: PortSet,
}

impl<B> Priority<B> {
    pub fn new(ports: usize) -> Self {
        let queue = |_| VecDeque::with_capacity(PRIORITY_QUEUE);
        Self {
            queues: (0..ports).map(queue).collect(),
            ports: PortSet::EMPTY,
        }
    }
}

impl<B: Buffer> Pipeline<B> {
    pub(super) fn wait_for_room(&mut self, port: PortId, frame: B) {
        let queue = &mut self.priority.queues[port.index()];
        if queue.len() == PRIORITY_QUEUE {
            return self.discard(port, frame, DropReason::TxFull);
        }
        queue.push_back((self.at.now + PRIORITY_WAIT, frame));
        self.priority.ports.insert(port);
        self.count(port, Event::Held);
    }

    /// Offers what waits for these ports again. Says when to try next, if there was any.
    #[inline]
    pub(crate) fn retry_control(
        &mut self,
        ports: PortSet,
        io: &mut impl Io<Buffer = B>,
    ) -> Option<Time> {
        let ports = ports & self.priority.ports;
        (!ports.is_empty()).then(|| {
            ports.iter().for_each(|port| self.retry_on(port, io));
            self.at.now + RETRY
        })
    }

    #[cold]
    fn retry_on(&mut self, port: PortId, io: &mut impl Io<Buffer = B>) {
        let (queue, now) = (&mut self.priority.queues[port.index()], self.at.now);
        let counters = &self.counters[port.index()];
        while let Some((until, frame)) = queue.pop_front() {
            let (bytes, mut alone) = (frame.bytes().len(), Burst::from_iter([frame]));
            let outcome = match now < until {
                true => self.view.observers.transmit(now, port, &mut alone, io),
                false => Ok(()),
            };
            match (alone.pop(), outcome.err().unwrap_or(Refusal::Full)) {
                (None, _) => {
                    counters.tx_frames.add(1);
                    counters.tx_bytes.add(bytes as u64);
                }
                (Some(frame), Refusal::Full) if now < until => {
                    return queue.push_front((until, frame));
                }
                (Some(_), refusal) => counters.dropped(refusal.reason()).add(1),
            }
            counters.event(Event::Released).add(1);
        }
        self.priority.ports = self.priority.ports.without(port);
    }
}
