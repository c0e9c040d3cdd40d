//! Signals as events that the control core can sleep on.

use std::convert::Infallible;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::backend::SignalDelivery;
use signal_hook::iterator::exfiltrator::SignalOnly;
use signal_hook::low_level::signal_name;

const LONGEST_STOP: Duration = Duration::from_secs(30);

pub(super) struct Signals {
    delivery: SignalDelivery<UnixStream, SignalOnly>,
    stopped: Receiver<Infallible>,
}

/// Until it is dropped, a stop that takes too long ends the process.
pub(super) struct Running(
    #[expect(dead_code, reason = "only its drop matters")] Sender<Infallible>,
);

impl Signals {
    /// From now on they wait for [`Signals::ask_to_stop`], even during start-up.
    pub fn catch() -> io::Result<(Running, Self)> {
        let (read, write) = UnixStream::pair()?;
        let delivery = SignalDelivery::with_pipe(read, write, SignalOnly, [SIGTERM, SIGINT])?;
        let (running, stopped) = bounded(0);
        Ok((Running(running), Self { delivery, stopped }))
    }

    /// Takes the signals that have come.
    pub fn ask_to_stop(&mut self) -> bool {
        let signal = self.delivery.pending().next();
        if let Some(signal) = signal {
            tracing::info!(signal = signal_name(signal), "stopping");
            // Without the thread, the stop is only unbounded.
            let stopped = self.stopped.clone();
            let _ = std::thread::Builder::new().spawn(move || exit_if_stuck(&stopped));
        }
        signal.is_some()
    }
}

/// A driver can wait for its peer for ever.
fn exit_if_stuck(stopped: &Receiver<Infallible>) {
    if stopped.recv_timeout(LONGEST_STOP) != Err(RecvTimeoutError::Timeout) {
        return;
    }
    tracing::error!(
        "a device does not close, perhaps because its peer hangs; exiting all the same"
    );
    // For the log's own thread.
    std::thread::sleep(Duration::from_millis(100));
    signal_hook::low_level::exit(1);
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.delivery.get_read().as_fd()
    }
}
