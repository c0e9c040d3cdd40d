//! Settings that change under a running worker.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::super::view::View;
use super::*;

/// Each change takes the next generation, so an odd one belongs with VLAN 1 and an even one with 2.
#[test]
fn a_view_never_pairs_a_generation_with_the_vlans_of_another() {
    let settings = |vlan| Settings::new(SWITCH, vec![vlan_port(Some(vlan), &[]); MAX_PORTS]);
    let size = BridgeSize {
        capacity: 64,
        workers: 1,
        seed: 1,
        hugepages: false,
    };
    let (bridge, done) = (
        Bridge::new(settings(1), size).unwrap(),
        AtomicBool::new(false),
    );
    PortId::all(MAX_PORTS).for_each(|port| bridge.set_mode(port, PortMode::Edge));
    let mut view = View::new(&bridge, 0);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (1..1000).for_each(|change| bridge.set_settings(settings(1 + change % 2)));
            done.store(true, SeqCst);
        });
        loop {
            let is_last = done.load(SeqCst);
            view.renew(&bridge);
            for port in view.ports.iter().filter(|port| port.mode.forwards()) {
                let generation = (port.tag.0 >> 10) as u16;
                assert_eq!(port.untagged, Vlan::new(2 - generation % 2));
            }
            if is_last {
                break;
            }
        }
    });
    assert_eq!(view.edge.len(), MAX_PORTS);
}

#[test]
fn a_frame_that_waited_through_a_flush_of_its_port_is_not_flooded_back_to_its_sender() {
    let mut rig = Rig::new("eec");
    rig.introduce(&[(1, 0), (2, 2)]);
    assert_eq!(rig.ports_for(2, &frame(1, mac(2), 0)), []);
    rig.wait(100);
    rig.bridge.flush(PortId(0));
    assert_eq!(Vec::from_iter(rig.wait(110).iter().map(|it| it.0)), [1, 2]);
}
