//! Everywhere that one worker's frames and reports can go: the pipeline's [`Io`].

use std::sync::Arc;

use dpdk_ffi::{Link, Mbuf};

use super::Hub;
use super::handoff::HandoffProducer;
use crate::device::Transmitter;
use crate::{Burst, Io, PortId, Refusal, Report};

pub(super) enum Outlet {
    Own(Transmitter),
    Through {
        worker: usize,
        giver: HandoffProducer<Mbuf>,
    },
}

pub(super) struct Outlets {
    pub hub: Arc<Hub>,
    /// By port index.
    pub ports: Vec<Outlet>,
    /// Whether the control core has been given something since it was last rung.
    pub has_news: bool,
}

impl Io for Outlets {
    type Buffer = Mbuf;

    #[inline]
    fn transmit(&mut self, port: PortId, frames: &mut Burst<Mbuf>) -> Result<(), Refusal> {
        let state = &self.hub.ports[port.index()];
        // A NIC would keep these in its ring, and send them when the link returns.
        if state.link() == Link::Down {
            return Err(Refusal::LinkDown);
        }
        let outcome = match &mut self.ports[port.index()] {
            Outlet::Own(transmitter) => transmitter.transmit(frames),
            Outlet::Through { worker, giver } => {
                let outcome = giver.give(frames);
                self.hub.workers[*worker].bell.ring();
                outcome
            }
        };
        if outcome == Err(Refusal::LinkDown) && state.mark_down() {
            self.hub.announce_link_change();
        }
        outcome
    }

    fn punt(&mut self, port: PortId, frame: Mbuf) -> bool {
        self.has_news = true;
        self.hub.punted.push(port, frame)
    }

    fn divert(&mut self, port: PortId, frame: Mbuf) -> bool {
        self.has_news = true;
        self.hub.diverted[port.index()].push(frame).is_ok()
    }

    fn report(&mut self, report: Report) -> bool {
        self.has_news = true;
        self.hub.reports.push(report).is_ok()
    }
}
