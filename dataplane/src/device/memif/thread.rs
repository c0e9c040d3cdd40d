//! A thread that speaks the control protocol, and sleeps between messages.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};

use super::channel::End;

/// For the whole of a handshake.
pub(super) const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
pub(super) const PORT_CLOSED: &str = "the port has closed";
/// Closing a file that a peer has sent can take any time, which must not hold up the switch.
const STOP_TIME: Duration = Duration::from_secs(2);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);

/// Ends the thread's sleep.
pub(super) struct Waker {
    event: OwnedFd,
    is_stopping: AtomicBool,
}

impl Waker {
    pub fn new() -> io::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            event: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            is_stopping: AtomicBool::new(false),
        }))
    }

    /// Safe in a signal handler.
    pub fn wake(&self) {
        let _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(Relaxed)
    }

    /// Says of each socket whether it has something to read. It may return early.
    pub fn sleep<'a>(
        &'a self,
        sockets: impl IntoIterator<Item = BorrowedFd<'a>>,
        until: Option<Instant>,
    ) -> Vec<bool> {
        let all = sockets.into_iter().chain([self.event.as_fd()]);
        let mut polled = Vec::from_iter(all.map(|it| PollFd::from_borrowed_fd(it, PollFlags::IN)));
        let timeout = until.map(|until| until.saturating_duration_since(Instant::now()));
        let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout).ok());
        let _ = poll(&mut polled, timeout.as_ref());
        let mut ready = Vec::from_iter(polled.iter().map(|it| !it.revents().is_empty()));
        if ready.pop() == Some(true) {
            let _ = rustix::io::read(&self.event, &mut [0; 8]);
        }
        ready
    }
}

/// Dropping it stops the thread.
pub(super) struct ControlThread {
    pub waker: Arc<Waker>,
    has_ended: Arc<(Mutex<bool>, Condvar)>,
}

impl ControlThread {
    pub fn spawn(body: impl FnOnce(&Arc<Waker>) + Send + 'static) -> io::Result<Self> {
        let (waker, has_ended) = (Waker::new()?, Arc::<(Mutex<bool>, Condvar)>::default());
        let own = (waker.clone(), has_ended.clone());
        let thread = std::thread::Builder::new().name("memif".to_owned());
        thread.spawn(move || {
            let (waker, has_ended) = own;
            body(&waker);
            drop(waker);
            *has_ended.0.lock().unwrap_or_else(PoisonError::into_inner) = true;
            has_ended.1.notify_one();
        })?;
        Ok(Self { waker, has_ended })
    }
}

impl Drop for ControlThread {
    fn drop(&mut self) {
        self.waker.is_stopping.store(true, Relaxed);
        self.waker.wake();
        let (has_ended, change) = &*self.has_ended;
        let has_ended = has_ended.lock().unwrap_or_else(PoisonError::into_inner);
        drop(change.wait_timeout_while(has_ended, STOP_TIME, |has_ended| !*has_ended));
    }
}

/// Logs why connections fail, so that a peer which keeps trying cannot fill the log.
#[derive(Default)]
pub(super) struct Complaints {
    last: Option<(End, Instant)>,
}

impl Complaints {
    pub fn note(&mut self, socket: &str, end: End) {
        let is_news =
            |(last, at): &(End, Instant)| *last != end && at.elapsed() > COMPLAINT_INTERVAL;
        if end != End::Closed
            && end != End::Refused(PORT_CLOSED)
            && self.last.as_ref().is_none_or(is_news)
        {
            tracing::warn!("a connection on the memif socket {socket:?} has failed: {end}");
            self.last = Some((end, Instant::now()));
        }
    }
}
