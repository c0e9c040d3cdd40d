use super::*;

#[test]
fn unknown_unicast_is_flooded_until_its_host_speaks() {
    let mut rig = Rig::new("eee");
    assert_eq!(rig.ports_for(0, &frame(1, mac(2), 0)), [1, 2]);
    assert_eq!(rig.ports_for(2, &frame(2, SWITCH, 0)), []);
    assert_eq!(rig.ports_for(0, &frame(1, mac(2), 1)), [2]);
    assert_eq!(rig.ports_for(2, &frame(3, mac(2), 0)), []);
    assert_eq!(
        [DropReason::ForSwitch, DropReason::SamePort].map(|reason| rig.drops(reason)),
        [1, 1]
    );
}

#[test]
fn each_bad_frame_has_its_own_counter_and_teaches_nothing() {
    let link_local = MacAddress([1, 0x80, 0xc2, 0, 0, 0x0e]);
    for (bad, reason) in [
        (frame(1, ALL, 0)[..13].to_vec(), DropReason::Runt),
        (
            tagged(mac(1), ALL, Some(1), &[])[..17].to_vec(),
            DropReason::Runt,
        ),
        (tagged(ALL, mac(2), None, &[]), DropReason::BadSource),
        (
            tagged(MacAddress::default(), ALL, None, &[]),
            DropReason::BadSource,
        ),
        (tagged(mac(1), ALL, Some(2), &[]), DropReason::VlanFilter),
        (tagged(mac(1), ALL, Some(4095), &[]), DropReason::VlanFilter),
        (tagged(mac(1), ALL, None, &[0; 1501]), DropReason::Oversize),
        (frame(1, link_local, 0), DropReason::LinkLocal),
        (
            tagged(mac(1), MeshSettings::default().group, Some(1), &[]),
            DropReason::LinkLocal,
        ),
    ] {
        let mut rig = Rig::new("ee");
        assert_eq!(rig.ports_for(0, &bad), []);
        assert_eq!(
            (rig.drops(reason), rig.bridge.occupancy()),
            (1, 0),
            "{reason:?}"
        );
    }
}

#[test]
fn bpdus_and_bare_headers_pass() {
    let mut rig = Rig::new("ee");
    assert_eq!(
        rig.ports_for(0, &frame(1, MacAddress::BRIDGE_GROUP, 0)),
        [1]
    );
    assert_eq!(rig.ports_for(1, &frame(2, mac(1), 0)[..14]), [0]);
}

fn vlan_rig() -> Rig {
    let ports = [
        (Some(10), &[][..]),
        (Some(20), &[]),
        (None, &[10, 20]),
        (Some(10), &[20]),
    ];
    Rig::with("eeee", 1024, |settings| {
        settings.ports = ports
            .map(|(untagged, tagged)| vlan_port(untagged, tagged))
            .into()
    })
}

#[test]
fn each_port_gets_its_own_form_and_priority_stays() {
    let mut rig = vlan_rig();
    let form = |source, destination, tag| tagged(mac(source), destination, tag, b"x");
    let [bare, in_ten] = [None, Some(10)].map(|tag| form(1, ALL, tag));
    assert_eq!(rig.feed(0, &[&bare]), [(2, in_ten), (3, bare)]);
    // Twice each, for the slow path and the fast one.
    for _ in 0..2 {
        assert_eq!(
            rig.feed(2, &[&form(2, mac(1), Some(0xb00a))]),
            [(0, form(2, mac(1), None))]
        );
        assert_eq!(
            rig.feed(0, &[&form(1, mac(2), None)]),
            [(2, form(1, mac(2), Some(10)))]
        );
        assert_eq!(
            rig.feed(0, &[&form(1, mac(2), Some(0xb000))]),
            [(2, form(1, mac(2), Some(0xb00a)))]
        );
        assert_eq!(rig.feed(2, &[&form(2, mac(1), None)]), []);
    }
    let in_twenty = form(2, mac(1), Some(0xb014));
    assert_eq!(
        rig.feed(2, &[&in_twenty]),
        [(1, form(2, mac(1), None)), (3, in_twenty)]
    );
}

#[test]
fn an_inner_tag_cannot_choose_a_vlan_on_a_trunk() {
    let mut rig = vlan_rig();
    rig.feed(3, &[&frame(3, ALL, 0)]);
    for destination in [ALL, mac(3), mac(3)] {
        let mut double = tagged(mac(1), destination, Some(10), &[0, 20, 0x88, 0xb6]);
        double[16..18].copy_from_slice(&[0x81, 0]);
        assert!(rig.feed(0, &[&double]).contains(&(3, double)));
    }
}

#[test]
fn a_frame_too_large_for_one_port_still_leaves_by_the_others() {
    let mut rig = Rig::with("eee", 1024, |settings| {
        settings.ports[..2]
            .iter_mut()
            .for_each(|port| port.mtu = 9000)
    });
    rig.introduce(&[(1, 0), (2, 1), (3, 2)]);
    for (destination, size, ports) in [
        (ALL, 9000, &[1][..]),
        (mac(2), 9000, &[1]),
        (mac(2), 9001, &[]),
        (mac(3), 1501, &[]),
        (mac(3), 1500, &[2]),
    ] {
        assert_eq!(
            rig.ports_for(0, &tagged(mac(1), destination, None, &vec![7; size])),
            ports
        );
    }
    assert_eq!(rig.drops(DropReason::Oversize), 3);
}

