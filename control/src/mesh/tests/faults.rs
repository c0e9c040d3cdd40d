//! A worker's finding that a link is dead, which lands when the link is back already.

use swerve_dataplane::counters::Event;
use swerve_dataplane::{Burst, HeapBuffer, Io, Refusal};

use super::*;

/// It loses the worker's report too.
pub struct DeadLinks;

impl Io for DeadLinks {
    type Buffer = HeapBuffer;

    fn transmit(&mut self, _: PortId, _: &mut Burst<HeapBuffer>) -> Result<(), Refusal> {
        Err(Refusal::LinkDown)
    }

    fn punt(&mut self, _: PortId, _: HeapBuffer) -> bool {
        false
    }

    fn report(&mut self, _: Report) -> bool {
        false
    }
}

#[test]
fn a_late_fault_has_the_driver_asked_for_the_links_and_the_port_works_again() {
    for (at, mode) in [(0, PortMode::Core), (1, PortMode::Edge)] {
        let mut net = Net::pair();
        net.run(300);
        assert!(!net.switches[0].0.poll_recheck_links());
        let bridge = net.switches[0].1.clone();
        let mut worker = Pipeline::new(bridge.clone(), 0);
        worker.originate(port(at), HeapBuffer::new(&REQUEST), &mut DeadLinks);
        net.run(1000);
        assert_eq!(bridge.mode(port(at)), PortMode::Down, "no link has changed");

        let switch = &mut net.switches[0].0;
        assert_eq!([(); 2].map(|()| switch.poll_recheck_links()), [true, false]);
        PortId::all(3).for_each(|port| switch.handle_link(net.now, port, true));
        let counters = bridge.counters().of_worker(0);
        for _ in 0..250 {
            // A port listens only while a worker sends its hellos.
            counters[at].event(Event::Originated).add(1);
            net.run(1);
        }
        assert_eq!(bridge.mode(port(at)), mode);
        assert_eq!(net.states(), [Core, Core]);
    }
}
