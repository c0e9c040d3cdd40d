//! A worker: one thread that polls its queues and runs each burst through its pipeline.
//!
//! On DPDK's drivers a round reads the clock once and makes no system call.

mod handoff;
mod hub;
mod outlets;
mod polling;
mod punted;
mod rest;
mod slot;
mod waker;
mod wiring;

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Duration;

use dpdk_ffi::Mbuf;
use rtrb::{Consumer, Producer, RingBuffer};

use super::bridge::Bridge;
use super::pipeline::Pipeline;
use crate::counters::PortCounters;
use crate::device::Receiver;
use crate::feature::mesh;
use crate::port_id::PerPort;
use crate::time::Clock;
use crate::{BURST, Burst, Io, PortId, PortSet, Time};
pub(crate) use handoff::HANDOFF_FRAMES;
use handoff::HandoffConsumer;
pub(crate) use hub::{Hub, WorkerState};
use outlets::Outlets;
use polling::{Pollable, Polling};
pub(crate) use punted::max_punted;
pub use rest::Idle;
pub(crate) use waker::Waker;
pub(crate) use wiring::{Rewiring, Wiring, deal};

/// The most frames of the control core's that wait for one worker.
pub(crate) const OUTBOUND_QUEUE: usize = 1024;

/// What a worker does with a frame of the control core's.
#[derive(Clone, Copy)]
pub(crate) enum Command {
    /// Sends it by this port.
    Send(PortId),
    /// Bridges it as if it had come by this port.
    Inject(PortId),
}

/// The part of a worker that can fail to be made, and the end of its queue of commands.
pub(crate) struct Parts {
    polling: Polling<Receiver>,
    outbound: Consumer<(Command, Mbuf)>,
}

impl Parts {
    pub fn new() -> io::Result<(Self, Producer<(Command, Mbuf)>)> {
        let (producer, outbound) = RingBuffer::new(OUTBOUND_QUEUE);
        Ok((
            Self {
                polling: Polling::new()?,
                outbound,
            },
            producer,
        ))
    }
}

impl Pollable for Receiver {
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.descriptor()
    }
}

pub(crate) struct Worker {
    index: usize,
    pipeline: Pipeline<Mbuf>,
    counters: Arc<[PortCounters]>,
    mesh: Arc<mesh::Shared>,
    polling: Polling<Receiver>,
    consumers: Vec<(PortId, HandoffConsumer<Mbuf>)>,
    outbound: Consumer<(Command, Mbuf)>,
    outlets: Outlets,
}

impl Worker {
    pub fn new(index: usize, parts: Parts, hub: Arc<Hub>, bridge: Arc<Bridge>) -> Self {
        Self {
            index,
            counters: bridge.counters().of_worker(index),
            mesh: bridge.features.mesh.clone(),
            pipeline: Pipeline::new(bridge, index),
            polling: parts.polling,
            consumers: Vec::new(),
            outbound: parts.outbound,
            outlets: Outlets {
                hub,
                worker: index,
                clock: None,
                ports: PerPort::default(),
                has_news: false,
            },
        }
    }

    /// Returns when the hub says to stop.
    pub fn run(mut self, clock: Clock, idle: Idle) {
        self.outlets.clock = Some(clock);
        let hub = self.outlets.hub.clone();
        let state = &hub.workers[self.index];
        let mut frames = Burst::new();
        let mut now = clock.now();
        let mut last_traffic = now;
        while !hub.is_stopping() {
            state.rounds.add(1);
            let started = now;
            if let Some(rewiring) = state.rewirings.pop() {
                state.unwired.push(self.rewire(rewiring));
            }
            let deadline = self.pipeline.tick(now, &mut self.outlets);
            let had_commands = self.send_outbound() | self.run_packet_outs(&hub);
            let had_traffic = self.receive(clock, &mut now, &mut frames) | self.relay(now);
            if std::mem::take(&mut self.outlets.has_news) {
                hub.control.wake();
            }
            now = clock.now();
            if had_traffic {
                last_traffic = now;
            }
            if had_traffic || had_commands {
                state.busy_nanos.add(now.as_nanos() - started.as_nanos());
            } else if let Some(rest) = idle.rest(now - last_traffic, self.polling.is_wakeable()) {
                let asleep = now;
                self.sleep(&state.waker, rest.min(deadline - now));
                now = clock.now();
                state.asleep_nanos.add(now.as_nanos() - asleep.as_nanos());
            }
        }
        self.send_last_words();
    }

