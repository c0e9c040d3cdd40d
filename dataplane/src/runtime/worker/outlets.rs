//! Everywhere that one worker's frames and reports can go: the pipeline's [`Io`].

use std::sync::Arc;

use dpdk_ffi::{Link, Mbuf};

use super::hub::Hub;
use super::wiring::Outlet;
use crate::device::{Receiver, Transmitter};
use crate::port_id::PerPort;
use crate::runtime::pipeline::Pipeline;
use crate::time::Clock;
use crate::{Burst, Io, PortId, Refusal, Report, SuperFrame, Time};

pub(super) struct Outlets {
    pub hub: Arc<Hub>,
    pub worker: usize,
    /// Once the worker runs.
    pub clock: Option<Clock>,
    pub ports: PerPort<Option<Outlet>>,
    /// Whether the control core has been given something since it was last woken.
    pub has_news: bool,
}

impl Outlets {
    /// Offers the pipeline the super-frames at which the port's receiver has stopped, if it has.
    pub fn offer_whole(
        &mut self,
        pipeline: &mut Pipeline<Mbuf>,
        now: Time,
        port: PortId,
        receiver: &mut Receiver,
    ) {
        if let Receiver::Interface(receiver) = receiver {
            let counters = pipeline.0.counters.clone();
            receiver.offer_whole(&counters[port.index()], |frame| {
                pipeline.receive_whole(now, port, frame, self)
            });
        }
    }
}

impl Io for Outlets {
    type Buffer = Mbuf;

    #[inline]
    fn transmit(&mut self, port: PortId, frames: &mut Burst<Mbuf>) -> Result<(), Refusal> {
        let slot = &self.hub.slots[port];
        // A NIC would keep these in its ring, and send them when the link returns.
        if slot.link() == Link::Down {
            return Err(Refusal::LinkDown);
        }
        let outcome = match &mut self.ports[port] {
            None => return Err(Refusal::LinkDown),
            Some(Outlet::Own(transmitter)) => transmitter.transmit(frames),
            Some(Outlet::Through { worker, producer }) => {
                let outcome = producer.push(frames);
                self.hub.workers[*worker].waker.wake();
                outcome
            }
        };
        if outcome == Err(Refusal::LinkDown) && slot.set_link(Link::Down) {
            self.hub.announce_link_change();
        }
        outcome
    }

    fn transmit_whole(&mut self, port: PortId, frame: SuperFrame) -> bool {
        match &mut self.ports[port] {
            Some(Outlet::Own(Transmitter::Interface(transmitter))) => {
                self.hub.slots[port].link() != Link::Down && transmitter.transmit_whole(frame)
            }
            _ => false,
        }
    }

    fn now(&self) -> Option<Time> {
        self.clock.map(|clock| clock.now())
    }

    fn punt(&mut self, port: PortId, frame: Mbuf) -> bool {
        self.has_news = true;
        self.hub.punted.push(self.worker, port, frame)
    }

    fn divert(&mut self, port: PortId, frame: Mbuf) -> bool {
        self.has_news = true;
        self.hub.diverted.push(self.worker, port, frame)
    }

    fn report(&mut self, report: Report) -> bool {
        self.has_news = true;
        self.hub.reports.push(self.worker, report)
    }
}
