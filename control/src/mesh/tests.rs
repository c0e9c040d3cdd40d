//! Control cores joined without pipelines. Repair under faults is tested in the simulator.

mod cooperative;

use std::sync::Arc;
use std::time::Duration;

use swerve_dataplane::feature::mesh::Route;
use swerve_dataplane::{
    Bridge, BridgeSize, Host, MacAddress, Pipeline, PortMode, PortSettings, Settings, Vlan,
};

mod changes;
mod faults;
mod keys;
mod mismatches;
mod ports;
mod strays;
mod vlans;

use super::clock::Stamp;
use super::wire::{Hello, LinkEnd, Path, Step};
use super::*;
use crate::{Switch, SwitchSetup};
use LinkState::{Core, Down, Edge, Silent, Standby};

type End = (usize, usize);

fn mac(last: u8) -> MacAddress {
    MacAddress([2, 0, 0, 0, 0, last])
}

fn port(index: usize) -> PortId {
    PortId::new(index).unwrap()
}

fn host() -> Host {
    Host::new(Vlan::DEFAULT, mac(0xaa))
}

struct Net {
    switches: Vec<(Switch, Arc<Bridge>)>,
    /// From, to, and whether a plain switch lies between.
    wires: Vec<(End, End, bool)>,
    /// What becomes of every frame on its way.
    tamper: fn(&mut Vec<u8>),
    /// Every frame that has been sent, and by which port.
    sent: Vec<(End, Vec<u8>)>,
    now: Time,
}

impl Net {
    /// Switches of three ports, all with carrier.
    fn new(roles: &[Role]) -> Self {
        let mut net = Self {
            switches: Vec::new(),
            wires: Vec::new(),
            tamper: |_| {},
            sent: Vec::new(),
            now: Time::ZERO,
        };
        for (index, role) in roles.iter().enumerate() {
            net.switches.push(Self::boot(
                index,
                [*role, Role::Auto, Role::Auto],
                0,
                net.now,
            ));
        }
        net
    }

    fn boot(index: usize, roles: [Role; 3], seed: u64, now: Time) -> (Switch, Arc<Bridge>) {
        let settings = Settings::new(mac(index as u8 + 1), vec![PortSettings::default(); 3]);
        let size = BridgeSize {
            capacity: 64,
            workers: 1,
            seed,
            hugepages: false,
        };
        let bridge = Arc::new(Bridge::new(settings, size).unwrap());
        let ports = roles.iter().enumerate().map(|(at, role)| PortSetup {
            name: format!("p{at}"),
            role: *role,
            in_mesh: true,
        });
        let setup = SwitchSetup {
            lldp: Default::default(),
            dhcp: Default::default(),
            erps: Vec::new(),
            name: format!("s{index}"),
            ports: ports.collect(),
            mesh: Config::default(),
            rpr: Vec::new(),
            seed: seed + index as u64,
            wall_clock_micros: 0,
        };
        let mut switch = Switch::new(bridge.clone(), setup, now);
        PortId::all(3).for_each(|port| switch.handle_link(now, port, true));
        (switch, bridge)
    }

    fn join(&mut self, a: End, b: End, through_plain_switch: bool) {
        self.wires
            .extend([(a, b, through_plain_switch), (b, a, through_plain_switch)]);
    }

    fn run(&mut self, millis: u64) {
        for _ in 0..millis {
            self.now = self.now + Duration::from_millis(1);
            self.switches
                .iter_mut()
                .for_each(|(switch, _)| switch.handle_timeout(self.now));
            while let Some((from, mut frame)) = self.next_frame() {
                (self.tamper)(&mut frame);
                self.sent.push((from, frame.clone()));
                let is_direct = frame[..6] == frame[6..12];
                for (_, (to, at), _) in self
                    .wires
                    .iter()
                    .filter(|(end, _, plain)| *end == from && !(*plain && is_direct))
                {
                    self.switches[*to]
                        .0
                        .handle_frame(self.now, port(*at), &frame);
                }
            }
        }
    }

    fn next_frame(&mut self) -> Option<(End, Vec<u8>)> {
        self.switches
            .iter_mut()
            .enumerate()
            .find_map(|(index, (switch, _))| {
                switch
                    .poll_transmit()
                    .map(|(port, frame)| ((index, port.index()), frame))
            })
    }

    /// The state of each switch's first port.
    fn states(&self) -> Vec<LinkState> {
        self.switches
            .iter()
            .map(|(switch, _)| switch.status(self.now).links[0].state)
            .collect()
    }

    fn repair(&self, switch: usize) -> RepairStatus {
        self.switches[switch].0.status(self.now).repair
    }

    fn route(&self, switch: usize) -> Route {
        self.switches[switch].1.route(host(), self.now)
    }

    fn pair() -> Self {
        let mut net = Self::new(&[Role::Auto; 2]);
        net.join((0, 0), (1, 0), false);
        net.run(1);
        assert_eq!(net.states(), [Core, Core]);
        net
    }
}

