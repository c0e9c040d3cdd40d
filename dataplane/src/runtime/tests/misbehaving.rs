//! A host that floods or forges, and the others that must not notice.

use super::*;

fn made_up(number: u16) -> MacAddress {
    let [high, low] = number.to_be_bytes();
    MacAddress([2, 0xaa, 0, 0, high, low])
}

impl Rig {
    fn originate(&mut self, port: u8, frame: &[u8]) -> Sent {
        let frame = HeapBuffer::new(frame);
        (self.pipeline).originate(PortId(port), frame, &mut self.wires);
        self.take_sent()
    }
}

#[test]
fn made_up_sources_evict_nobody_however_long_they_keep_the_table_full() {
    let mut rig = Rig::with("eec", 64, |_| {});
    rig.introduce(&[(1, 1), (2, 2)]);
    for number in 0..4000 {
        rig.feed(0, &[&tagged(made_up(number), ALL, None, &[])]);
        rig.wait(1);
        assert_eq!([1, 2].map(|host| rig.port_of(host)), [Some(1), Some(2)]);
    }
    assert_eq!(rig.events(Event::Refused), 4000 - 62);
    assert_eq!(rig.ports_for(1, &frame(1, mac(2), 0)), [2]);
    assert_eq!(rig.ports_for(2, &frame(2, ALL, 1)), [0, 1]);
}

#[test]
fn a_scan_of_unknown_destinations_leaves_room_for_another_ports_repair() {
    let mut rig = Rig::new("eec");
    rig.introduce(&[(1, 0), (2, 1)]);
    let scan = |rig: &mut Rig, numbers: std::ops::Range<u16>| {
        let before = rig.events(Event::Held);
        for number in numbers {
            rig.feed(0, &[&frame(1, made_up(number), 0)]);
            rig.wait(1);
        }
        rig.events(Event::Held) - before
    };
    assert_eq!(scan(&mut rig, 0..1500), 512);
    let waiting = frame(2, mac(3), 0);
    assert_eq!(rig.feed(1, &[&waiting]), []);
    rig.bridge.install(host(3), PortId(2), rig.now).unwrap();
    assert_eq!(rig.wait(0), [(2, waiting)]);
    rig.wait(4000);
    assert_eq!(scan(&mut rig, 2000..2600), 512);
}

#[test]
fn a_scan_in_a_static_hosts_name_is_charged_to_the_port_that_it_comes_by() {
    for ports in ["eec", "rec", "cec"] {
        let mut rig = Rig::with(ports, 1024, |settings| {
            settings.ports[0].storm_limit = Some(40);
            settings.mesh.repair_rate = 40;
        });
        rig.bridge.add_static(host(9), PortId(1)).unwrap();
        // This takes the host's lock, which lets the rest in.
        rig.feed(0, &[&frame(9, ALL, 0)]);
        for number in 0..100 {
            rig.feed(0, &[&frame(9, MacAddress::default(), number)]);
        }
        assert_eq!(rig.drops(DropReason::Storm), 91, "{ports}");
        for number in 0..100 {
            rig.feed(0, &[&frame(9, made_up(number), 0)]);
        }
        let held = rig.events(Event::Held);
        assert_eq!(rig.feed(1, &[&frame(9, mac(3), 0)]), []);
        assert_eq!(rig.events(Event::Held), held + 1, "{ports}");
    }
}

#[test]
fn a_frame_that_comes_back_is_charged_to_its_hosts_port() {
    let mut rig = Rig::with("ec", 1024, |settings| {
        settings.ports[0].storm_limit = Some(4)
    });
    rig.introduce(&[(1, 0), (2, 1)]);
    for number in 0..5 {
        assert_eq!(rig.feed(1, &[&frame(1, mac(2), number)]), []);
    }
    assert_eq!(rig.wait(210).len(), 1);
    assert_eq!(rig.drops(DropReason::Storm), 4);
}

#[test]
fn unfound_unicast_in_a_static_hosts_name_does_not_shut_it_out() {
    let mut rig = Rig::new("eec");
    rig.bridge.add_static(host(9), PortId(2)).unwrap();
    assert_eq!(rig.ports_for(0, &frame(9, MacAddress::default(), 0)), []);
    assert_eq!(rig.drops(DropReason::Spoofed), 1);
    assert_eq!(rig.ports_for(2, &frame(9, ALL, 1)), [0, 1]);
}

