//! A worker: one thread that polls its queues and runs each burst through its pipeline.
//!
//! On DPDK's drivers a round reads the clock once and makes no system call.

mod handoff;
mod hub;
mod outlets;
mod punted;
mod rest;
mod waker;
mod wiring;

use std::sync::Arc;
use std::time::Duration;

use dpdk_ffi::{Mbuf, Pool};
use rtrb::Consumer;

use crate::counters::PortCounters;
use crate::device::Receiver;
use crate::time::Clock;
use crate::{BURST, Bridge, Burst, Io, Pipeline, PortId, Time};
pub(crate) use handoff::HANDOFF_FRAMES;
use handoff::HandoffConsumer;
pub(crate) use hub::{Hub, WorkerState};
use outlets::Outlets;
pub(crate) use punted::max_punted;
pub use rest::Idle;
pub(crate) use waker::Waker;
pub(crate) use wiring::{OUTBOUND_QUEUE, Order, Outbound, Share, deal};

pub(crate) struct Worker {
    index: usize,
    pools: Vec<Pool>,
    pipeline: Pipeline<Mbuf>,
    counters: Arc<[PortCounters]>,
    receivers: Vec<(PortId, Receiver)>,
    takers: Vec<(PortId, HandoffConsumer<Mbuf>)>,
    outbound: Consumer<(Order, Mbuf)>,
    outlets: Outlets,
}

impl Worker {
    pub fn new(
        index: usize,
        share: Share,
        hub: Arc<Hub>,
        bridge: Arc<Bridge>,
        pools: Vec<Pool>,
    ) -> Self {
        Self {
            index,
            pools,
            counters: bridge.counters().of_worker(index),
            pipeline: Pipeline::new(bridge, index),
            receivers: share.receivers,
            takers: share.takers,
            outbound: share.outbound,
            outlets: Outlets {
                hub,
                ports: share.outlets,
                has_news: false,
            },
        }
    }

    /// Returns when the hub says to stop.
    pub fn run(mut self, clock: Clock, idle: Idle) {
        let hub = self.outlets.hub.clone();
        let state = &hub.workers[self.index];
        let is_wakeable = self
            .receivers
            .iter()
            .all(|(_, receiver)| receiver.descriptor().is_some());
        let mut frames = Burst::new();
        let mut now = clock.now();
        let mut last_traffic = now;
        while !hub.is_stopping() {
            state.rounds.add(1);
            let started = now;
            let deadline = self.pipeline.tick(now, &mut self.outlets);
            let had_orders = self.send_outbound() | self.run_packet_outs();
            let had_traffic = self.receive(clock, &mut now, &mut frames) | self.relay(now);
            if std::mem::take(&mut self.outlets.has_news) {
                hub.control.ring();
            }
            now = clock.now();
            if had_traffic {
                last_traffic = now;
            }
            if had_traffic || had_orders {
                state.busy_nanos.add(now.as_nanos() - started.as_nanos());
            } else if let Some(rest) = idle.rest(now - last_traffic, is_wakeable) {
                let asleep = now;
                self.sleep(&state.bell, rest.min(deadline - now));
                now = clock.now();
                state.asleep_nanos.add(now.as_nanos() - asleep.as_nanos());
            }
        }
    }

    #[inline]
    fn receive(&mut self, clock: Clock, now: &mut Time, frames: &mut Burst<Mbuf>) -> bool {
        let mut worked = false;
        for (port, receiver) in &mut self.receivers {
            let had_work = receiver.receive(frames, &self.counters[port.index()]);
            worked |= had_work;
            if had_work && frames.is_empty() {
                // All were lost on the way, which does not mean that the queue has drained.
                continue;
            }
            if had_work && receiver.descriptor().is_some() {
                // A system call is where a worker gets preempted, and the pipeline must notice.
                *now = clock.now();
            }
            self.pipeline
                .receive(*now, *port, frames, &mut self.outlets);
        }
        worked
    }

    /// Sends up to a burst of the control core's frames.
    #[inline]
    fn send_outbound(&mut self) -> bool {
        let worked = !self.outbound.is_empty();
        for (order, frame) in std::iter::from_fn(|| self.outbound.pop().ok()).take(BURST) {
            match order {
                Order::Send(port) => self.pipeline.originate(port, frame, &mut self.outlets),
                Order::Inject(port) => self.pipeline.inject(port, frame, &mut self.outlets),
            }
        }
        worked
    }

    #[inline]
    fn run_packet_outs(&mut self) -> bool {
        let allocate = |frame: &[u8]| self.pools.iter().find_map(|pool| pool.copy_of(frame));
        self.index == 0 && self.pipeline.run_packet_outs(allocate, &mut self.outlets)
    }

    /// Sends what other workers have handed over.
    #[inline]
    fn relay(&mut self, now: Time) -> bool {
        let mut worked = false;
        for (port, taker) in self
            .takers
            .iter_mut()
            .filter(|(_, taker)| !taker.is_empty())
        {
            worked = true;
            let ports = [*port].into_iter().collect();
            self.pipeline.retry_control(ports, &mut self.outlets);
            let given_up = taker.relay(now, |frames| self.outlets.transmit(*port, frames));
            if given_up > 0 {
                self.outlets.hub.ports[port.index()].abandon(given_up);
            }
        }
        worked
    }

    #[cold]
    fn sleep(&self, bell: &Waker, timeout: Duration) {
        let descriptors = self
            .receivers
            .iter()
            .filter_map(|(_, receiver)| receiver.descriptor());
        bell.sleep(timeout, descriptors);
    }
}
