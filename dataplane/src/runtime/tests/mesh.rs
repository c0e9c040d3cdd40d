use super::*;

pub(super) fn marked(mut frame: Vec<u8>) -> Vec<u8> {
    frame[6] |= 1;
    frame
}

fn no_route(to: u8, from: u8) -> Report {
    Report::NoRoute {
        destination: host(to),
        source: mac(from),
        ipv4: None,
    }
}

/// Host 1 is on the edge port 0, host 2 beyond port 1 and host 3 beyond port 2. Port 3 is spare.
fn mesh_rig(adjust: impl FnOnce(&mut Settings)) -> Rig {
    let mut rig = Rig::with("eccc", 1024, adjust);
    rig.introduce(&[(1, 0), (2, 1), (3, 2)]);
    rig
}

#[test]
fn each_flood_is_taken_from_the_core_port_that_brings_it_first_and_moves_no_route() {
    let mut rig = mesh_rig(|_| {});
    assert_eq!(rig.ports_for(1, &frame(2, ALL, 1)), [0, 2, 3]);
    assert_eq!(rig.ports_for(2, &frame(2, ALL, 1)), []);
    assert_eq!(rig.ports_for(2, &frame(2, ALL, 2)), [0, 1, 3]);
    assert_eq!(rig.ports_for(1, &frame(2, ALL, 2)), []);
    assert_eq!(rig.ports_for(0, &frame(2, ALL, 2)), []);
    assert_eq!((rig.drops(DropReason::Guard), rig.port_of(2)), (3, Some(1)));
}

#[test]
fn a_lost_route_is_not_learnt_again_from_data_alone() {
    let mut rig = mesh_rig(|_| {});
    rig.bridge.flush(PortId(1));
    rig.wait(1000);
    assert_eq!(rig.ports_for(3, &frame(2, mac(1), 0)), [0]);
    assert_eq!(rig.ports_for(3, &frame(4, mac(1), 0)), [0]);
    assert_eq!((rig.port_of(2), rig.port_of(4)), (None, Some(3)));
    assert_eq!(
        rig.wires.reports,
        [Report::Alternative {
            host: host(2),
            port: PortId(3)
        }]
    );
}

#[test]
fn a_frame_with_no_route_goes_back_and_one_that_comes_back_ends_the_route() {
    let mut rig = mesh_rig(|_| {});
    assert_eq!(rig.ports_for(1, &frame(2, mac(9), 0)), [1]);
    for number in 0..2 {
        assert_eq!(rig.ports_for(2, &frame(2, mac(3), number)), [1]);
        assert_eq!(rig.port_of(3), None);
    }
    assert_eq!(
        (rig.events(Event::Returned), rig.wires.reports.len()),
        (3, 0)
    );
}

#[test]
fn a_frame_that_came_off_its_sources_route_is_repaired_here() {
    let mut rig = mesh_rig(|_| {});
    assert_eq!(rig.ports_for(3, &frame(2, mac(9), 0)), []);
    assert_eq!(rig.wires.reports, [no_route(9, 2)]);
}

#[test]
fn frames_wait_for_one_repair_and_leave_in_order_with_those_that_came_back_first() {
    let mut rig = mesh_rig(|_| {});
    let frames = [0, 1, 2, 3, 4].map(|number| frame(1, mac(2), number));
    assert_eq!(rig.feed(1, &[&frames[0]]), []);
    assert_eq!(rig.feed(0, &[&frames[2], &frames[3]]), []);
    assert_eq!(rig.feed(1, &[&frames[1]]), []);
    assert_eq!(rig.wires.reports, [no_route(2, 1)]);
    assert_eq!(rig.bridge.install(host(2), PortId(3), rig.now), Ok(true));
    assert_eq!(rig.feed(0, &[&frames[4]]), frames.map(|frame| (3, frame)));
}

#[test]
fn a_transmit_into_a_dead_link_is_returned() {
    let mut rig = mesh_rig(|_| {});
    rig.wires.refusing = Some((PortId(2), Refusal::LinkDown));
    assert_eq!(rig.ports_for(1, &frame(2, mac(3), 0)), [1]);
    assert_eq!(rig.bridge.mode(PortId(2)), PortMode::Down);
    assert_eq!(rig.wires.reports, [Report::LinkDown { port: PortId(2) }]);
}

#[test]
fn a_late_returned_frame_leaves_a_fresh_route_alone_but_a_second_return_does_not() {
    let mut rig = mesh_rig(|_| {});
    rig.bridge.flush(PortId(1));
    rig.bridge.install(host(2), PortId(1), rig.now).unwrap();
    let late = frame(1, mac(2), 0);
    assert_eq!(rig.feed(1, &[&late]), []);
    assert_eq!(
        (rig.wait(5), rig.port_of(2)),
        (vec![(1, late.clone())], Some(1))
    );
    assert_eq!((rig.feed(1, &[&late]), rig.port_of(2)), (vec![], None));
}

