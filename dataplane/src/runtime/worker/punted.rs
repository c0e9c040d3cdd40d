//! Protocol frames on their way to the control core: one queue, in which each port has some room
//! that no other can take.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam::queue::ArrayQueue;

use crate::PortId;

/// The room that any port may use.
const SHARED: usize = 1024;
const FOR_EACH_PORT: usize = 16;

/// The most frames that wait, on a switch with so many ports.
pub(crate) fn max_punted(ports: usize) -> usize {
    SHARED + ports * FOR_EACH_PORT
}

pub(crate) struct Punted<B> {
    queue: ArrayQueue<(PortId, B)>,
    from_port: Box<[AtomicUsize]>,
}

impl<B> Punted<B> {
    pub fn new(ports: usize) -> Self {
        Self {
            queue: ArrayQueue::new(max_punted(ports)),
            from_port: (0..ports).map(|_| AtomicUsize::new(0)).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// False if there is no room.
    pub fn push(&self, port: PortId, frame: B) -> bool {
        let waiting = &self.from_port[port.index()];
        let has_room = waiting.fetch_add(1, Relaxed) < FOR_EACH_PORT || self.queue.len() < SHARED;
        let is_queued = has_room && self.queue.push((port, frame)).is_ok();
        if !is_queued {
            waiting.fetch_sub(1, Relaxed);
        }
        is_queued
    }

    pub fn pop(&self) -> Option<(PortId, B)> {
        let (port, frame) = self.queue.pop()?;
        self.from_port[port.index()].fetch_sub(1, Relaxed);
        Some((port, frame))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MAX_PORTS;

    #[test]
    fn every_port_has_room_however_much_the_others_send() {
        let punted = Punted::new(MAX_PORTS);
        for _ in 0..2 {
            let taken: Vec<_> = PortId::all(MAX_PORTS)
                .map(|port| (0..2 * SHARED).filter(|_| punted.push(port, ())).count())
                .collect();
            assert_eq!(taken[0], SHARED);
            assert_eq!(taken[1..], [FOR_EACH_PORT; MAX_PORTS - 1]);
            let ports: Vec<_> = std::iter::from_fn(|| punted.pop()).collect();
            assert!(ports.is_sorted_by_key(|(port, ())| port.index()));
            assert_eq!(ports.len(), taken.iter().sum::<usize>());
        }
    }
}
