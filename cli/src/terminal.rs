//! Single keys from the terminal, and its size, for the pager and the live view.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex, Termios};
use signal_hook::consts::SIGTERM;
use signal_hook::{flag, low_level};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Key {
    Quit,
    Up,
    Down,
    Other,
}

/// While this lives, keys are neither echoed nor kept until Enter.
pub(crate) struct Keys(Termios);

/// Puts SIGTERM off until the terminal is as it was found.
struct Termination {
    is_immediate: Arc<AtomicBool>,
    is_due: Arc<AtomicBool>,
}

static TERMINATION: LazyLock<Termination> = LazyLock::new(|| {
    let [is_immediate, is_due] = [true, false].map(|value| Arc::new(AtomicBool::new(value)));
    // Should this fail, the signal acts at once, as it did before.
    let _ = flag::register_conditional_default(SIGTERM, is_immediate.clone())
        .and_then(|_| flag::register(SIGTERM, is_due.clone()));
    Termination {
        is_immediate,
        is_due,
    }
});

impl Keys {
    pub fn take() -> io::Result<Self> {
        let found = termios::tcgetattr(io::stdin())?;
        let (mut modes, keys) = (found.clone(), Self(found));
        modes.local_modes -= LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG;
        modes.special_codes[SpecialCodeIndex::VMIN] = 1;
        TERMINATION.is_immediate.store(false, SeqCst);
        termios::tcsetattr(io::stdin(), OptionalActions::Now, &modes)?;
        Ok(keys)
    }

    /// `None` if no key comes in time.
    pub fn next(&self, timeout: Duration) -> io::Result<Option<Key>> {
        if TERMINATION.is_due.load(SeqCst) {
            return Ok(Some(Key::Quit));
        }
        let (input, timeout) = (io::stdin(), Timespec::try_from(timeout).ok());
        if let Ok(0) | Err(Errno::INTR) =
            poll(&mut [PollFd::new(&input, PollFlags::IN)], timeout.as_ref())
        {
            return Ok(None);
        }
        let mut bytes = [0; 8];
        let length = rustix::io::read(&input, &mut bytes)?;
        Ok(Some(match bytes[..length] {
            // The end of input, Ctrl-C and Ctrl-D too.
            [] | [b'q' | b'Q' | 3 | 4, ..] | [0x1b] => Key::Quit,
            [b'k', ..] | [0x1b, _, b'A', ..] => Key::Up,
            [b'j' | b'\n' | b'\r', ..] | [0x1b, _, b'B', ..] => Key::Down,
            _ => Key::Other,
        }))
    }
}

impl Drop for Keys {
    fn drop(&mut self) {
        // It fails only if the terminal has gone.
        let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &self.0);
        TERMINATION.is_immediate.store(true, SeqCst);
        if TERMINATION.is_due.load(SeqCst) {
            let _ = low_level::emulate_default_handler(SIGTERM);
        }
    }
}

/// Whether a person is there to see a screen and to press keys.
pub(crate) fn is_attended() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal()
}

/// Rows and columns. A serial console tells none.
pub(crate) fn size() -> (usize, usize) {
    match termios::tcgetwinsize(io::stdout()) {
        Ok(size) if size.ws_row > 1 && size.ws_col > 0 => (size.ws_row.into(), size.ws_col.into()),
        _ => (24, 80),
    }
}