#[test]
fn when_nobody_is_found_frames_are_flooded_with_a_mark_that_hosts_never_see() {
    let mut rig = Rig::new("eecc");
    let lost = frame(1, mac(9), 0);
    assert_eq!((rig.feed(0, &[&lost]), rig.wait(195)), (vec![], vec![]));
    assert_eq!(
        rig.wait(10),
        [
            (1, lost.clone()),
            (2, marked(lost.clone())),
            (3, marked(lost.clone()))
        ]
    );
    assert_eq!(rig.feed(2, &[&marked(lost)]), []);

    rig.wires.reports.clear();
    let found = frame(5, mac(1), 0);
    assert_eq!(rig.feed(2, &[&marked(found.clone())]), [(0, found)]);
    assert_eq!(rig.wires.reports, [Report::Sought { host: host(1) }]);
}

#[test]
fn the_all_zero_address_is_flooded_without_a_repair() {
    let mut rig = Rig::new("eec");
    let lost = frame(1, MacAddress::default(), 0);
    let flooded = [(1, lost.clone()), (2, marked(lost.clone()))];
    assert_eq!(rig.feed(0, &[&lost]), flooded);
    let first_host = Report::Unexpected { port: PortId(0) };
    assert_eq!(
        rig.wires.reports,
        [Report::Arrived { host: host(1) }, first_host]
    );
}

#[test]
fn the_queue_and_the_repairs_of_one_port_are_bounded() {
    for size in [0, 3] {
        let mut rig = mesh_rig(|settings| {
            (settings.mesh.repair_queue, settings.mesh.repair_rate) = (size, 8)
        });
        assert_eq!(rig.feed(0, &[&frame(1, mac(9), 0)[..]; 10]), []);
        assert_eq!(rig.drops(DropReason::RepairQueueFull), 10 - size as u64);
        let flooded: usize = (10..60)
            .map(|to| rig.feed(0, &[&frame(1, mac(to), 0)]).len())
            .sum();
        assert_eq!((rig.wires.reports.len(), flooded), (2, 49 * 3));
    }
}

#[test]
fn floods_that_waited_out_a_stall_are_dropped() {
    let mut rig = mesh_rig(|_| {});
    rig.now = rig.now + Duration::from_millis(300);
    assert_eq!(rig.ports_for(1, &frame(2, ALL, 1)), []);
    assert_eq!(rig.ports_for(1, &frame(2, mac(1), 1)), [0]);
    rig.feed(1, &[]);
    assert_eq!(rig.ports_for(1, &frame(2, ALL, 2)), [0, 2, 3]);
    assert_eq!(rig.drops(DropReason::Stale), 1);
}

#[test]
fn another_switchs_arp_search_in_our_hosts_name_is_no_sign_that_it_has_left() {
    let mut rig = mesh_rig(|_| {});
    let group = rig.bridge.settings().mesh.group;
    let search = |source| {
        let header = Header {
            destination: ALL,
            source: mac(source),
            tag: None,
            ether_type: wire::ethernet::ETHER_TYPE_ARP,
        };
        header.frame(&[&[0; wire::arp::LEN][..], &group.0].concat())
    };
    assert_eq!(rig.ports_for(1, &search(1)), []);
    assert_eq!((rig.port_of(1), rig.wires.reports.len()), (Some(0), 0));
    assert_eq!(rig.ports_for(1, &search(2)), [0, 2, 3]);
}

#[test]
fn moves_are_reported_by_the_old_switch_or_the_new_one() {
    let mut rig = mesh_rig(|_| {});
    assert_eq!(rig.ports_for(1, &frame(1, ALL, 1)), [0, 2, 3]);
    assert_eq!(rig.ports_for(0, &frame(2, mac(3), 0)), [2]);
    assert_eq!(
        rig.wires.reports,
        [
            Report::Departed { host: host(1) },
            Report::Moved {
                host: host(2),
                from: PortId(1),
                to: PortId(0)
            },
            Report::Arrived { host: host(2) },
            Report::Unexpected { port: PortId(0) }
        ]
    );
    assert_eq!((rig.port_of(1), rig.port_of(2)), (None, Some(0)));
}

#[test]
fn control_frames_pass_a_blocked_port_at_a_bounded_rate() {
    let mut rig = Rig::new("ee");
    rig.bridge.set_mode(PortId(0), PortMode::Blocked);
    let MeshSettings {
        group, ether_type, ..
    } = MeshSettings::default();
    let hello = Header {
        destination: group,
        source: mac(1),
        tag: None,
        ether_type,
    }
    .frame(&[]);
    for _ in 0..600 {
        assert_eq!(rig.ports_for(0, &hello), []);
    }
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 0)), []);
    assert_eq!(
        (rig.wires.punted, rig.drops(DropReason::ControlOverload)),
        (500, 100)
    );
    assert_eq!(rig.drops(DropReason::PortBlocked), 1);
}

