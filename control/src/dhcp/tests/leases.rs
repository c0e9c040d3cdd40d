//! What makes, keeps and ends a binding.

use super::*;
use crate::dhcp::Storage;

#[test]
fn a_silent_subscriber_is_reached_until_its_lease_ends_and_then_as_its_mode_says() {
    for (settings, ages_first) in [("", true), (LEASE_ONLY, false)] {
        let mut rig = Rig::new(settings);
        assert_eq!(rig.lease(A, 1, 100), [A]);
        rig.wait(50);
        rig.bridge.flush(id(A));
        for mode in [PortMode::Down, PortMode::Edge] {
            rig.bridge.set_mode(id(A), mode);
        }
        rig.wait(49);
        assert_eq!(rig.bindings(), [bound(1, "a", 1)]);
        assert!(rig.is_reached(1, A));
        rig.wait(9);
        assert_eq!((rig.bindings(), rig.is_reached(1, A)), (vec![], ages_first));
        rig.wait(3);
        assert_eq!(
            rig.ports_for(UP, &data(SERVER.0, SERVER.1, mac(1))),
            [OTHER]
        );
    }
}

#[test]
fn each_message_that_ends_a_binding_is_still_delivered() {
    for kind in [Kind::Release, Kind::Decline, Kind::Nak, Kind::ForceRenew] {
        let mut rig = Rig::new(LEASE_ONLY);
        rig.lease(A, 1, 100);
        let request = match kind {
            Kind::Nak => Some(rig.ask(A, Kind::Request, 1)),
            Kind::ForceRenew => Some(rig.request(Kind::Request, 1)),
            _ => None,
        };
        match request.map(|it| it.reply(kind, SERVER, Ipv4Addr::UNSPECIFIED, 0)) {
            Some(reply) => assert_eq!(rig.ports_for(UP, &reply.frame()), [A]),
            None => drop(rig.ask(A, kind, 1)),
        }
        assert_eq!(
            (rig.bindings(), rig.is_reached(1, A)),
            (vec![], false),
            "{kind:?}"
        );
    }
}

#[test]
fn only_the_first_ack_to_a_request_for_a_lease_binds() {
    let mut rig = Rig::new("");
    let ack = |request: &Fixture| request.reply(Kind::Ack, SERVER, ip(1), 100).frame();
    let inform = rig.ask(A, Kind::Inform, 1);
    assert_eq!(
        (rig.ports_for(UP, &ack(&inform)), rig.bindings()),
        (vec![A], vec![])
    );
    let unsent = rig.request(Kind::Request, 1);
    rig.assert_refused(UP, &ack(&unsent), "unsolicited");

    let request = rig.ask(A, Kind::Request, 1);
    for left in [100, 95] {
        assert_eq!(rig.ports_for(UP, &ack(&request)), [A]);
        assert_eq!(rig.bindings(), [bound(1, "a", left)]);
        rig.wait(5);
    }
    rig.ask(A, Kind::Release, 1);
    rig.feed(UP, &ack(&request));
    assert_eq!(rig.bindings(), []);
}

#[test]
fn a_nak_ends_no_lease_that_the_client_keeps() {
    let mut rig = Rig::new(LEASE_ONLY);
    // Both servers are behind one relay agent, so only option 54 tells them apart.
    let answer = |request: &Fixture, kind, server| {
        let mut reply = request.reply(kind, SERVER, ip(1), 100);
        reply.options.extend([54, 4, 10, 9, 0, server]);
        reply.frame()
    };
    let request = rig.ask(A, Kind::Request, 1);
    assert_eq!(rig.ports_for(UP, &answer(&request, Kind::Ack, 1)), [A]);
    rig.assert_refused(UP, &answer(&request, Kind::Nak, 2), "unsolicited");
    let inform = rig.ask(A, Kind::Inform, 1);
    assert_eq!(rig.ports_for(UP, &answer(&inform, Kind::Nak, 1)), [A]);
    assert_eq!(rig.bindings(), [bound(1, "a", 100)]);

    assert_eq!(rig.ports_for(UP, &answer(&request, Kind::Nak, 1)), [A]);
    assert_eq!(rig.bindings(), []);
}

