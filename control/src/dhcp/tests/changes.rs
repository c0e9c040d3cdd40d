//! Bindings when the running configuration changes.

use super::*;

#[test]
fn leases_and_requests_end_when_their_port_leaves_the_vlan() {
    let mut rig = Rig::new("");
    rig.lease(A, 1, 60);
    rig.lease(B, 2, 60);
    let late = (rig.ask(A, Kind::Request, 3)).reply(Kind::Ack, SERVER, ip(3), 60);

    let mut settings = Settings::clone(&rig.bridge.settings());
    settings.ports[A].untagged = Vlan::new(10);
    settings.ports[A].vlans = Vlan::new(10).into_iter().collect();
    rig.node.before_change(
        rig.now,
        &Transition::between(&rig.bridge.settings(), &settings),
    );
    rig.bridge.set_settings(settings);
    rig.feed(UP, &late.frame());
    assert_eq!(rig.bindings(), [bound(2, "b", 60)]);
    assert!(!rig.is_reached(1, A) && !rig.is_reached(3, A) && rig.is_reached(2, B));
}

#[test]
fn a_lease_outlasts_a_static_entry_only_on_its_own_port() {
    let mut rig = Rig::new("");
    let changes = [(1, Some(A)), (2, Some(B)), (3, None)].map(|(client, port)| {
        rig.lease(A, client, 60);
        (Host::new(Vlan::DEFAULT, mac(client)), port.map(id))
    });
    let settings = rig.bridge.settings();
    let change = Transition {
        statics: &changes,
        ..Transition::between(&settings, &settings)
    };
    rig.node.before_change(rig.now, &change);
    assert_eq!(rig.bindings(), [bound(1, "a", 60)]);
}

#[test]
fn the_next_port_in_a_slot_gets_no_lease_request_count_or_waiting_ack() {
    let mut rig = Rig::new("");
    rig.lease(A, 1, 60);
    rig.lease(B, 2, 60);
    let late = (rig.ask(A, Kind::Request, 3)).reply(Kind::Ack, SERVER, ip(3), 60);
    rig.node.handle_written(0, true);
    assert_eq!(rig.lease(A, 4, 60), [0; 0], "its ACK waits for the disk");

    rig.set_ports(["", "b", "up", "other"], &[B]);
    assert_eq!(rig.node.status().unwrap().ports.len(), 3);
    rig.set_ports(["next", "b", "up", "other"], &[A, B]);
    rig.feed(UP, &late.frame());
    assert_eq!(rig.bindings(), [bound(2, "b", 60)]);
    rig.node.handle_written(u64::MAX, true);
    assert_eq!(rig.wait(3), []);
    assert_eq!(
        json!(rig.node.status())["ports"][A]["received"]["request"],
        0
    );
    assert_eq!(rig.lease(A, 1, 60), [A]);
}

#[test]
fn leases_end_when_their_port_stops_being_a_subscribers() {
    let mut rig = Rig::new("");
    rig.lease(A, 1, 60);
    rig.lease(B, 2, 60);
    rig.set_ports(["a", "b", "up", "other"], &[B]);
    assert_eq!(rig.bindings(), [bound(2, "b", 60)]);
    rig.set_ports(["a", "b", "up", "other"], &[]);
    assert!(rig.bindings().is_empty() && rig.node.status().is_none());
}
