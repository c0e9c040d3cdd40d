//! How much load may be offered: enough that the switch never waits, and never more than the rings
//! that it leaves by can hold. So nothing is lost if the generator is held up, however many frames
//! the switch keeps inside.

use crate::memif::SLOTS;
use crate::traffic::SCATTERED_PORTS;

/// The most frames queued on a port, counting each copy to be made: two bursts of 256, and more.
const WINDOW: usize = 640;
/// The most frames on their way to one port. The rest of its ring is for the switch's own.
const CAPACITY: usize = SLOTS - 32;
/// The fewest frames worth taking a ring's index from the switch's cache for.
pub const BATCH: usize = 32;
/// The most frames made before the switch is shown them.
const LARGEST_BATCH: usize = 256;

/// By port, the frames that have been sent and have yet to come out there.
#[derive(Default)]
pub struct Credit([usize; SCATTERED_PORTS + 1]);

impl Credit {
    /// How many frames to add to a port that has `queued`, if each comes out as `copies` and any
    /// may leave by any of `exits`.
    #[inline]
    pub fn room(&self, queued: usize, copies: u64, exits: impl Iterator<Item = usize>) -> usize {
        let fullest = exits.map(|exit| self.0[exit]).max().unwrap_or(0);
        let room = (WINDOW / copies as usize).saturating_sub(queued);
        let room = room.min(CAPACITY.saturating_sub(fullest));
        room.min(LARGEST_BATCH) / BATCH * BATCH
    }

    #[inline]
    pub fn expect(&mut self, exit: usize, frames: usize) {
        self.0[exit] += frames;
    }

    #[inline]
    pub fn arrived(&mut self, exit: usize, frames: usize) {
        self.0[exit] = self.0[exit].saturating_sub(frames);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_switch_that_keeps_every_frame_is_given_no_more_than_a_ring_holds() {
        let (mut credit, mut sent) = (Credit::default(), 0);
        while let count @ 1.. = credit.room(0, 1, [1, 2].into_iter()) {
            credit.expect(2, count);
            sent += count;
        }
        assert!((WINDOW..SLOTS).contains(&sent), "{sent}");
        assert_eq!(credit.room(0, 1, [1].into_iter()), LARGEST_BATCH);
        credit.arrived(2, 70);
        assert_eq!(credit.room(0, 1, [1, 2].into_iter()), 64);
    }

    #[test]
    fn a_queue_is_filled_to_its_window_in_whole_batches() {
        let room = |queued, copies| Credit::default().room(queued, copies, [1].into_iter());
        assert_eq!(room(WINDOW - 40, 1), BATCH);
        assert_eq!(room(WINDOW - 31, 1), 0);
        assert_eq!(room(WINDOW / 2, 2), 0);
    }
}
