//! Settings that change under a running worker.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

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
        Arc::new(Bridge::new(settings(1), size).unwrap()),
        AtomicBool::new(false),
    );
    PortId::all(MAX_PORTS).for_each(|port| bridge.set_mode(port, PortMode::Edge));
    let mut pipeline = Pipeline::<HeapBuffer>::new(bridge.clone(), 0).0;
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (1..255).for_each(|change| bridge.set_settings(settings(1 + change % 2)));
            done.store(true, SeqCst);
        });
        loop {
            let is_last = done.load(SeqCst);
            pipeline.renew_view();
            for port in pipeline
                .view
                .ports
                .iter()
                .filter(|port| port.mode.forwards())
            {
                let generation = (port.epoch.0 >> 12) as u16;
                assert_eq!(port.untagged, Vlan::new(2 - generation % 2));
            }
            if is_last {
                break;
            }
        }
    });
    assert_eq!(pipeline.view.edge.len(), MAX_PORTS);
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

fn in_vlan(vlan: u16, source: u8, destination: MacAddress) -> Vec<u8> {
    tagged(mac(source), destination, Some(vlan), &[0])
}

/// Hosts 1 and 2 are on ports 0 and 1, in VLANs 10 and 20. The table takes many steps to sweep.
fn trunks() -> Rig {
    let mut rig = Rig::with("eee", 100_000, |settings| {
        settings.ports.fill(vlan_port(None, &[10, 20]))
    });
    for (vlan, port) in [(10, 0), (10, 1), (20, 0), (20, 1)] {
        rig.feed(port, &[&in_vlan(vlan, port + 1, ALL)]);
    }
    rig.wait(600);
    rig
}

#[test]
fn a_vlan_that_leaves_a_trunk_stops_at_once_and_for_good_and_the_others_keep_their_routes() {
    let mut rig = trunks();
    rig.change(|settings| settings.ports[1] = vlan_port(None, &[10, 30]));
    for millis in [0, 1, 5, 100, 1000] {
        rig.wait(millis);
        assert_eq!(rig.ports_for(0, &in_vlan(10, 1, mac(2))), [1]);
        assert_eq!(rig.ports_for(1, &in_vlan(10, 2, mac(1))), [0]);
        assert_eq!(rig.ports_for(0, &in_vlan(20, 1, mac(2))), [2]);
        assert_eq!(rig.ports_for(1, &in_vlan(20, 2, mac(1))), []);
        assert_eq!(rig.bridge.entries(rig.now).count(), 3);
    }
    assert_eq!(rig.bridge.addresses_on(PortId(1)), 1);

    rig.change(|settings| settings.ports[1] = vlan_port(None, &[10, 20]));
    assert_eq!(rig.ports_for(0, &in_vlan(20, 1, mac(2))), [1, 2]);
    assert_eq!(rig.ports_for(1, &in_vlan(20, 2, mac(1))), [0]);
    assert_eq!(rig.ports_for(0, &in_vlan(20, 1, mac(2))), [1]);
}

#[test]
fn a_vlans_flush_outlasts_a_worker_that_still_learns_by_the_old_settings() {
    let mut rig = trunks();
    rig.change(|settings| settings.ports[1] = vlan_port(None, &[10]));
    // The worker is in the middle of a burst for all this time.
    for step in 0..1000 {
        rig.sweeper
            .run(&rig.bridge, rig.now + Duration::from_millis(step) / 5);
    }
    let mut late = Burst::from_iter([HeapBuffer::new(&in_vlan(20, 3, ALL))]);
    rig.pipeline.0.counters[1].rx_frames.add(1);
    rig.pipeline.0.decide(PortId(1), &mut late, &mut rig.wires);
    rig.wait(1000);
    assert_eq!(rig.ports_for(0, &in_vlan(20, 1, mac(3))), [2]);
}

#[test]
fn a_slots_next_port_inherits_no_route_and_no_count() {
    let mut rig = Rig::new("ee");
    rig.introduce(&[(1, 0), (2, 1)]);
    let last = MAX_PORTS as u8 - 1;
    for round in 0..600 {
        rig.change(|settings| {
            settings.ports.resize(MAX_PORTS, PortSettings::vacant());
            settings.ports[usize::from(last)] = PortSettings::default();
        });
        assert_eq!(rig.bridge.mode(PortId(last)), PortMode::Down);
        assert_eq!(
            rig.bridge
                .counters()
                .sum(PortId(last), |port| &port.rx_frames),
            0
        );
        rig.bridge.set_mode(PortId(last), PortMode::Edge);
        assert_eq!(rig.ports_for(0, &frame(1, mac(3), round as u8)), [1, last]);
        assert_eq!(rig.ports_for(last, &frame(3, ALL, 0)), [0, 1]);
        assert_eq!(
            rig.ports_for(1, &frame(3, ALL, 0)),
            [],
            "locked to the last port"
        );
        assert_eq!(rig.ports_for(0, &frame(1, mac(3), 0)), [last]);

        rig.change(|settings| settings.ports.truncate(2));
        assert_eq!(rig.ports_for(0, &frame(1, mac(2), 0)), [1]);
        assert_eq!(rig.ports_for(0, &frame(1, mac(3), 0)), [1]);
        rig.wait(1);
    }
}

#[test]
fn a_worker_that_finds_a_link_dead_tells_the_control_core_whatever_that_does_meanwhile() {
    let mut rig = Rig::new("eee");
    rig.wires.refusing = Some((PortId(1), Refusal::LinkDown));
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 0)), [2]);
    assert_eq!(rig.bridge.mode(PortId(1)), PortMode::Down);
    rig.wires.refusing = None;
    rig.bridge.set_mode(PortId(1), PortMode::Edge);
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 1)), [1, 2]);
    assert_eq!(rig.bridge.take_link_faults(), PortSet::only(PortId(1)));
    assert_eq!(rig.bridge.take_link_faults(), PortSet::EMPTY);
}

#[test]
fn a_port_that_keeps_flushing_does_not_prolong_a_vlans_flush_on_another() {
    let mut rig = trunks();
    rig.bridge
        .flush_vlans(PortId(1), &Vlan::new(20).into_iter().collect());
    for _ in 0..50 {
        rig.bridge.flush(PortId(2));
        rig.wait(1);
    }
    assert_eq!(rig.ports_for(1, &in_vlan(20, 2, mac(1))), [0]);
    assert_eq!(rig.ports_for(0, &in_vlan(20, 1, mac(2))), [1]);
}
