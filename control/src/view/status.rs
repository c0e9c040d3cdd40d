//! The way by which other threads ask the control core for the protocols' state.

use std::convert::Infallible;
use std::time::Duration;

use crossbeam::channel::{Receiver, Sender, bounded, select};

use crate::SwitchStatus;

/// More than the connections that the servers allow.
const MAX_QUERIES: usize = 64;
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
#[error("the control core does not answer: the switch is stopping or overloaded; try again")]
pub(crate) struct ControlSilent;

pub(crate) struct StatusAsker {
    queries: Sender<Sender<SwitchStatus>>,
    closed: Receiver<Infallible>,
}

/// The control core's end. Dropping it ends every wait.
pub(crate) struct StatusDesk {
    queries: Receiver<Sender<SwitchStatus>>,
    _open: Sender<Infallible>,
}

pub(crate) fn status_channel() -> (StatusAsker, StatusDesk) {
    let ((sender, receiver), (_open, closed)) = (bounded(MAX_QUERIES), bounded(0));
    (
        StatusAsker {
            queries: sender,
            closed,
        },
        StatusDesk {
            queries: receiver,
            _open,
        },
    )
}

impl StatusAsker {
    /// `wake` must rouse the control core.
    pub(super) fn ask(&self, wake: impl FnOnce()) -> Result<SwitchStatus, ControlSilent> {
        let (query, answer) = bounded(1);
        self.queries.try_send(query).map_err(|_| ControlSilent)?;
        wake();
        select! {
            recv(answer) -> status => status.map_err(|_| ControlSilent),
            recv(self.closed) -> _ => Err(ControlSilent),
            default(PATIENCE) => Err(ControlSilent),
        }
    }
}

impl StatusDesk {
    /// Answers one query without waiting. `None` if there is none.
    pub fn answer(&self, status: impl FnOnce() -> SwitchStatus) -> Option<()> {
        // Sending fails only if the asker has given up.
        let _ = self.queries.try_recv().ok()?.try_send(status());
        Some(())
    }
}