#[test]
fn a_tagged_unicast_renewal_with_ip_options_extends_the_lease_unchanged() {
    let mut rig = Rig::new(LEASE_ONLY);
    let tagged = |frame: &[u8]| inserted(frame, &[0x81, 0, 0xa0, 10]);
    for seconds in [50, u32::MAX, 70] {
        let mut request = rig.request(Kind::Request, 1);
        request.to.0 = SERVER.0;
        let mut frame = request.frame();
        frame.splice(34..34, [1, 1, 1, 0]);
        (frame[14], frame[17], frame[24], frame[25]) = (0x46, frame[17] + 4, 0, 0);
        let sum = frame::checksum(&[&frame[14..38]]);
        frame[24..26].copy_from_slice(&sum);
        assert_eq!(rig.feed(A, &tagged(&frame))[0], (UP, tagged(&frame)));
        let ack = tagged(&request.reply(Kind::Ack, SERVER, ip(1), seconds).frame());
        assert_eq!(rig.feed(UP, &ack), [(A, ack)]);
        let left = (seconds != u32::MAX).then_some(seconds.into());
        assert_eq!(rig.bindings(), [(1, "a".to_owned(), left)]);
        rig.wait(40);
    }
}

#[test]
fn a_server_may_give_an_address_to_another_host() {
    let mut rig = Rig::new("dhcp.source_guard = true");
    rig.lease(A, 1, 100);
    let ack = rig
        .ask(B, Kind::Request, 2)
        .reply(Kind::Ack, SERVER, ip(1), 60);
    rig.feed(UP, &ack.frame());
    assert_eq!(rig.bindings(), [bound(1, "b", 60)]);
    rig.assert_dropped(A, &data(mac(1), ip(1), SERVER.0), DropReason::SourceGuard);
}

#[test]
fn answers_for_other_nodes_pass_and_a_flooded_one_is_seen_once() {
    let mut rig = Rig::new(LEASE_ONLY);
    let mut stray = rig
        .request(Kind::Request, 9)
        .reply(Kind::Ack, SERVER, ip(9), 100);
    assert_eq!(rig.ports_for(UP, &stray.frame()), [OTHER]);
    stray.to.0 = MacAddress::BROADCAST;
    assert_eq!(rig.ports_for(UP, &stray.frame()), [OTHER]);

    for port in [UP, OTHER] {
        rig.bridge.set_mode(id(port), PortMode::Core);
    }
    rig.wait(1);
    let mut ack = rig
        .ask(A, Kind::Request, 1)
        .reply(Kind::Ack, SERVER, ip(1), 100);
    ack.from.0 = mac(201);
    let mut marked = ack.frame();
    marked[6] |= 1;
    assert_eq!(
        rig.feed(UP, &marked),
        [(OTHER, marked.clone()), (A, ack.frame())]
    );
    rig.assert_dropped(OTHER, &marked, DropReason::Guard);
    assert_eq!(
        rig.bridge.route(Host::new(Vlan::DEFAULT, mac(1)), rig.now),
        Route::Local(id(A))
    );
}

#[test]
fn an_ack_waits_for_its_record_but_not_for_a_stuck_or_failing_disk() {
    let mut rig = Rig::new("");
    let storage = |rig: &Rig| rig.node.status().unwrap().storage;
    rig.node.handle_written(0, true);
    assert_eq!(
        (rig.lease(A, 1, 100), rig.lease(B, 2, 100)),
        (vec![], vec![])
    );
    rig.node.handle_written(1, true);
    let ports = |sent: Sent| Vec::from_iter(sent.into_iter().map(|it| it.0));
    assert_eq!(
        (ports(rig.wait(1)), storage(&rig)),
        (vec![A], Storage::Working)
    );
    assert_eq!(
        (ports(rig.wait(1)), storage(&rig)),
        (vec![B], Storage::Stuck)
    );
    rig.node.handle_written(1, true);
    assert_eq!(rig.lease(A, 3, 100), [A]);
    rig.node.handle_written(3, false);
    assert_eq!(
        (rig.lease(A, 4, 100), storage(&rig)),
        (vec![A], Storage::Failing)
    );
    rig.node.handle_written(4, true);
    assert_eq!(
        (rig.lease(B, 5, 100), storage(&rig)),
        (vec![], Storage::Working)
    );
}

#[test]
fn one_port_at_its_limits_leaves_the_others_alone() {
    let mut rig = Rig::new(LEASE_ONLY);
    let late = rig.ask(A, Kind::Request, 4);
    for client in [1, 2, 3, 3] {
        assert_eq!(rig.lease(A, client, 100), [A]);
    }
    rig.assert_refused(
        UP,
        &late.reply(Kind::Ack, SERVER, ip(4), 100).frame(),
        "binding-limit",
    );
    rig.assert_refused(A, &late.frame(), "binding-limit");
    for _ in 0..200 {
        rig.feed(A, &late.frame());
    }
    assert_eq!(rig.drops(DropReason::DhcpOverload), 206 - 125);
    assert_eq!(rig.lease(B, 5, 100), [B]);
}
