//! Deals the ports' queues out to the workers.
//!
//! Receive queues go round the workers in turn. A port's transmit queues start at the worker that
//! has its first receive queue, and workers left without one hand their frames to those with one.

use dpdk_ffi::Mbuf;
use rtrb::{Consumer, Producer, RingBuffer};

use super::handoff::{HandoffConsumer, handoff};
use super::outlets::Outlet;
use crate::PortId;
use crate::device::{Queues, Receiver};

/// The most frames of the control core's that wait for one worker.
pub(crate) const OUTBOUND_QUEUE: usize = 1024;

/// What a worker does with a frame of the control core's.
#[derive(Clone, Copy)]
pub(crate) enum Order {
    /// Sends it by this port.
    Send(PortId),
    /// Bridges it as if it had come by this port.
    Inject(PortId),
}

/// All that one worker alone may touch.
pub(crate) struct Share {
    pub(super) receivers: Vec<(PortId, Receiver)>,
    pub(super) outlets: Vec<Outlet>,
    pub(super) takers: Vec<(PortId, HandoffConsumer<Mbuf>)>,
    pub(super) outbound: Consumer<(Order, Mbuf)>,
}

/// The control core's way out.
pub(crate) struct Outbound {
    /// By worker.
    queues: Vec<Producer<(Order, Mbuf)>>,
    /// By port: a worker with a transmit queue of its own there.
    senders: Vec<usize>,
}

impl Outbound {
    /// The worker that must now be woken, or `None` if its queue is full.
    pub fn push(&mut self, order: Order, frame: Mbuf) -> Option<usize> {
        let (Order::Send(port) | Order::Inject(port)) = order;
        let worker = *self.senders.get(port.index())?;
        self.queues[worker]
            .push((order, frame))
            .ok()
            .map(|()| worker)
    }
}

pub(crate) fn deal(ports: Vec<Queues>, workers: usize) -> (Vec<Share>, Outbound) {
    let share = |_| {
        let (producer, outbound) = RingBuffer::new(OUTBOUND_QUEUE);
        let share = Share {
            receivers: Vec::new(),
            outlets: Vec::new(),
            takers: Vec::new(),
            outbound,
        };
        (share, producer)
    };
    let (mut shares, queues): (Vec<_>, Vec<_>) = (0..workers).map(share).unzip();
    let mut senders = Vec::new();
    let mut first = 0;
    for (port, queues) in PortId::all(ports.len()).zip(ports) {
        let nth = move |turn: usize| (first + turn) % workers;
        senders.push(first);
        first = nth(queues.receivers.len());
        for (turn, receiver) in queues.receivers.into_iter().enumerate() {
            shares[nth(turn)].receivers.push((port, receiver));
        }
        let owners = queues.transmitters.len();
        let mut transmitters = queues.transmitters.into_iter();
        for turn in 0..workers {
            let outlet = transmitters.next().map(Outlet::Own).unwrap_or_else(|| {
                let (worker, (giver, taker)) = (nth(turn % owners), handoff());
                shares[worker].takers.push((port, taker));
                Outlet::Through { worker, giver }
            });
            shares[nth(turn)].outlets.push(outlet);
        }
    }
    (shares, Outbound { queues, senders })
}
