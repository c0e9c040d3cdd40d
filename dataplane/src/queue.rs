//! Bounded queues on which no thread ever waits for another.
//!
//! A queue with many producers makes one spin while another, which may have been preempted,
//! finishes its push. So each producer has a ring of its own.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::*};

use rtrb::{Consumer, Producer, RingBuffer};

/// A ring for one producer and one consumer. The locks are only ever tried: they let both ends
/// share it, and refuse a second thread at either end.
pub(crate) struct Queue<T> {
    producer: Mutex<Producer<T>>,
    consumer: Mutex<Consumer<T>>,
    pushed: AtomicU64,
    popped: AtomicU64,
}

impl<T> Queue<T> {
    pub fn new(capacity: usize) -> Self {
        let (producer, consumer) = RingBuffer::new(capacity);
        Self {
            producer: producer.into(),
            consumer: consumer.into(),
            pushed: 0.into(),
            popped: 0.into(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        let popped = self.popped.load(Acquire);
        self.pushed.load(Acquire).saturating_sub(popped) as usize
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// False if there is no room, and then the item is dropped.
    pub fn push(&self, item: T) -> bool {
        let is_queued = (self.producer.try_lock()).is_ok_and(|mut ring| ring.push(item).is_ok());
        self.pushed.fetch_add(is_queued.into(), Release);
        is_queued
    }

    #[inline]
    pub fn pop(&self) -> Option<T> {
        if self.is_empty() {
            return None;
        }
        let item = self.consumer.try_lock().ok()?.pop().ok()?;
        self.popped.fetch_add(1, Release);
        Some(item)
    }

    fn peek<R>(&self, read: impl FnOnce(&T) -> R) -> Option<R> {
        if self.is_empty() {
            return None;
        }
        self.consumer.try_lock().ok()?.peek().ok().map(read)
    }
}

/// A queue for each worker, which one consumer reads in the order of their pushes.
pub(crate) struct WorkerQueues<T> {
    queues: Box<[Queue<(u64, T)>]>,
    sequence: AtomicU64,
}

impl<T> WorkerQueues<T> {
    /// `capacity` is each worker's.
    pub fn new(workers: usize, capacity: usize) -> Self {
        Self {
            queues: (0..workers).map(|_| Queue::new(capacity)).collect(),
            sequence: 0.into(),
        }
    }

    pub fn len(&self) -> usize {
        self.queues.iter().map(Queue::len).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.queues.iter().all(Queue::is_empty)
    }

    /// False if there is no room, and then the item is dropped.
    pub fn push(&self, worker: usize, item: T) -> bool {
        self.queues[worker].push((self.sequence.fetch_add(1, Relaxed), item))
    }

    pub fn pop(&self) -> Option<T> {
        let heads = (self.queues.iter())
            .filter_map(|queue| Some((queue.peek(|(sequence, _)| *sequence)?, queue)));
        let (_, oldest) = heads.min_by_key(|(sequence, _)| *sequence)?;
        oldest.pop().map(|(_, item)| item)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_leave_in_the_order_of_their_pushes_and_each_worker_has_its_own_room() {
        let queues = WorkerQueues::new(2, 3);
        let workers = [1, 1, 0, 1, 1, 0];
        let taken = Vec::from_iter((0..6).filter(|item| queues.push(workers[*item], *item)));
        assert_eq!((&taken[..], queues.len()), (&[0, 1, 2, 3, 5][..], 5));
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| queues.pop())), taken);
        assert!(queues.is_empty());
    }

    #[test]
    fn a_worker_that_stops_in_the_middle_of_a_push_holds_nobody_up() {
        let queues = WorkerQueues::new(2, 1);
        let _stopped = queues.queues[0].producer.lock().unwrap();
        assert!(queues.push(1, 'a'));
        assert_eq!(queues.pop(), Some('a'));
    }
}
