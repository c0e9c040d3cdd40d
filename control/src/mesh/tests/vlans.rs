//! Changes to the VLANs of a trunk between two switches.

use super::changes::configured;
use super::faults::DeadLinks;
use super::*;
use crate::mesh::wire::{PortVlans, Trailer};

/// Of the frame's byte that has the flags.
const FLAGS: usize = 17;

pub fn host_in(vlan: u16) -> Host {
    Host::new(Vlan::new(vlan).unwrap(), mac(0xaa))
}

impl Net {
    /// Both ends carry VLANs 10 and 20, and have a route over the link in each.
    fn trunk(is_released: bool) -> Self {
        let mut net = Self::new(&[Role::Auto; 2]);
        net.join((0, 0), (1, 0), false);
        if is_released {
            net.tamper = |frame| frame[FLAGS] &= !4;
        }
        (0..2).for_each(|at| net.set_vlans(at, "10, 20"));
        for (at, vlan) in [(0, 10), (0, 20), (1, 10), (1, 20)] {
            net.learn(at, vlan);
        }
        net
    }

    fn learn(&self, at: usize, vlan: u16) {
        let mesh = &self.switches[at].1.features.mesh;
        assert_eq!(mesh.install(host_in(vlan), port(0), self.now), Ok(true));
    }

    fn set_vlans(&mut self, at: usize, list: &str) {
        let new = configured("", &format!("trunk_vlans = [{list}]\nnative_vlan = 1"));
        assert!(self.apply(at, &new, &new));
    }

    /// Each switch's VLANs with a route over the link.
    fn routed(&self) -> [Vec<u16>; 2] {
        [0, 1].map(|at| {
            let route = |vlan| self.switches[at].1.route(host_in(vlan), self.now);
            let vlans = [10, 20, 30].into_iter();
            vlans
                .filter(|vlan| route(*vlan) == Route::Core(port(0)))
                .collect()
        })
    }

    /// From the first switch to the second.
    pub fn offer(&mut self, vlan: u16) {
        let time = self.switches[0]
            .0
            .protocol::<Mesh>()
            .context
            .clock
            .read(self.now);
        let stamp = Stamp {
            time,
            origin: mac(1),
        };
        let offer = Message::Path(Path {
            host: host_in(vlan),
            stamp,
            step: Step::Request,
        });
        let frame = [&REQUEST[..14], &offer.emit()].concat();
        self.switches[1].0.handle_frame(self.now, port(0), &frame);
    }
}

#[test]
fn only_the_routes_of_a_vlan_that_goes_are_ended_at_both_ends() {
    let mut net = Net::trunk(false);
    net.set_vlans(0, "10, 20, 30");
    assert_eq!(net.routed(), [[10, 20], [10, 20]]);
    net.set_vlans(0, "10, 30");
    assert_eq!(net.routed(), [[10], [10]]);
    net.run(2000);
    assert_eq!(net.routed(), [[10], [10]]);
}

#[test]
fn towards_a_switch_that_reads_no_trailer_only_a_removal_ends_the_session() {
    let mut net = Net::trunk(true);
    net.set_vlans(0, "10, 20, 30");
    assert_eq!(net.routed(), [[10, 20], [10, 20]]);
    net.set_vlans(0, "10, 30");
    assert_eq!(
        (net.routed(), net.states()),
        ([vec![], vec![]], vec![Core, Core])
    );
}

#[test]
fn vlans_that_do_not_fit_a_hello_end_the_session_when_some_go() {
    // With VLANs 1 and 10, so many ranges.
    for (ranges, mtu, routed) in [
        (256, 1500, &[10][..]),
        (257, 1500, &[]),
        (89, 576, &[10]),
        (90, 576, &[]),
    ] {
        let mut net = Net::trunk(false);
        net.switches[0].0.handle_mtu(net.now, port(0), mtu);
        let scattered = (2..ranges).map(|index| format!(", {}", 100 + 2 * index));
        net.set_vlans(0, &format!("10{}", String::from_iter(scattered)));
        assert_eq!(net.routed(), [routed; 2], "{ranges}");
        assert_eq!(net.states(), [Core, Core]);
    }
}

