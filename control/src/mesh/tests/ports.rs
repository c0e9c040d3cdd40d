//! Ports that are added, removed and renamed at one end of a link.

use super::*;
use crate::switch::Change;

impl Net {
    /// The first switch gets these ports, by slot. An empty name leaves a slot vacant.
    fn set_ports(&mut self, names: &[&str]) {
        let (switch, bridge) = &mut self.switches[0];
        let config = super::changes::configured("", "");
        let change = Change::with_ports(&config, &bridge.settings(), names);
        switch.apply(self.now, change).unwrap();
        self.run(1);
    }

    fn plug_in(&mut self, slot: usize) {
        self.switches[0].0.handle_link(self.now, port(slot), true);
        self.run(1);
    }

    fn far_end(&self) -> Option<Hello> {
        let link = &self.switches[1].0.protocol::<Mesh>().links[0];
        link.neighbour.as_ref().map(|it| it.hello.clone())
    }

    fn pair_with_routes() -> Self {
        let net = Self::pair();
        for (_, bridge) in &net.switches {
            assert_eq!(
                bridge.features.mesh.install(host(), port(0), net.now),
                Ok(true)
            );
        }
        net
    }
}

#[test]
fn a_removed_port_bids_farewell_and_its_slot_passes_nothing_on() {
    let mut net = Net::pair_with_routes();
    net.set_ports(&["", "p1", "p2"]);
    assert_eq!(net.states(), [Down, Silent]);
    assert_eq!([net.route(0), net.route(1)], [Route::None; 2]);

    // Neither the old port's carrier nor any word of the vacant slot's counts for the new port.
    net.plug_in(0);
    net.set_ports(&["new", "p1", "p2"]);
    net.run(1000);
    assert_eq!(net.states(), [Down, Silent]);
    net.plug_in(0);
    assert_eq!(net.states(), [Core, Core]);
    assert_eq!(net.far_end().unwrap().port_name, "new");
}

#[test]
fn a_neighbour_that_missed_the_farewell_does_not_take_the_slots_next_port_for_the_old() {
    let mut net = Net::pair_with_routes();
    let wires = std::mem::take(&mut net.wires);
    net.set_ports(&["", "p1", "p2"]);
    net.set_ports(&["p0", "p1", "p2"]);
    assert_eq!(net.route(1), Route::Core(port(0)));
    net.wires = wires;
    net.plug_in(0);
    assert_eq!(
        (net.states(), net.route(1)),
        (vec![Core, Core], Route::None)
    );
}

#[test]
fn a_link_outlasts_a_new_name_and_the_going_of_other_ports() {
    let mut net = Net::pair_with_routes();
    let before = net.far_end().unwrap().sender;
    net.set_ports(&["uplink"]);
    let after = net.far_end().unwrap();
    assert_eq!((after.sender, &*after.port_name), (before, "uplink"));
    assert_eq!([net.route(0), net.route(1)], [Route::Core(port(0)); 2]);
    let links = net.switches[0].0.status(net.now).links;
    assert!(links.iter().map(|link| &link.port).eq(["uplink", "", ""]));
}

#[test]
fn the_last_slot_pairs_and_idle_ports_are_visited_only_for_their_own_hellos() {
    let mut net = Net::new(&[Role::Auto; 2]);
    let last = MAX_PORTS - 1;
    net.join((0, last), (1, 0), false);
    let names = Vec::from_iter((0..MAX_PORTS).map(|slot| format!("p{slot}")));
    net.set_ports(&Vec::from_iter(names.iter().map(String::as_str)));
    (0..MAX_PORTS).for_each(|slot| net.plug_in(slot));
    net.run(2000);
    assert_eq!(net.far_end().unwrap().sender.port, 253);
    assert_eq!(net.switches[0].1.mode(port(last)), PortMode::Core);
    assert_eq!(net.switches[0].1.mode(port(last - 1)), PortMode::Edge);

    let mut visits = 0;
    for _ in 0..1000 {
        let mesh = net.switches[0].0.protocol::<Mesh>();
        visits += (mesh
            .to_visit(net.now + Duration::from_millis(1))
            .without(port(last)))
        .len();
        net.run(1);
    }
    assert_eq!(visits, last);
}
