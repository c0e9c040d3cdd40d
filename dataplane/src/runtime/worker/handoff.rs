//! Carries frames from a worker with no transmit queue on a port to a worker that has one.
//!
//! Neither side ever waits. The ring counts as part of the port's queue: frames in it have been
//! counted as sent, and any that must be given up are the port's transmit errors.

use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};

use crate::{Burst, Refusal, Time};

pub(crate) const HANDOFF_FRAMES: usize = 1024;
/// A port that takes nothing for this long is out of order, and must not send old frames later.
const PATIENCE: Duration = Duration::from_millis(100);

pub(crate) struct HandoffProducer<B>(Producer<B>);

pub(crate) struct HandoffConsumer<B> {
    ring: Consumer<B>,
    /// Taken from the ring, and not yet accepted by the port.
    pending: Burst<B>,
    stuck_since: Option<Time>,
}

pub(super) fn handoff<B>() -> (HandoffProducer<B>, HandoffConsumer<B>) {
    let (producer, ring) = RingBuffer::new(HANDOFF_FRAMES);
    (
        HandoffProducer(producer),
        HandoffConsumer {
            ring,
            pending: Burst::new(),
            stuck_since: None,
        },
    )
}

impl<B> HandoffProducer<B> {
    /// Takes as many frames as there is room for, from the front.
    pub fn push(&mut self, frames: &mut Burst<B>) -> Result<(), Refusal> {
        let count = frames.len().min(self.0.slots());
        if let Ok(room) = self.0.write_chunk_uninit(count) {
            room.fill_from_iter(frames.drain(..count));
        }
        frames.is_empty().then_some(()).ok_or(Refusal::Full)
    }
}

impl<B> HandoffConsumer<B> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.pending.is_empty() && self.ring.is_empty()
    }

    /// Offers one burst to `transmit`, and returns how many frames had to be given up.
    pub fn relay(
        &mut self,
        now: Time,
        transmit: impl FnOnce(&mut Burst<B>) -> Result<(), Refusal>,
    ) -> usize {
        let count = self.pending.remaining_capacity().min(self.ring.slots());
        self.pending
            .extend(self.ring.read_chunk(count).into_iter().flatten());
        let offered = self.pending.len();
        let outcome = transmit(&mut self.pending);
        if self.pending.len() < offered {
            self.stuck_since = None;
        }
        match outcome {
            Ok(()) => 0,
            Err(Refusal::Full) if now - *self.stuck_since.get_or_insert(now) < PATIENCE => 0,
            Err(_) => {
                self.stuck_since = None;
                let queued = self
                    .ring
                    .read_chunk(self.ring.slots())
                    .into_iter()
                    .flatten();
                self.pending.drain(..).chain(queued).count()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::BURST;

    fn filled() -> (HandoffProducer<usize>, HandoffConsumer<usize>) {
        let (mut producer, consumer) = handoff();
        for first in (0..HANDOFF_FRAMES).step_by(BURST) {
            assert_eq!(producer.push(&mut (first..first + BURST).collect()), Ok(()));
        }
        (producer, consumer)
    }

    #[test]
    fn a_slow_port_gets_every_frame_in_order_and_the_producer_keeps_the_excess() {
        let (mut producer, mut consumer) = filled();
        let mut excess: Burst<_> = (0..3).collect();
        assert_eq!(
            (producer.push(&mut excess), excess.len()),
            (Err(Refusal::Full), 3)
        );

        let (mut sent, mut now) = (Vec::new(), Time::ZERO);
        while !consumer.is_empty() {
            now = now + PATIENCE;
            let given_up = consumer.relay(now, |frames| {
                sent.extend(frames.drain(..frames.len().min(5)));
                frames.is_empty().then_some(()).ok_or(Refusal::Full)
            });
            assert_eq!(given_up, 0);
        }
        assert_eq!(sent, Vec::from_iter(0..HANDOFF_FRAMES));
    }

    #[test]
    fn nothing_waits_out_an_outage() {
        let (_producer, mut consumer) = filled();
        assert_eq!(
            consumer.relay(Time::ZERO, |_| Err(Refusal::LinkDown)),
            HANDOFF_FRAMES
        );
        assert!(consumer.is_empty());

        let (_producer, mut consumer) = filled();
        assert_eq!(consumer.relay(Time::ZERO, |_| Err(Refusal::Full)), 0);
        assert_eq!(
            consumer.relay(Time::ZERO + PATIENCE, |_| Err(Refusal::Full)),
            HANDOFF_FRAMES
        );
        assert!(consumer.is_empty());
    }
}