#[test]
fn an_edge_entry_lives_while_its_host_speaks_and_a_core_entry_while_it_is_used() {
    let mut rig = Rig::with("eec", 1024, |settings| {
        settings.ageing = Duration::from_secs(10)
    });
    rig.introduce(&[(1, 0), (2, 1), (3, 2), (4, 2)]);
    for second in 1..=30 {
        rig.wait(1000);
        rig.feed(0, &[&frame(1, mac(2), 0), &frame(1, mac(3), 0)]);
        let idle = |port| (second < 10).then_some(port);
        assert_eq!(
            [1, 2, 3, 4].map(|host| rig.port_of(host)),
            [Some(0), idle(1), Some(2), idle(2)]
        );
    }
    assert_eq!(rig.bridge.occupancy(), 2);
}

#[test]
fn a_port_that_goes_down_loses_its_learnt_entries_at_once_and_keeps_its_static_ones() {
    let mut rig = Rig::new("eee");
    rig.bridge.add_static(host(9), PortId(1)).unwrap();
    rig.introduce(&[(1, 0), (2, 1), (9, 2)]);
    for _ in 0..3000 {
        rig.bridge.set_mode(PortId(1), PortMode::Down);
        rig.bridge.set_mode(PortId(1), PortMode::Edge);
        assert_eq!(
            [1, 2, 9].map(|host| rig.port_of(host)),
            [Some(0), None, Some(1)]
        );
        rig.wait(1);
    }
    assert_eq!(rig.ports_for(0, &frame(1, mac(9), 0)), [1]);
    assert_eq!(rig.bridge.occupancy(), 2);
}

#[test]
fn a_full_table_evicts_nobody_and_lets_no_broadcast_circulate() {
    let mut rig = Rig::with("eee", 2, |_| {});
    rig.introduce(&[(1, 0), (2, 1)]);
    assert_eq!(rig.ports_for(2, &frame(3, mac(1), 0)), [0]);
    assert_eq!(rig.ports_for(2, &frame(3, ALL, 0)), [0, 1]);
    assert_eq!(rig.ports_for(0, &frame(3, ALL, 0)), []);
    assert_eq!(
        (rig.events(Event::Refused), rig.port_of(1), rig.port_of(3)),
        (2, Some(0), None)
    );
    for number in 0..2000u16 {
        rig.feed(2, &[&tagged(mac(3), ALL, None, &number.to_be_bytes())]);
    }
    assert!(rig.drops(DropReason::TableFull) > 1000);
}

#[test]
fn address_and_storm_limits_bind_only_their_own_port() {
    let mut rig = Rig::with("ee", 1024, |settings| {
        (
            settings.ports[0].address_limit,
            settings.ports[0].storm_limit,
        ) = (Some(2), Some(40));
    });
    let passed = |rig: &mut Rig, port, hosts: &[u8]| {
        hosts
            .iter()
            .map(|host| rig.ports_for(port, &frame(*host, ALL, 0)).len())
            .sum::<usize>()
    };
    assert_eq!(
        (
            passed(&mut rig, 0, &[1, 2, 3]),
            passed(&mut rig, 1, &[4, 5, 6])
        ),
        (2, 3)
    );
    assert_eq!(
        (passed(&mut rig, 0, &[1; 50]), passed(&mut rig, 1, &[4; 50])),
        (8, 50)
    );
    assert_eq!(
        (
            rig.drops(DropReason::AddressLimit),
            rig.drops(DropReason::Storm)
        ),
        (1, 42)
    );
    rig.bridge.flush(PortId(0));
    rig.wait(1000);
    assert_eq!(passed(&mut rig, 0, &[3]), 1);
}

#[test]
fn refused_frames_are_counted() {
    for (refusal, reason) in [
        (Refusal::Full, DropReason::TxFull),
        (Refusal::LinkDown, DropReason::LinkDown),
    ] {
        let mut rig = Rig::new("eee");
        rig.wires.refusing = Some((PortId(1), refusal));
        assert_eq!(rig.ports_for(0, &frame(1, ALL, 0)), [2]);
        assert_eq!(rig.drops(reason), 1);
    }
}

#[test]
fn frames_for_a_static_entry_whose_port_is_down_are_not_flooded() {
    let mut rig = Rig::new("eee");
    rig.bridge.add_static(host(9), PortId(1)).unwrap();
    rig.bridge.set_mode(PortId(1), PortMode::Down);
    assert_eq!(rig.ports_for(0, &frame(1, mac(9), 0)), []);
    assert_eq!(rig.drops(DropReason::LinkDown), 1);
}

#[test]
fn one_odd_frame_in_a_train_is_not_carried_along() {
    let mut rig = Rig::with("eee", 1024, |settings| {
        (settings.ageing, settings.ports[0].mtu) = (Duration::from_secs(10), 9000);
    });
    rig.introduce(&[(4, 1)]);
    rig.wait(9000);
    rig.introduce(&[(1, 0), (2, 1), (3, 2)]);
    rig.wait(400);
    let usual = frame(1, mac(2), 0);
    rig.feed(0, &[&usual]);
    // Another port, an entry that has aged out, too many bytes, a tag to take off, a runt.
    for (odd, ports) in [
        (frame(1, mac(3), 0), &[2][..]),
        (frame(1, mac(4), 0), &[1, 2]),
        (tagged(mac(1), mac(2), None, &[0; 1501]), &[]),
        (tagged(mac(1), mac(2), Some(1), &[1]), &[1]),
        (usual[..10].to_vec(), &[]),
    ] {
        let mut sent = rig.feed(0, &[&usual, &usual, &odd, &usual]);
        sent.retain(|sent| *sent != (1, usual.clone()));
        assert!(sent.iter().all(|(_, frame)| frame.len() == usual.len()));
        assert_eq!(
            sent.iter().map(|(port, _)| *port).collect::<Vec<_>>(),
            ports
        );
    }
}
