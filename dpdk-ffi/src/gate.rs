//! Lets a slow thread wait for the bursts in progress, at the cost of two plain stores a burst.

use std::sync::atomic::{AtomicU64, Ordering, compiler_fence};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::thread::sleep;
use std::time::Duration;

use crate::sys;

/// Odd while its queue is in a burst.
#[derive(Default)]
#[repr(align(64))]
struct Turn(AtomicU64);

static TURNS: Mutex<Vec<Weak<Turn>>> = Mutex::new(Vec::new());

/// One queue's way in to its driver.
pub struct Gate(Arc<Turn>);

impl Default for Gate {
    fn default() -> Self {
        let turn = Arc::default();
        let mut turns = TURNS.lock().unwrap_or_else(PoisonError::into_inner);
        turns.retain(|turn| turn.strong_count() > 0);
        turns.push(Arc::downgrade(&turn));
        Self(turn)
    }
}

impl Gate {
    /// Runs a burst that [`wait_for_bursts`] waits for.
    #[inline(always)]
    pub fn pass<T>(&mut self, burst: impl FnOnce() -> T) -> T {
        let turn = &self.0.0;
        let before = turn.load(Ordering::Relaxed);
        turn.store(before + 1, Ordering::Relaxed);
        compiler_fence(Ordering::SeqCst);
        let result = burst();
        turn.store(before + 2, Ordering::Release);
        result
    }
}

/// Returns once every burst that could have missed the caller's earlier stores has ended.
pub extern "C" fn wait_for_bursts() {
    const PAUSE: Duration = Duration::from_millis(1);

    let turns: Vec<Arc<Turn>> = {
        let turns = TURNS.lock().unwrap_or_else(PoisonError::into_inner);
        turns.iter().filter_map(Weak::upgrade).collect()
    };
    if turns.is_empty() {
        return;
    }
    // The other half of the fence in `pass`: a barrier on every core. Where the kernel refuses,
    // the pause outlasts any store buffer.
    // SAFETY: the call takes no pointers.
    let barrier =
        |command: libc::c_int| unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) } == 0;
    if !(barrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
        && barrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED))
    {
        sleep(PAUSE);
    }
    for turn in turns {
        let seen = turn.0.load(Ordering::Acquire);
        while seen % 2 == 1 && turn.0.load(Ordering::Acquire) == seen {
            sleep(PAUSE);
        }
    }
}

/// Keeps a driver from unmapping its rings under a burst when its peer goes: see the shim.
pub(crate) fn guard_disconnects() {
    // SAFETY: called once, before the EAL starts any thread.
    unsafe { sys::swerve_before_disconnect(Some(wait_for_bursts)) }
}