#[test]
fn a_frame_that_keeps_coming_by_a_core_port_is_reported_once() {
    let mut rig = mesh_rig(|_| {});
    for number in 0..100 {
        assert_eq!(rig.ports_for(1, &frame(2, mac(1), number)), [0]);
        assert_eq!(rig.ports_for(2, &frame(3, mac(2), 0)), [1]);
    }
    assert_eq!(
        rig.wires.reports,
        [Report::Repeating {
            host: host(2),
            flood: false
        }]
    );
}

#[test]
fn frames_from_or_for_a_ring_wait_for_no_guard_and_no_search() {
    let mut rig = Rig::new("errc");
    rig.introduce(&[(1, 0), (3, 3)]);
    assert_eq!(rig.ports_for(1, &frame(2, ALL, 1)), [0, 2, 3]);
    assert_eq!(rig.ports_for(2, &frame(2, ALL, 2)), [0, 1, 3]);
    rig.bridge.flush(PortId(2));
    let mut ports = |port, frame: Vec<u8>| -> Vec<u8> {
        rig.feed(port, &[&frame])
            .iter()
            .map(|(port, _)| *port)
            .collect()
    };
    assert_eq!(ports(0, frame(1, mac(2), 0)), [1, 2, 3]);
    assert_eq!(ports(3, frame(3, mac(2), 0)), [0, 1, 2, 3]);
    assert_eq!(ports(1, frame(2, mac(9), 0)), [0, 2, 3]);
}

#[test]
fn every_edge_host_is_told_though_it_came_early_or_in_a_rush() {
    let (mut rig, mut watch) = (Rig::with("ec", 1 << 14, |_| {}), EdgeHostWatch::default());
    rig.introduce(&[(1, 0), (2, 1)]);
    assert_eq!(watch.poll(&rig.bridge, rig.now, 100), [host(1)]);
    let rush =
        (0..5000u16).map(|number| MacAddress([6, 0, 0, 0, (number >> 8) as u8, number as u8]));
    for source in rush {
        rig.feed(0, &[&tagged(source, mac(2), None, &[])]);
    }
    let mut told = std::collections::BTreeSet::from_iter(watch.poll(&rig.bridge, rig.now, 100));
    while watch.is_scanning() {
        told.extend(watch.poll(&rig.bridge, rig.now, 100));
    }
    assert_eq!(told.len(), 5001);
}

#[test]
fn losing_every_race_for_an_entry_is_not_a_full_table() {
    let mut rig = Rig::new("ec");
    rig.introduce(&[(1, 0)]);
    let bytes = frame(1, mac(2), 0);
    let header = Header::parse(&bytes).unwrap();
    let data =
        crate::bridge::Accepted::new(HeapBuffer::new(&bytes), header, Vlan::DEFAULT, PortId(0));
    let input = (
        crate::bridge::Cast::Unicast,
        crate::bridge::Arrival::Unknown,
    );
    let verdict = rig
        .pipeline
        .0
        .learn_by(&data, input, &mut rig.wires, |bridge, old, _, _| {
            // Another worker gets in between, every time.
            bridge.amend(host(1), |old| Some(crate::fdb::FdbEntry(old.0 + (1 << 28))));
            (
                old.map(|old| old.noted()),
                Ok(crate::bridge::LearnResult::Nothing),
            )
        });
    assert_eq!((verdict, rig.events(Event::Refused)), (Ok(()), 0));
    assert_eq!(rig.ports_for(1, &frame(2, ALL, 0)), [0]);
    assert_eq!(rig.port_of(2), Some(1), "core ports still learn");
}

#[test]
fn a_source_lock_does_not_come_back_when_its_time_wraps() {
    let mut rig = Rig::with("ee", 1024, |settings| settings.guard = *GUARD_RANGE.end());
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 0)), [1]);
    for second in 1..200 {
        rig.wait(1000);
        let is_locked = rig
            .bridge
            .features
            .mesh
            .flood_port(host(1), rig.now)
            .is_some();
        assert_eq!(is_locked, second < 30, "after {second} s");
    }
}

#[test]
fn a_flood_that_a_stall_catches_within_its_burst_goes_to_no_other_switch() {
    for (stall, ports, stale) in [(250, vec![1, 2, 2], 0), (251, vec![1, 2], 1)] {
        let mut rig = Rig::new("eec");
        rig.introduce(&[(1, 0), (2, 2)]);
        rig.wires.stalled_until = Some(rig.now + Duration::from_millis(stall));
        let unicast = frame(1, mac(2), 2);
        let sent = rig.feed(0, &[&frame(1, ALL, 1), &unicast]);
        assert_eq!(Vec::from_iter(sent.iter().map(|(port, _)| *port)), ports);
        assert_eq!(sent.last(), Some(&(2, unicast)));
        assert_eq!(rig.drops(DropReason::Stale), stale);
    }
}
