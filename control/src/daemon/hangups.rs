//! Reloads on SIGHUP, on a thread of its own so that a slow disk delays no hello.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use signal_hook::consts::SIGHUP;
use signal_hook::iterator::{Handle, Signals};

use crate::view::View;

/// Hangups that wait to be served.
pub(super) struct Hangups(Signals);

/// Dropping it ends the thread.
pub(super) struct Reloader(Handle, Option<JoinHandle<()>>);

impl Hangups {
    pub fn catch() -> io::Result<Self> {
        Signals::new([SIGHUP]).map(Self)
    }

    pub fn serve(mut self, view: Arc<View>) -> io::Result<Reloader> {
        let handle = self.0.handle();
        let thread = thread::Builder::new()
            .name("reload".into())
            .spawn(move || {
                for _ in self.0.forever() {
                    match view.reload() {
                        Ok(outcome) => tracing::info!("SIGHUP: {}", outcome.message),
                        Err(refusal) => {
                            tracing::error!(cause = ?refusal.to_string(), "SIGHUP: not reloaded");
                        }
                    }
                }
            })?;
        Ok(Reloader(handle, Some(thread)))
    }
}

impl Drop for Reloader {
    fn drop(&mut self) {
        self.0.close();
        // A panic has been reported already.
        let _ = self.1.take().map(JoinHandle::join);
    }
}
