//! Turns Ctrl-C and its relatives into an error, so that every owner cleans up on the way out.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::error::{Attempt, Error, Result};

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub fn catch() -> Result<()> {
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, INTERRUPTED.clone()).attempting("catch signals")?;
    }
    Ok(())
}

/// Every loop that can last calls this.
#[inline]
pub fn check() -> Result<()> {
    if INTERRUPTED.load(Relaxed) {
        return Err(Error::Interrupted);
    }
    Ok(())
}

/// Tries until `attempt` gives a value, or gives `None` after `limit`.
pub fn poll<T>(
    limit: Duration,
    mut attempt: impl FnMut() -> Result<Option<T>>,
) -> Result<Option<T>> {
    let start = Instant::now();
    loop {
        check()?;
        let outcome = attempt()?;
        if outcome.is_some() || start.elapsed() >= limit {
            return Ok(outcome);
        }
        std::thread::sleep(Duration::from_millis(2));
    }
}

pub fn sleep(span: Duration) -> Result<()> {
    poll(span, || Ok(None::<()>)).map(drop)
}
