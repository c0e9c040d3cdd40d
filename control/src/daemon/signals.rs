//! Signals as events that the control core can sleep on.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::backend::SignalDelivery;
use signal_hook::iterator::exfiltrator::SignalOnly;
use signal_hook::low_level::signal_name;

pub(super) struct Signals(SignalDelivery<UnixStream, SignalOnly>);

impl Signals {
    /// From now on they wait for [`Signals::ask_to_stop`], even during start-up.
    pub fn catch() -> io::Result<Self> {
        let (read, write) = UnixStream::pair()?;
        SignalDelivery::with_pipe(read, write, SignalOnly, [SIGTERM, SIGINT]).map(Self)
    }

    /// Takes the signals that have come.
    pub fn ask_to_stop(&mut self) -> bool {
        let signal = self.0.pending().next();
        signal
            .inspect(|signal| tracing::info!(signal = signal_name(*signal), "stopping"))
            .is_some()
    }
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.get_read().as_fd()
    }
}
