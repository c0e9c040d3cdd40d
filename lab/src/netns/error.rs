//! The lab's one error, and waiting for a condition.

use std::fmt;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

/// How long a condition may take. It is generous, since only a failure waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// What went wrong and, where there is one, the remedy.
#[derive(thiserror::Error)]
#[error("{0}")]
pub struct LabError(pub(crate) String);

pub type Result<T> = std::result::Result<T, LabError>;

impl LabError {
    /// Of a program that should be running, with the end of its log.
    pub(super) fn ended(name: &str, status: ExitStatus, log: &str) -> Self {
        const LINES: usize = 40;
        let lines: Vec<_> = log.lines().collect();
        let last = lines[lines.len().saturating_sub(LINES)..].join("\n");
        Self(format!("{name} has ended ({status}):\n{last}"))
    }
}

/// As the message, so that a failed test is readable.
impl fmt::Debug for LabError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl From<crate::topology::TopologyError> for LabError {
    fn from(error: crate::topology::TopologyError) -> Self {
        Self(error.to_string())
    }
}

pub(crate) trait Context<T> {
    /// Puts "cannot `what`" before the cause.
    fn cannot(self, what: impl fmt::Display) -> Result<T>;
}

impl<T, E: fmt::Display> Context<T> for std::result::Result<T, E> {
    fn cannot(self, what: impl fmt::Display) -> Result<T> {
        self.map_err(|cause| LabError(format!("cannot {what}: {cause}")))
    }
}

/// Asks `probe` until it gives a value or an error, for at most [`PATIENCE`].
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    loop {
        let waited = start.elapsed();
        if let Some(value) = probe()? {
            return Ok(value);
        }
        if waited > PATIENCE {
            return Err(LabError(format!("waited {PATIENCE:?} in vain for {what}")));
        }
        std::thread::sleep(
            (waited / 8).clamp(Duration::from_millis(5), Duration::from_millis(200)),
        );
    }
}

/// Asks `holds` until it does.
pub fn wait_until(what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    wait_for(what, || Ok(holds()?.then_some(())))
}
