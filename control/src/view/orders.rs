//! The way by which other threads read and change the protocols: orders for the control core.
//!
//! An order runs between two turns, so it must be short and must not wait. It runs at most once,
//! and never after its giver has been told that it did not.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::AcqRel};
use std::time::Duration;

use crossbeam::channel::{Receiver, Sender, bounded, select};
use swerve_dataplane::Time;

use crate::Switch;

/// More than the connections that the servers allow.
const MAX_ORDERS: usize = 64;
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
#[error("the control core does not answer: the switch is stopping or overloaded; try again")]
pub(crate) struct ControlSilent;

type Order<S> = Box<dyn FnOnce(&mut S, Time) + Send>;

pub(crate) struct Orders<S = Switch> {
    queue: Sender<Order<S>>,
    closed: Receiver<Infallible>,
    patience: Duration,
}

/// The control core's end. Dropping it ends every wait.
pub(crate) struct Desk<S = Switch> {
    queue: Receiver<Order<S>>,
    _open: Sender<Infallible>,
}

pub(crate) fn order_channel<S>() -> (Orders<S>, Desk<S>) {
    let ((sender, receiver), (_open, closed)) = (bounded(MAX_ORDERS), bounded(0));
    (
        Orders {
            queue: sender,
            closed,
            patience: PATIENCE,
        },
        Desk {
            queue: receiver,
            _open,
        },
    )
}

impl<S> Orders<S> {
    /// `wake` must rouse the control core.
    pub fn give<T: Send + 'static>(
        &self,
        order: impl FnOnce(&mut S, Time) -> T + Send + 'static,
        wake: impl FnOnce(),
    ) -> Result<T, ControlSilent> {
        let (reply, outcome) = bounded(1);
        let taken = Arc::new(AtomicBool::new(false));
        let take = move || !taken.swap(true, AcqRel);
        let withdraw = take.clone();
        let order = Box::new(move |switch: &mut S, now| {
            if take() {
                // The giver waits for an order that was taken.
                let _ = reply.try_send(order(switch, now));
            }
        });
        self.queue.try_send(order).map_err(|_| ControlSilent)?;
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

impl<S> Desk<S> {
    /// Carries out one order without waiting. `None` if there is none.
    pub fn serve(&self, switch: &mut S, now: Time) -> Option<()> {
        self.queue.try_recv().ok()?(switch, now);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_order_runs_exactly_if_its_giver_is_told_so() {
        let (mut orders, desk) = order_channel::<u32>();
        orders.patience = Duration::from_millis(1);
        let raise = |count: &mut u32, _| {
            *count += 1;
            *count
        };
        let mut count = 0;
        assert!(orders.give(raise, || {}).is_err());
        let serve_all = || while desk.serve(&mut count, Time::ZERO).is_some() {};
        assert_eq!(orders.give(raise, serve_all).unwrap(), 1);
        assert_eq!(count, 1);
    }
}
