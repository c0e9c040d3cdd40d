//! Deals a device's queues out to the workers.
//!
//! Its receive queues go round the workers in turn, from the one that has the fewest. Its transmit
//! queues start there too, and workers left without one hand their frames to those with one.

use dpdk_ffi::Mbuf;

use super::handoff::{HandoffConsumer, HandoffProducer, handoff};
use crate::device::{Queues, Receiver, Transmitter};
use crate::{PortId, PortSet};

pub(crate) enum Outlet {
    Own(Transmitter),
    Through {
        worker: usize,
        producer: HandoffProducer<Mbuf>,
    },
}

/// One worker's share of one device.
pub(crate) struct Wiring {
    pub port: PortId,
    pub receivers: Vec<Receiver>,
    pub(super) outlet: Option<Outlet>,
    pub(super) consumers: Vec<HandoffConsumer<Mbuf>>,
}

/// A change to what one worker polls.
pub(crate) struct Rewiring {
    pub remove: PortSet,
    pub add: Vec<Wiring>,
}

/// A share for each of so many workers. The `first` has a transmit queue of its own.
pub(crate) fn deal(port: PortId, queues: Queues, first: usize, workers: usize) -> Vec<Wiring> {
    let share = |_| Wiring {
        port,
        receivers: Vec::new(),
        outlet: None,
        consumers: Vec::new(),
    };
    let mut shares: Vec<_> = (0..workers).map(share).collect();
    let nth = |turn: usize| (first + turn) % workers;
    for (turn, receiver) in queues.receivers.into_iter().enumerate() {
        shares[nth(turn)].receivers.push(receiver);
    }
    let owners = queues.transmitters.len();
    let mut transmitters = queues.transmitters.into_iter();
    for turn in 0..workers {
        let outlet = transmitters.next().map(Outlet::Own).unwrap_or_else(|| {
            let (worker, (producer, consumer)) = (nth(turn % owners), handoff());
            shares[worker].consumers.push(consumer);
            Outlet::Through { worker, producer }
        });
        shares[nth(turn)].outlet = Some(outlet);
    }
    shares
}