    #[inline]
    fn receive(&mut self, clock: Clock, now: &mut Time, frames: &mut Burst<Mbuf>) -> bool {
        self.polling.round(
            *now,
            #[inline(always)]
            |port, receiver| {
                let had_work = receiver.receive(frames, &self.counters[port.index()]);
                if had_work && frames.is_empty() {
                    // A super-frame is next, or all were lost on the way: the queue has not drained.
                    *now = clock.now();
                    self.outlets
                        .offer_whole(&mut self.pipeline, *now, port, receiver);
                    return true;
                }
                if had_work && receiver.descriptor().is_some() {
                    // A system call is where a worker gets preempted, and the pipeline must notice.
                    *now = clock.now();
                }
                self.pipeline.receive(*now, port, frames, &mut self.outlets);
                had_work
            },
        )
    }

    /// Returns the queues that the worker has given up, for another thread to close.
    #[cold]
    fn rewire(&mut self, rewiring: Rewiring) -> Vec<Wiring> {
        self.send_last_words();
        let give_up = |port| {
            let consumers = self.consumers.extract_if(.., |(own, _)| *own == port);
            Wiring {
                port,
                consumers: consumers.map(|(_, consumer)| consumer).collect(),
                receivers: self.polling.remove(port),
                outlet: self.outlets.ports[port].take(),
            }
        };
        let removed = rewiring.remove.iter().map(give_up).collect();
        for wiring in rewiring.add {
            let port = wiring.port;
            if let Some(receiver) = wiring.receivers.first() {
                let takes = matches!(receiver, Receiver::Interface(_));
                self.mesh.set_takes_super_frames(port, takes);
            }
            (wiring.receivers.into_iter()).for_each(|receiver| self.polling.add(port, receiver));
            (self.consumers).extend(wiring.consumers.into_iter().map(|it| (port, it)));
            self.outlets.ports[port] = wiring.outlet;
        }
        removed
    }

    /// Sends all that the control core has queued, before ports close.
    #[cold]
    fn send_last_words(&mut self) {
        for _ in 0..self.outbound.slots().div_ceil(BURST) {
            self.send_outbound();
        }
    }

    /// Sends up to a burst of the control core's frames.
    #[inline]
    fn send_outbound(&mut self) -> bool {
        let worked = !self.outbound.is_empty();
        for (command, frame) in std::iter::from_fn(|| self.outbound.pop().ok()).take(BURST) {
            match command {
                Command::Send(port) => self.pipeline.originate(port, frame, &mut self.outlets),
                Command::Inject(port) => self.pipeline.inject(port, frame, &mut self.outlets),
            }
        }
        worked
    }

    #[inline]
    fn run_packet_outs(&mut self, hub: &Hub) -> bool {
        let allocate = |frame: &[u8]| hub.buffer_for(frame);
        self.index == 0 && self.pipeline.run_packet_outs(allocate, &mut self.outlets)
    }

    /// Sends what other workers have handed over.
    #[inline]
    fn relay(&mut self, now: Time) -> bool {
        let mut worked = false;
        for (port, consumer) in self
            .consumers
            .iter_mut()
            .filter(|(_, consumer)| !consumer.is_empty())
        {
            worked = true;
            let ports = PortSet::only(*port);
            self.pipeline.0.retry_control(ports, &mut self.outlets);
            let given_up = consumer.relay(now, |frames| self.outlets.transmit(*port, frames));
            if given_up > 0 {
                self.outlets.hub.slots[*port].abandon(given_up);
            }
        }
        worked
    }

    #[cold]
    fn sleep(&mut self, waker: &Waker, timeout: Duration) {
        waker.sleep(timeout, self.polling.descriptors());
        self.polling.wake();
    }
}