#[test]
fn neighbours_pair_at_once_and_other_ports_open_after_listening() {
    let mut net = Net::pair();
    let links = net.switches[0].0.status(net.now).links;
    let neighbour = links[0].neighbour.as_ref().unwrap();
    assert_eq!(
        (neighbour.address, &*neighbour.name, &*neighbour.port),
        (mac(2), "s1", "p0")
    );
    net.run(248);
    assert_eq!(net.switches[0].1.mode(port(1)), PortMode::Blocked);
    net.run(1);
    assert_eq!(net.switches[0].1.mode(port(1)), PortMode::Edge);
    net.switches[0].0.handle_link(net.now, port(0), false);
    assert_eq!(net.states(), [Down, Core]);
}

#[test]
fn a_link_that_dies_one_way_is_closed_at_both_ends_until_it_recovers() {
    let mut net = Net::pair();
    let wire = net.wires.pop().unwrap();
    net.run(320);
    assert_eq!(net.states(), [Core, Core]);
    net.run(10);
    assert_eq!(net.states(), [Silent, Silent]);
    net.run(60_000);
    assert_eq!(net.states(), [Silent, Silent]);
    net.wires.push(wire);
    net.run(100);
    assert_eq!(net.states(), [Core, Core]);
}

#[test]
fn data_keeps_a_link_whose_hellos_are_crowded_out_but_not_for_ever() {
    for (data_millis, closes_by) in [(3000, 3330), (20_000, 10_330)] {
        let mut net = Net::pair();
        net.wires.clear();
        let counters = net.switches[0].1.counters().of_worker(0);
        let closed_at = (0..20_000).find(|millis| {
            counters[0].rx_frames.add((*millis < data_millis).into());
            net.run(1);
            net.states()[0] != Core
        });
        assert!(
            (closes_by - 20..closes_by).contains(&closed_at.unwrap()),
            "{closed_at:?}"
        );
    }
}

#[test]
fn a_neighbour_that_restarts_unnoticed_loses_its_routes() {
    let mut net = Net::pair();
    assert_eq!(
        net.switches[0]
            .1
            .features
            .mesh
            .install(host(), port(0), net.now),
        Ok(true)
    );
    net.switches[1] = Net::boot(1, [Role::Auto; 3], 99, net.now);
    net.run(1);
    assert_eq!(
        (net.states(), net.route(0)),
        (vec![Core, Core], Route::None)
    );
}

#[test]
fn hosts_can_take_the_place_of_a_neighbour_that_has_gone() {
    let mut net = Net::pair();
    net.wires.clear();
    for (wait, state) in [(400, Silent), (1900, Silent), (200, Edge)] {
        net.run(wait);
        net.switches[0]
            .0
            .handle_report(net.now, Report::Unexpected { port: port(0) });
        assert_eq!(net.states()[0], state);
    }
}

#[test]
fn a_neighbour_is_awaited_after_a_short_flap_unless_a_host_speaks() {
    for (away, speaks, opens_after) in [(10, false, 5000), (10, true, 250), (1000, false, 250)] {
        let mut net = Net::pair();
        net.wires.clear();
        net.switches[0].0.handle_link(net.now, port(0), false);
        net.run(away);
        net.switches[0].0.handle_link(net.now, port(0), true);
        if speaks {
            let data = Report::Unexpected { port: port(0) };
            net.switches[0].0.handle_report(net.now, data);
        }
        net.run(opens_after - 1);
        assert_eq!(net.states()[0], LinkState::Listening);
        net.run(1);
        assert_eq!(net.states()[0], Edge);
    }
}

#[test]
fn two_edge_ports_that_get_a_cable_unnoticed_pair_at_the_first_data() {
    let mut net = Net::new(&[Role::Auto; 2]);
    net.run(400);
    net.join((0, 0), (1, 0), false);
    net.run(100);
    assert_eq!(net.states(), [Edge, Edge]);
    let data = Report::Unexpected { port: port(0) };
    net.switches[0].0.handle_report(net.now, data);
    net.run(1);
    assert_eq!(net.states(), [Core, Core]);
}

#[test]
fn a_port_listens_on_after_its_switch_has_been_held_up() {
    let mut net = Net::new(&[Role::Auto]);
    net.now = net.now + Duration::from_millis(700);
    net.run(100);
    assert_eq!(net.states(), [LinkState::Listening]);
    net.run(1);
    assert_eq!(net.states(), [Edge]);
}

#[test]
fn roles_are_obeyed() {
    for (roles, states) in [
        ([Role::Edge, Role::Auto], [Edge, Edge]),
        ([Role::Edge, Role::Core], [Edge, Silent]),
        ([Role::Auto, Role::Core], [Core, Core]),
    ] {
        let mut net = Net::new(&roles);
        net.join((0, 0), (1, 0), false);
        net.run(2000);
        assert_eq!(net.states(), states, "{roles:?}");
    }
}

