//! Frames on their way to the control core. Each port has some room that no other can take.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use crate::feature::access::DIVERTED_QUEUE;
use crate::port_id::PerPort;
use crate::queue::WorkerQueues;
use crate::{MAX_PORTS, PortId, PortSet};

/// The room that any port may use.
const SHARED: usize = 1024;
const FOR_EACH_PORT: usize = 16;

/// The most frames that wait, on a switch with so many ports.
pub(crate) fn max_punted(ports: usize) -> usize {
    SHARED + ports * FOR_EACH_PORT
}

/// Protocol frames, in the order in which they came.
pub(crate) struct Punted<B> {
    queues: WorkerQueues<(PortId, B)>,
    from_port: PerPort<AtomicUsize>,
}

impl<B> Punted<B> {
    pub fn new(workers: usize) -> Self {
        Self {
            queues: WorkerQueues::new(workers, max_punted(MAX_PORTS)),
            from_port: PerPort::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.queues.is_empty()
    }

    /// False if there is no room.
    pub fn push(&self, worker: usize, port: PortId, frame: B) -> bool {
        let waiting = &self.from_port[port];
        let has_room = waiting.fetch_add(1, Relaxed) < FOR_EACH_PORT || self.queues.len() < SHARED;
        let is_queued = has_room && self.queues.push(worker, (port, frame));
        waiting.fetch_sub((!is_queued).into(), Relaxed);
        is_queued
    }

    pub fn pop(&self) -> Option<(PortId, B)> {
        let (port, frame) = self.queues.pop()?;
        self.from_port[port].fetch_sub(1, Relaxed);
        Some((port, frame))
    }
}

/// Hosts' frames, for which the ports take turns.
pub(crate) struct Diverted<B> {
    queues: WorkerQueues<(PortId, B)>,
    from_port: PerPort<AtomicUsize>,
    /// The control core's own: what it has taken from the workers, and the ports that have any.
    sorted: Mutex<(PerPort<VecDeque<B>>, PortSet)>,
}

impl<B> Diverted<B> {
    pub fn new(workers: usize) -> Self {
        Self {
            queues: WorkerQueues::new(workers, MAX_PORTS * DIVERTED_QUEUE),
            from_port: PerPort::default(),
            sorted: Mutex::default(),
        }
    }

    /// False if there is no room.
    pub fn push(&self, worker: usize, port: PortId, frame: B) -> bool {
        let waiting = &self.from_port[port];
        let is_queued = waiting.fetch_add(1, Relaxed) < DIVERTED_QUEUE
            && self.queues.push(worker, (port, frame));
        waiting.fetch_sub((!is_queued).into(), Relaxed);
        is_queued
    }

    /// A frame of the first port after `last` that has one.
    pub fn pop(&self, last: PortId) -> Option<(PortId, B)> {
        let (by_port, ports) = &mut *self.sorted.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some((port, frame)) = self.queues.pop() {
            by_port[port].push_back(frame);
            ports.insert(port);
        }
        let port = (ports.iter().find(|port| *port > last)).or_else(|| ports.iter().next())?;
        let frame = by_port[port].pop_front()?;
        if by_port[port].is_empty() {
            *ports = ports.without(port);
        }
        self.from_port[port].fetch_sub(1, Relaxed);
        Some((port, frame))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_port_has_room_however_much_the_others_send() {
        let punted = Punted::new(2);
        for _ in 0..2 {
            let taken: Vec<_> = PortId::all(MAX_PORTS)
                .map(|port| {
                    (0..2 * SHARED)
                        .filter(|turn| punted.push(turn % 2, port, ()))
                        .count()
                })
                .collect();
            assert_eq!(taken[0], SHARED);
            assert_eq!(taken[1..], [FOR_EACH_PORT; MAX_PORTS - 1]);
            let ports: Vec<_> = std::iter::from_fn(|| punted.pop()).collect();
            assert!(ports.is_sorted_by_key(|(port, ())| port.index()));
            assert_eq!(ports.len(), taken.iter().sum::<usize>());
        }
    }

    #[test]
    fn a_port_that_fills_its_room_for_hosts_frames_waits_its_turn() {
        let (diverted, [busy, quiet]) = (Diverted::new(2), [200, 3].map(PortId));
        let taken = (0..2 * DIVERTED_QUEUE).filter(|frame| diverted.push(frame % 2, busy, *frame));
        assert_eq!(taken.count(), DIVERTED_QUEUE);
        assert!(diverted.push(0, quiet, 7));
        assert_eq!(diverted.pop(quiet), Some((busy, 0)));
        assert_eq!(diverted.pop(busy), Some((quiet, 7)));
        assert_eq!(diverted.pop(quiet), Some((busy, 1)));
        assert_eq!(diverted.pop(busy), Some((busy, 2)));
        assert!(diverted.push(1, busy, 0));
    }
}
