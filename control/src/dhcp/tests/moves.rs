//! Clients that are plugged in elsewhere.

use super::*;
use crate::dhcp::fixture::arp_request;
use crate::protocol::Event;

const SETTINGS: [&str; 3] = [
    "",
    LEASE_ONLY,
    "dhcp = { source_guard = true, arp_inspection = true }",
];

impl Rig {
    fn set_link(&mut self, port: usize, is_up: bool) {
        let mode = if is_up {
            PortMode::Edge
        } else {
            PortMode::Down
        };
        self.bridge.set_mode(id(port), mode);
        self.node.handle(self.now, Event::Link(id(port), is_up));
    }

    fn moves(&self) -> u64 {
        json!(self.node.status())["ended"]["moved"]
            .as_u64()
            .unwrap()
    }
}

#[test]
fn a_client_whose_link_is_down_gets_its_lease_on_another_port_at_once() {
    for settings in SETTINGS {
        let mut rig = Rig::new(settings);
        // It even goes on with the same transaction, as a renewal.
        let mut request = rig.request(Kind::Request, 1);
        request.options = vec![61, 2, 0, 1];
        for (port, old) in [(A, B), (B, A), (A, B)] {
            rig.wait(1);
            rig.set_link(old, false);
            assert_eq!(rig.ports_for(port, &request.frame()), [UP, OTHER]);
            let ack = request.reply(Kind::Ack, SERVER, ip(1), 100);
            assert_eq!(rig.ports_for(UP, &ack.frame()), [port]);
            rig.set_link(old, true);
            assert!(rig.is_reached(1, port));
            let announcement = arp_request((mac(1), ip(1)), ip(1));
            assert_eq!(rig.feed(port, &announcement).len(), 3);
            request.ciaddr = ip(1);
        }
        assert_eq!((rig.bindings(), rig.moves()), (vec![bound(1, "a", 100)], 2));
    }
}

#[test]
fn a_repeater_moves_like_a_client() {
    let mut rig = Rig::new(LEASE_ONLY);
    rig.lease_via(A, 8, 1);
    rig.lease_via(A, 8, 2);
    rig.set_link(A, false);
    rig.lease_via(B, 8, 2);
    assert_eq!(
        (rig.is_reached(8, B), rig.bindings()),
        (true, vec![bound(2, "b", 100)])
    );
}

#[test]
fn nothing_but_a_granted_lease_takes_a_binding_to_another_subscriber_port() {
    for settings in SETTINGS {
        let mut rig = Rig::new(settings);
        rig.lease(A, 1, 100);
        rig.set_link(A, false);
        rig.wait(5);
        assert_eq!(rig.feed(B, &data(mac(1), ip(1), SERVER.0)), []);
        assert_eq!(rig.feed(B, &arp_request((mac(1), ip(1)), ip(1))), []);
        for (port, kind) in [
            (B, Kind::Release),
            (B, Kind::Decline),
            (OTHER, Kind::Release),
        ] {
            let frame = rig.request(kind, 1).frame();
            rig.assert_refused(port, &frame, "spoofed");
        }
        let request = rig.ask(B, Kind::Request, 1);
        assert_eq!(rig.feed(OTHER, &request.frame()), []);
        assert_eq!(
            rig.ports_for(UP, &request.reply(Kind::Nak, SERVER, ip(1), 0).frame()),
            [B]
        );
        rig.set_link(A, true);
        rig.assert_refused(
            UP,
            &request.reply(Kind::Ack, SERVER, ip(1), 100).frame(),
            "spoofed",
        );
        assert_eq!(
            (rig.is_reached(1, A), rig.bindings()),
            (true, vec![bound(1, "a", 95)])
        );
    }
}

#[test]
fn a_client_that_is_heard_from_the_network_has_left() {
    let request = Fixture::request(Kind::Discover, mac(1), 99).frame();
    let announcement = arp_request((mac(1), ip(1)), ip(1));
    for mode in [PortMode::Edge, PortMode::Core] {
        for (frame, must_wait) in [(&request, false), (&announcement, true)] {
            let mut rig = Rig::new(LEASE_ONLY);
            rig.bridge.set_mode(id(OTHER), mode);
            rig.lease(A, 1, 100);
            rig.wait(1);
            rig.assert_dropped(OTHER, frame, DropReason::Spoofed);
            rig.wait(1);
            rig.set_link(A, false);
            if must_wait {
                rig.assert_refused(OTHER, frame, "spoofed");
                rig.wait(1);
            }
            assert!(rig.ports_for(OTHER, frame).contains(&UP));
            assert_eq!((rig.bindings(), rig.moves()), (vec![], 1));
        }
    }
}