#[test]
fn a_vlan_opens_on_a_link_only_once_both_ends_are_known_to_carry_it() {
    let mut net = Net::trunk(false);
    net.set_vlans(1, "10, 20, 30");
    let wire = net.wires.remove(0);
    net.set_vlans(0, "10, 20, 30");
    net.offer(30);
    assert_eq!(net.routed()[1], [10, 20]);
    net.wires.push(wire);
    net.run(100);
    net.offer(30);
    assert_eq!(net.routed()[1], [10, 20, 30]);
}

#[test]
fn what_was_in_flight_leaves_no_route_in_a_vlan_that_has_gone() {
    let mut net = Net::trunk(false);
    net.set_vlans(0, "10");
    // The flush is over once the worker has heard of it, and the table has been swept.
    let mut worker = Pipeline::new(net.switches[1].1.clone(), 0);
    for _ in 0..50 {
        worker.tick(net.now, &mut DeadLinks);
        net.run(1);
    }
    net.offer(20);
    assert_eq!(net.routed()[1], [10]);
}

/// As the first release sends it, with a frame's padding, and then with a trailer.
#[test]
fn literal_hellos_are_read_and_unknown_items_skipped() {
    let hello = |flags: u8, rest: &[u8]| {
        let start = [
            0, 2, 1, flags, 2, 0, 0, 0, 0, 1, 0, 253, 0, 0, 0, 7, 0, 0, 0, 9,
        ];
        let times = [0, 1, 0x86, 0xa0, 0, 0, 0, 0, 0, 0, 0, 5, 1, b's', 1, b'p'];
        [&start[..], &times, rest].concat()
    };
    let trailer = |bytes: &[u8]| match Message::parse(bytes).ok()? {
        Message::Hello(hello) => Some(hello.trailer),
        _ => None,
    };
    assert_eq!(trailer(&hello(1, &[0xff; 10])), Some(None));

    let item = [1, 0, 10, 0, 3, 0, 1, 0, 1, 0, 10, 0, 12, 2, 0, 2, 1, 44, 0];
    let set = [1, 10, 11, 12].into_iter().filter_map(Vlan::new).collect();
    let expected = Some(Some(Trailer {
        vlans: PortVlans::new(&set, 3),
        ageing_seconds: Some(300),
        ..Trailer::default()
    }));
    let whole = hello(5, &item);
    assert_eq!(Message::parse(&whole).unwrap().emit(), whole);
    assert_eq!(trailer(&whole), expected);
    assert_eq!(
        trailer(&hello(5, &[&[99, 0, 1, 1][..], &item, &[0xff]].concat())),
        expected
    );
    let taking = hello(5, &[3, 0, 0, 0]);
    assert_eq!(Message::parse(&taking).unwrap().emit(), taking);
    assert!(trailer(&taking).flatten().unwrap().takes_super_frames);
    let terms = hello(5, &[4, 0, 4, 0, 10, 0, 0, 5, 0, 2, 0x23, 0x28, 0]);
    assert_eq!(Message::parse(&terms).unwrap().emit(), terms);
    let Trailer { native, mtu, .. } = trailer(&terms).flatten().unwrap();
    let native = native.map(|it| [it.own, it.heard]);
    assert_eq!((native, mtu), (Some([Vlan::new(10), None]), Some(9000)));
    let backwards = [1, 0, 6, 0, 0, 0, 9, 0, 8];
    for bad in [
        &item[..2],
        &item[..12],
        &backwards,
        &[4, 0, 4, 0x10, 0, 0, 0],
        &[5, 0, 1, 9],
        &[1, 0, 6, 0, 0, 0, 0, 0, 8],
    ] {
        assert_eq!(trailer(&hello(5, bad)), None, "{bad:?}");
    }
}