#[test]
fn floods_in_a_static_hosts_name_do_not_shut_it_out() {
    for (home, forger) in [(1, 0), (1, 2), (2, 0), (3, 0)] {
        let mut rig = Rig::new("eecr");
        rig.bridge.add_static(host(9), PortId(home)).unwrap();
        rig.feed(forger, &[&frame(9, ALL, 0)]);
        assert_eq!(rig.drops(DropReason::Spoofed), u64::from(home != 1));
        let others: Vec<_> = (0..4).filter(|port| *port != home).collect();
        assert_eq!(rig.ports_for(home, &frame(9, ALL, 1)), others);
        assert_eq!(rig.ports_for(forger, &frame(9, ALL, 1)), []);
    }
}

#[test]
fn no_tags_get_a_hosts_control_frame_to_the_next_switch() {
    let mesh = MeshSettings::default();
    let kinds = [
        (mesh.group, mesh.ether_type),
        (mac(1), mesh.ether_type),
        (MacAddress::NEAREST_BRIDGE, frame::ETHER_TYPE_LLDP),
    ];
    let mut rig = Rig::with("eccr", 64, |settings| {
        settings.ports[0] = vlan_port(Some(1), &[10]);
        settings.ports[2] = vlan_port(Some(10), &[1]);
    });
    assert_eq!(rig.feed(0, &[&frame(1, ALL, 0)]).len(), 3);
    for (destination, ether_type) in kinds {
        for tags in [&[][..], &[0], &[1], &[10], &[0, 0], &[1, 1], &[10, 0, 1]] {
            let mut forged = [destination.0, mac(1).0].concat();
            forged.extend(tags.iter().flat_map(|id| [0x81, 0, 0, *id]));
            forged.extend(ether_type.to_be_bytes().into_iter().chain([0; 46]));
            assert_eq!(rig.feed(0, &[&forged]), [], "{destination} {tags:?}");
        }
    }
    assert_eq!(rig.wait(1000), []);
}

#[test]
fn control_frames_take_a_full_ports_next_room_ahead_of_data() {
    let mut rig = Rig::new("ec");
    rig.introduce(&[(1, 0), (2, 1)]);
    let (data, hellos) = (frame(1, mac(2), 0), [1, 2].map(|it| frame(7, ALL, it)));
    rig.wires.refusing = Some((PortId(1), Refusal::Full));
    for hello in &hellos {
        assert_eq!(rig.originate(1, hello), []);
        assert_eq!(rig.feed(0, &[&data]), []);
        assert_eq!(rig.wait(4), []);
    }
    rig.wires.refusing = None;
    let [first, second] = hellos;
    assert_eq!(rig.feed(0, &[&data]), [(1, first), (1, second), (1, data)]);
    assert_eq!(rig.drops(DropReason::TxFull), 2);
}

#[test]
fn keepalives_take_a_full_spans_next_room_in_order_and_ahead_of_transit() {
    let mut rig = Rig::with("rre", 64, |settings| {
        settings.rings.push(rpr::RingSettings {
            west: PortId(0),
            east: PortId(1),
            bridging: rpr::Bridging::Enhanced,
            client_capacity: 64,
            fnt_count: 1,
            fnt_interval: None,
            fnt_jitter: false,
            learning_frames: false,
        });
    });
    let eastward = |kind, source, ttl| rpr::Header::new(kind, source, rpr::Ringlet::East, ttl);
    let [first, second] = [1, 2].map(|it| eastward(rpr::Kind::Keepalive, SWITCH, 1).frame(&[it]));
    let transit = |ttl| {
        let header = eastward(rpr::Kind::Data, mac(8), 9).to(mac(9));
        rpr::Header { ttl, ..header }.frame(&frame(1, mac(2), 0))
    };
    // Room comes just after the first has been offered again.
    rig.wires.full_for = 2;
    assert_eq!(rig.originate(1, &first), []);
    assert_eq!(rig.originate(1, &second), []);
    let sent = rig.feed(0, &[&transit(9)]);
    assert_eq!(sent, [(1, first), (1, second), (1, transit(8))]);
}

#[test]
fn few_control_frames_wait_for_a_port_and_none_for_long() {
    let mut rig = Rig::new("ec");
    rig.wires.refusing = Some((PortId(1), Refusal::Full));
    for number in 0..40 {
        rig.originate(1, &frame(7, ALL, number));
    }
    assert_eq!(rig.drops(DropReason::TxFull), 8);
    rig.wait(10);
    assert_eq!(rig.drops(DropReason::TxFull), 40);
    rig.originate(1, &frame(7, ALL, 0));
    rig.wires.refusing = Some((PortId(1), Refusal::LinkDown));
    rig.wait(1);
    assert_eq!(rig.drops(DropReason::LinkDown), 1);
    rig.wires.refusing = None;
    assert_eq!(rig.wait(10), []);
}
