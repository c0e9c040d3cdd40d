//! New settings at one end of a link. A millisecond passes, far less than a hello's timeout.

use super::*;
use crate::config::Config;
use crate::switch::Change;

/// `top` goes above the ports, and `first` under the first.
pub fn configured(top: &str, first: &str) -> Config {
    let others = "[[port]]\ninterface = 'p1'\n[[port]]\ninterface = 'p2'";
    let text = format!("{top}\n[[port]]\ninterface = 'p0'\n{first}\n{others}");
    Config::parse(&text, "s.toml").unwrap()
}

impl Net {
    pub fn apply(&mut self, at: usize, old: &Config, new: &Config) -> bool {
        let (switch, bridge) = &mut self.switches[at];
        let change = Change::between(old, new, &bridge.settings()).unwrap();
        let applied = switch.apply(self.now, change).is_ok();
        self.run(1);
        applied
    }

    fn change(&mut self, at: usize, top: &str, first: &str) {
        assert!(self.apply(at, &configured("", ""), &configured(top, first)));
    }
}

#[test]
fn both_ends_drop_their_routes_exactly_when_the_link_changes() {
    let moved = "mesh.group_address = '03:00:00:00:00:2a'";
    for (top, first, states, route) in [
        (
            "mesh.hello = '5s'",
            "storm_limit = 9",
            [Core, Core],
            Route::Core(port(0)),
        ),
        ("", "access_vlan = 1", [Core, Core], Route::Core(port(0))),
        (
            "",
            "trunk_vlans = [2]\nnative_vlan = 1",
            [Core, Core],
            Route::Core(port(0)),
        ),
        ("", "trunk_vlans = [2]", [Core, Core], Route::None),
        ("", "role = 'core'", [Core, Core], Route::None),
        (
            "",
            "role = 'edge'",
            [LinkState::Listening, Silent],
            Route::None,
        ),
        ("", "shutdown = true", [Down, Silent], Route::None),
        (moved, "", [Core, Core], Route::None),
    ] {
        let mut net = Net::pair();
        for (_, bridge) in &net.switches {
            assert_eq!(
                bridge.features.mesh.install(host(), port(0), net.now),
                Ok(true)
            );
        }
        net.change(0, top, first);
        assert_eq!(net.states(), states, "{top}{first}");
        assert_eq!([net.route(0), net.route(1)], [route; 2], "{top}{first}");
    }
}

#[test]
fn a_shut_port_stays_down_through_a_flap_and_opens_only_with_carrier() {
    let mut net = Net::pair();
    net.change(0, "", "shutdown = true");
    for up in [false, true] {
        net.switches[0].0.handle_link(net.now, port(0), up);
    }
    net.run(5000);
    assert_eq!(net.states(), [Down, Silent]);
    net.change(0, "", "");
    assert_eq!(net.states(), [Core, Core]);

    net.change(0, "", "shutdown = true");
    net.switches[0].0.handle_link(net.now, port(0), false);
    net.change(0, "", "");
    assert_eq!(net.states(), [Down, Silent]);
}

#[test]
fn a_longer_hello_does_not_cost_the_neighbour() {
    let mut net = Net::pair();
    net.change(0, "mesh.hello = '1s'", "");
    net.run(5000);
    let links = net.switches[1].0.status(net.now).links;
    assert!(links[0].neighbour.as_ref().unwrap().up_seconds > 5.0);
}

#[test]
fn a_port_that_serves_hosts_closes_only_for_the_core_role() {
    let mut net = Net::new(&[Role::Auto]);
    net.run(300);
    for (role, state) in [("edge", Edge), ("auto", Edge), ("core", Silent)] {
        net.change(0, "", &format!("role = '{role}'"));
        assert_eq!(net.states(), [state]);
    }
}

#[test]
fn static_entries_that_do_not_fit_change_nothing() {
    let mut net = Net::pair();
    let entry = |last| format!("[[mac.static]]\nmac = '{}'\nport = 'p1'\n", mac(last));
    let entries: String = (100..165).map(entry).collect();
    let crowded = configured(&entries, "shutdown = true");
    assert!(!net.apply(0, &configured("", ""), &crowded));
    assert_eq!(net.states(), [Core, Core]);
    assert_eq!(net.switches[0].1.entries(net.now).count(), 0);
}
