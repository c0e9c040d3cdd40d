//! Wakes a thread, with a system call only if it may be asleep.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicU8, Ordering::AcqRel};
use std::time::Duration;

use arrayvec::ArrayVec;
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};

/// The most descriptors that a sleeper watches besides its waker.
pub(crate) const MAX_WATCHED: usize = 255;

const AWAKE: u8 = 0;
const ASLEEP: u8 = 1;
const WOKEN: u8 = 2;

/// Any thread wakes, and one sleeps. A call is never lost: it ends this sleep or the next, after
/// which the sleeper sees all that the caller did before.
#[repr(align(64))]
pub(crate) struct Waker {
    state: AtomicU8,
    event: OwnedFd,
}

impl Waker {
    pub fn new() -> io::Result<Self> {
        let event = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        Ok(Self {
            state: AtomicU8::new(AWAKE),
            event,
        })
    }

    #[inline]
    pub fn wake(&self) {
        if self.state.swap(WOKEN, AcqRel) == ASLEEP {
            // It fails only if the count is full, and then the sleeper wakes anyway.
            let _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
        }
    }

    /// Returns when it is woken, one of `watched` is readable or the time is up, if not before.
    pub fn sleep<'a>(&'a self, timeout: Duration, watched: impl Iterator<Item = BorrowedFd<'a>>) {
        if self.state.swap(ASLEEP, AcqRel) != WOKEN {
            let mut polled = ArrayVec::<_, { MAX_WATCHED + 1 }>::new();
            polled.push(PollFd::new(&self.event, PollFlags::IN));
            let watched = watched.take(MAX_WATCHED);
            polled.extend(watched.map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)));
            // A signal only ends the sleep early.
            let _ = poll(&mut polled, Timespec::try_from(timeout).ok().as_ref());
            if !polled[0].revents().is_empty() {
                let _ = rustix::io::read(&self.event, &mut [0; 8]);
            }
            // A socket's pending error, such as its interface going down, would end every sleep.
            for failed in polled
                .iter()
                .filter(|fd| fd.revents().contains(PollFlags::ERR))
            {
                let _ = rustix::net::sockopt::socket_error(failed);
            }
        }
        self.state.swap(AWAKE, AcqRel);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
    use std::time::Instant;
    use std::{iter, thread};

    use super::*;

    #[test]
    fn no_call_is_lost_in_a_rally() {
        const PATIENCE: Duration = Duration::from_secs(60);
        let wakers = [Waker::new().unwrap(), Waker::new().unwrap()];
        let ball = AtomicU32::new(0);
        let play = |side: usize| {
            for stroke in (side as u32..2000).step_by(2) {
                while ball.load(Relaxed) != stroke {
                    let since = Instant::now();
                    wakers[side].sleep(PATIENCE, iter::empty());
                    assert!(since.elapsed() < PATIENCE, "slept through stroke {stroke}");
                }
                ball.store(stroke + 1, Relaxed);
                wakers[1 - side].wake();
            }
        };
        thread::scope(|scope| {
            scope.spawn(|| play(0));
            play(1);
        });
    }
}
