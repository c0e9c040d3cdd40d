//! One line of progress, shown only when standard error is a terminal.

use std::io::{self, IsTerminal, Write};

const CELLS: usize = 20;
const ERASE_LINE: &str = "\r\x1b[K";

pub struct Progress {
    done: usize,
    total: usize,
}

impl Progress {
    pub fn new(total: usize) -> Self {
        Self { done: 0, total }
    }

    /// Announces the next step.
    pub fn begin(&mut self, step: &str) {
        let bar = "#".repeat(CELLS * self.done / self.total.max(1));
        self.done += 1;
        let (done, total) = (self.done, self.total);
        Self::show(&format!("[{bar:<CELLS$}] {done}/{total} {step}"));
    }

    pub fn clear(&self) {
        Self::show("");
    }

    fn show(line: &str) {
        if io::stderr().is_terminal() {
            // A terminal that has gone is no reason to stop measuring.
            let _ = write!(io::stderr(), "{ERASE_LINE}{line}");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}
