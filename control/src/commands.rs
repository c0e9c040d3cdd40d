//! The way by which other threads read and change the protocols: commands for the control core.
//!
//! A command runs between two turns, so it must be short and must not wait. It runs at most once,
//! and never after its sender has been told that it did not.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::AcqRel};
use std::time::Duration;

use crossbeam::channel::{Receiver, Sender, bounded, select};
use swerve_dataplane::Time;

/// More than the connections that the servers allow.
const MAX_COMMANDS: usize = 64;
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
#[error("the control core does not answer: the switch is stopping or overloaded; try again")]
pub(crate) struct ControlSilent;

type Command<S> = Box<dyn FnOnce(&mut S, Time) + Send>;

pub(crate) struct Commands<S> {
    queue: Sender<Command<S>>,
    closed: Receiver<Infallible>,
    patience: Duration,
}

/// The control core's end. Dropping it ends every wait.
pub(crate) struct CommandQueue<S> {
    queue: Receiver<Command<S>>,
    _open: Sender<Infallible>,
}

pub(crate) fn command_queue<S>() -> (Commands<S>, CommandQueue<S>) {
    let ((sender, receiver), (_open, closed)) = (bounded(MAX_COMMANDS), bounded(0));
    (
        Commands {
            queue: sender,
            closed,
            patience: PATIENCE,
        },
        CommandQueue {
            queue: receiver,
            _open,
        },
    )
}

impl<S> Commands<S> {
    /// `wake` must rouse the control core.
    pub fn send<T: Send + 'static>(
        &self,
        command: impl FnOnce(&mut S, Time) -> T + Send + 'static,
        wake: impl FnOnce(),
    ) -> Result<T, ControlSilent> {
        let (reply, outcome) = bounded(1);
        let taken = Arc::new(AtomicBool::new(false));
        let take = move || !taken.swap(true, AcqRel);
        let withdraw = take.clone();
        let command = Box::new(move |switch: &mut S, now| {
            if take() {
                // The sender waits for a command that was taken.
                let _ = reply.try_send(command(switch, now));
            }
        });
        self.queue.try_send(command).map_err(|_| ControlSilent)?;
        wake();
        select! {
            recv(outcome) -> outcome => return outcome.map_err(|_| ControlSilent),
            recv(self.closed) -> _ => {}
            default(self.patience) => {}
        }
        match withdraw() {
            true => Err(ControlSilent),
            false => outcome.recv().map_err(|_| ControlSilent),
        }
    }
}

impl<S> CommandQueue<S> {
    /// Carries out one command without waiting. `None` if there is none.
    pub fn serve(&self, switch: &mut S, now: Time) -> Option<()> {
        self.queue.try_recv().ok()?(switch, now);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_runs_exactly_if_its_sender_is_told_so() {
        let (mut commands, queue) = command_queue::<u32>();
        commands.patience = Duration::from_millis(1);
        let raise = |count: &mut u32, _| {
            *count += 1;
            *count
        };
        let mut count = 0;
        assert!(commands.send(raise, || {}).is_err());
        let serve_all = || while queue.serve(&mut count, Time::ZERO).is_some() {};
        assert_eq!(commands.send(raise, serve_all).unwrap(), 1);
        assert_eq!(count, 1);
    }
}
