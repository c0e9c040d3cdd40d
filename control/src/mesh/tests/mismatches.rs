//! Links whose ends differ in their VLANs or their MTU.

use super::changes::configured;
use super::vlans::host_in;
use super::*;

fn trunk(native: u16) -> String {
    match native {
        0 => "trunk_vlans = [10, 20, 30]".to_owned(),
        _ => format!("trunk_vlans = [10, 20, 30]\nnative_vlan = {native}"),
    }
}

impl Net {
    /// The ports have these keys before the cable is plugged in.
    fn differing(keys: [&str; 2]) -> Self {
        let mut net = Self::new(&[Role::Auto; 2]);
        (0..2).for_each(|at| net.set_port(at, keys[at]));
        net.join((0, 0), (1, 0), false);
        net.run(100);
        assert_eq!(net.states(), [Core, Core]);
        net
    }

    /// No time passes, so the neighbour has yet to hear of it.
    fn set_port(&mut self, at: usize, keys: &str) {
        let new = configured("", keys);
        let applied = self.switches[at].0.reload(self.now, [&new, &new]);
        assert!(applied.unwrap().is_ok());
    }

    fn open_vlans(&self) -> [Vec<u16>; 2] {
        [0, 1].map(|at| {
            let is_open = |id: &u16| self.switches[at].1.carries(port(0), host_in(*id).vlan());
            [10, 20, 30].into_iter().filter(is_open).collect()
        })
    }

    pub fn mismatches(&self, at: usize) -> String {
        let link = self.switches[at].0.status(self.now).links.swap_remove(0);
        let said = link.mismatches.iter().map(|it| {
            let setting: &str = it.setting.into();
            format!("{setting} {}/{}", it.here, it.there)
        });
        Vec::from_iter(said).join("; ")
    }
}

#[test]
fn only_what_the_far_end_would_drop_or_misfile_is_closed() {
    let access = |vlan| format!("access_vlan = {vlan}");
    for (keys, open, said) in [
        ([trunk(10), trunk(10)], &[10, 20, 30][..], ""),
        ([trunk(0), trunk(0)], &[10, 20, 30], ""),
        ([trunk(10), trunk(20)], &[30], "native-vlan 10/20"),
        ([trunk(10), trunk(0)], &[20, 30], "native-vlan 10/none"),
        ([access(10), access(20)], &[], "native-vlan 10/20"),
        ([access(10), trunk(10)], &[10], "vlans none/20,30"),
        (
            [trunk(20), access(10)],
            &[],
            "native-vlan 20/10; vlans 30/none",
        ),
    ] {
        let net = Net::differing([&keys[0], &keys[1]]);
        assert_eq!(net.open_vlans(), [open; 2], "{keys:?}");
        assert_eq!(net.mismatches(0), said);
        assert_eq!(net.mismatches(1).is_empty(), said.is_empty());
    }
}

#[test]
fn a_port_never_forwards_in_a_disputed_vlan_however_the_pairing_is_cut_short() {
    for frames in 0..12 {
        let mut net = Net::new(&[Role::Auto; 2]);
        (0..2).for_each(|at| net.set_port(at, &trunk([10, 20][at])));
        for _ in 0..frames {
            let on_link = std::iter::from_fn(|| net.next_frame()).find(|((_, at), _)| *at == 0);
            if let Some(((from, _), frame)) = on_link {
                (net.switches[1 - from].0).handle_frame(net.now, port(0), &frame);
            }
        }
        for (at, open) in net.open_vlans().into_iter().enumerate() {
            let forwards = net.switches[at].1.mode(port(0)).forwards();
            assert!(!forwards || open == [30], "{frames}: {open:?}");
        }
    }
}

#[test]
fn a_change_closes_at_once_and_mending_it_reopens() {
    let mut net = Net::differing([&trunk(10); 2].map(String::as_str));
    [10, 30].into_iter().for_each(|vlan| net.offer(vlan));
    let routes = |net: &Net| [10, 30].map(|id| net.switches[1].1.route(host_in(id), net.now));
    assert_eq!(routes(&net), [Route::Core(port(0)); 2]);

    net.set_port(0, &trunk(20));
    assert_eq!(net.open_vlans(), [vec![30], vec![10, 20, 30]]);
    net.run(1);
    assert_eq!(net.open_vlans(), [[30], [30]]);
    assert_eq!(routes(&net), [Route::None, Route::Core(port(0))]);
    net.offer(20);
    assert_eq!(net.repair(1).ignored.not_core, 1);

    net.set_port(1, &trunk(20));
    net.run(1);
    assert_eq!(net.open_vlans(), [[10, 20, 30]; 2]);
    assert_eq!([0, 1].map(|at| net.mismatches(at)), ["", ""]);
    assert_eq!(routes(&net)[1], Route::Core(port(0)));
}

#[test]
fn two_ends_that_each_take_the_others_native_vlan_stay_closed() {
    let mut net = Net::differing([&trunk(10), &trunk(20)]);
    net.set_port(0, &trunk(20));
    net.set_port(1, &trunk(10));
    let natives_are_closed = |net: &Net| {
        let [first, second] = net.open_vlans();
        !first.contains(&20) && !second.contains(&10)
    };
    assert!(natives_are_closed(&net));
    net.run(1);
    assert_eq!(net.open_vlans(), [[30], [30]]);
}

#[test]
fn nothing_stays_closed_once_the_neighbour_has_gone() {
    let mut net = Net::differing([&trunk(10), &trunk(20)]);
    net.switches[0].0.handle_mtu(net.now, port(0), 9000);
    net.switches[0].0.handle_link(net.now, port(0), false);
    assert_eq!(net.open_vlans()[0], [10, 20, 30]);
    assert_eq!(net.switches[0].1.link_mtu(port(0)), 9000);
    assert_eq!(net.mismatches(0), "");
}

#[test]
fn a_link_has_the_smaller_of_its_mtus() {
    let mut net = Net::pair();
    for (at, mtu, link, said) in [(0, 9000, 1500, "mtu 9000/1500"), (1, 9000, 9000, "")] {
        net.switches[at].0.handle_mtu(net.now, port(0), mtu);
        net.run(1);
        assert_eq!(
            [0, 1].map(|at| net.switches[at].1.link_mtu(port(0))),
            [link; 2]
        );
        assert_eq!(net.mismatches(0), said);
    }
}

#[test]
fn an_offer_by_a_narrow_link_waits_only_for_a_host_with_long_frames() {
    for (needs, waits) in [(None, false), (Some(1500), false), (Some(4000), true)] {
        let mut net = Net::pair();
        if let Some(mtu) = needs {
            let long_frames = &net.switches[1].1.features.mesh.long_frames;
            let after = |seconds| net.now + Duration::from_secs(seconds);
            let tries = [0, 4].map(|seconds| long_frames.start_try(host(), mtu, after(seconds)));
            assert_eq!(tries, [true, false]);
            assert_eq!(long_frames.needed_mtu(host(), after(31)), None);
        }
        net.offer(1);
        net.run(49);
        assert_eq!(net.route(1) == Route::None, waits);
        net.run(1);
        assert_eq!(net.route(1), Route::Core(port(0)));
    }
}
