//! Stops one command's output after each screenful. Meanwhile the switch waits with the rest.

use std::io::{self, ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crate::terminal::{self, Key, Keys};

const PROMPT: &str = "--More-- (space, enter or q)";

pub(super) struct Pager<'a> {
    /// Set by Ctrl-C.
    interrupted: &'a AtomicBool,
    rows_left: usize,
    /// Of the line being written, counted in bytes, which is never too few.
    column: usize,
}

impl<'a> Pager<'a> {
    pub fn new(interrupted: &'a AtomicBool) -> Self {
        interrupted.store(false, Relaxed);
        Self {
            interrupted,
            rows_left: terminal::size().0 - 1,
            column: 0,
        }
    }

    fn ask_for_more(&mut self) -> io::Result<()> {
        let (keys, mut out) = (Keys::take()?, io::stdout());
        write!(out, "{PROMPT}").and(out.flush())?;
        let key = loop {
            if let Some(key) = keys.next(Duration::from_secs(1))? {
                break key;
            }
        };
        write!(out, "\r{:1$}\r", "", PROMPT.len()).and(out.flush())?;
        match key {
            Key::Quit => self.interrupted.store(true, Relaxed),
            Key::Down => self.rows_left = 1,
            Key::Up | Key::Other => self.rows_left = terminal::size().0 - 1,
        }
        Ok(())
    }
}

impl Write for Pager<'_> {
    /// Fails as a broken pipe once the reader wants no more.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let part = bytes
            .split_inclusive(|byte| *byte == b'\n')
            .next()
            .unwrap_or_default();
        if self.rows_left == 0 && !part.is_empty() && !self.interrupted.load(Relaxed) {
            self.ask_for_more()?;
        }
        if self.interrupted.load(Relaxed) {
            return Err(ErrorKind::BrokenPipe.into());
        }
        io::stdout().write_all(part)?;
        self.column += part.len();
        if part.ends_with(b"\n") {
            let rows = (std::mem::take(&mut self.column) - 1).div_ceil(terminal::size().1);
            self.rows_left = self.rows_left.saturating_sub(rows.max(1));
        }
        Ok(part.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        // A command that is waiting, with nothing to write, learns of Ctrl-C here.
        io::stdout().flush().and(self.write(&[]).map(drop))
    }
}