#[test]
fn of_two_ports_on_one_plain_switch_only_one_forwards_while_the_mesh_joins_them() {
    for role in [Role::Auto, Role::Edge] {
        let mut net = Net::new(&[role; 2]);
        net.join((0, 0), (1, 0), true);
        net.join((0, 1), (1, 1), false);
        for _ in 0..10_000 {
            net.run(1);
            assert_ne!(net.states()[1], Edge);
        }
        assert_eq!(net.states(), [Edge, Standby]);
        net.wires.truncate(2);
        net.run(3500);
        assert_eq!(net.states(), [Edge, Edge]);
    }
}

#[test]
fn a_cable_between_two_ports_of_one_switch_blocks_one() {
    let mut net = Net::new(&[Role::Auto]);
    net.join((0, 0), (0, 1), false);
    net.run(5000);
    let links = net.switches[0].0.status(net.now).links;
    assert_eq!([links[0].state, links[1].state], [Edge, Standby]);
}

#[test]
fn the_fuse_breaks_a_loop_and_leaves_a_sound_route_alone() {
    for (routes, blown) in [(2, 0), (3, 1)] {
        let mut net = Net::new(&[Role::Auto; 3]);
        (0..3).for_each(|switch| net.join((switch, 0), ((switch + 1) % 3, 1), false));
        net.run(1);
        for (_, bridge) in &net.switches[..routes] {
            assert_eq!(
                bridge.features.mesh.install(host(), port(0), net.now),
                Ok(true)
            );
        }
        net.switches[0].0.handle_report(
            net.now,
            Report::Repeating {
                host: host(),
                flood: false,
            },
        );
        net.run(1);
        assert_eq!(
            (0..3)
                .map(|switch| net.repair(switch).fuse_blown)
                .sum::<u64>(),
            blown
        );
        assert_eq!(
            (0..3)
                .filter(|switch| net.route(*switch) != Route::None)
                .count(),
            2
        );
    }
}

/// A Path Request for 02:00:00:00:00:aa in VLAN 1, stamped 2000 by 02:00:00:00:00:02.
const REQUEST: [u8; 46] = [
    0x03, 0x53, 0x57, 0x52, 0x56, 0x00, 2, 0, 0, 0, 0, 0xaa, 0x88, 0xb5, // Ethernet
    0, 4, 1, 2, // kind, version, flags
    0, 0, 0, 0, 0, 0, 0x07, 0xd0, 2, 0, 0, 0, 0, 2, // stamp
    0, 1, 2, 0, 0, 0, 0, 0xaa, 0, 0, 0, 0, 0, 0, // VLAN, host, second address
];

#[test]
fn a_literal_request_is_read_written_and_obeyed() {
    let stamp = Stamp {
        time: 2000,
        origin: mac(2),
    };
    let message = Message::Path(Path {
        host: host(),
        stamp,
        step: Step::Request,
    });
    assert_eq!(Message::parse(&REQUEST[14..]), Ok(message.clone()));
    assert_eq!(message.emit(), REQUEST[14..]);

    let mut net = Net::pair();
    net.switches[0].0.handle_frame(net.now, port(0), &REQUEST);
    assert_eq!(net.route(0), Route::Core(port(0)));
}

#[test]
fn bad_control_frames_are_counted_and_change_nothing() {
    let mut net = Net::pair();
    net.run(3000);
    let with = |at: usize, byte: u8| {
        let mut frame = REQUEST.to_vec();
        (frame[22], frame[at]) = (1, byte);
        frame
    };
    let truncated = (0..REQUEST.len()).map(|len| (0, REQUEST[..len].to_vec()));
    let wrong = [
        (0, with(16, 2)),
        (0, with(15, 99)),
        (0, with(33, 0)),
        (0, with(34, 3)),
        (0, with(33, 2)),
        (1, with(16, 1)),
        (0, REQUEST.to_vec()),
    ];
    for (at, frame) in truncated.chain(wrong) {
        net.switches[0].0.handle_frame(net.now, port(at), &frame);
    }
    let Ignored {
        malformed,
        unknown_version,
        unknown_kind,
        not_core,
        too_old,
        ..
    } = net.repair(0).ignored;
    assert_eq!(
        [malformed, unknown_version, unknown_kind, not_core, too_old],
        [48, 1, 1, 2, 1]
    );
    assert_eq!((net.route(0), net.next_frame()), (Route::None, None));
}

#[test]
fn whatever_parses_is_written_back_the_same_and_nothing_panics() {
    let (mut random, mut net, mut parsed) = (fastrand::Rng::with_seed(1), Net::pair(), 0);
    for _ in 0..20_000 {
        let mut frame = REQUEST[..14].to_vec();
        frame.extend([0, random.u8(..23), 1, random.u8(..4)]);
        frame.extend((0..random.usize(20..60)).map(|_| [0, 0, 0, 1, 2, 0xfe][random.usize(..6)]));
        if let Ok(message) = Message::parse(&frame[14..]) {
            assert_eq!(Message::parse(&message.emit()), Ok(message));
            parsed += 1;
        }
        net.switches[0]
            .0
            .handle_frame(net.now, port(random.usize(..2)), &frame);
        net.switches[1].0.handle_controller_frame(net.now, &frame);
        net.run(u64::from(random.u8(..20) == 0));
    }
    assert!(parsed > 1000);
}
