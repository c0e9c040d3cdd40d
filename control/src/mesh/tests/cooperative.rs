//! Switches and a controller's logic, joined by calls. Faults are tested in the simulator.

use super::*;
use crate::controller::Logic;

const ETHERNET_FROM_HOST: [u8; 14] = [
    3, 0x53, 0x57, 0x52, 0x56, 0, 2, 0, 0, 0, 0, 0xaa, 0x88, 0xb5,
];

impl Net {
    /// A pair with a controller, and the host on the second switch's second port.
    fn controlled() -> (Self, Logic) {
        let (mut net, mut logic) = (Self::pair(), Logic::default());
        net.run(300);
        net.switches[1].1.add_static(host(), port(1)).unwrap();
        for (switch, _) in &mut net.switches {
            switch.handle_controller(net.now, true);
        }
        net.run(1);
        net.consult(&mut logic);
        (net, logic)
    }

    /// Returns the frames that the controller sent.
    fn consult(&mut self, logic: &mut Logic) -> Vec<Vec<u8>> {
        let mut answers = Vec::new();
        for from in [0, 1, 0, 1] {
            while let Some(frame) = self.switches[from].0.poll_controller_frame() {
                if let Some((to, answer)) = logic.handle_frame(from as u64, &frame) {
                    self.switches[to as usize]
                        .0
                        .handle_controller_frame(self.now, &answer);
                    answers.push(answer);
                }
            }
        }
        self.run(1);
        answers
    }

    fn miss_route(&mut self) {
        let report = Report::NoRoute {
            destination: host(),
            source: mac(0xbb),
            ipv4: None,
        };
        self.switches[0].0.handle_report(self.now, report);
    }

    /// Cooperative and distributed repairs, and the three fall-backs.
    fn outcomes(&self) -> [u64; 5] {
        let RepairStatus {
            completed,
            fallbacks,
            ..
        } = self.repair(0);
        [
            completed.cooperative,
            completed.distributed,
            fallbacks.no_controller,
            fallbacks.no_answer,
            fallbacks.declined,
        ]
    }
}

#[test]
fn one_request_brings_one_flood_however_many_controllers_answer() {
    let (mut net, mut logic) = Net::controlled();
    assert!(logic.hosts().eq([(host(), 1)]));
    net.miss_route();
    net.miss_route();
    let [recovery] = &net.consult(&mut logic)[..] else {
        panic!("not one answer")
    };
    assert_eq!(recovery[..16], [&ETHERNET_FROM_HOST[..], &[0, 1]].concat());
    net.switches[1].0.handle_controller_frame(net.now, recovery);
    net.run(300);
    assert_eq!(
        (net.route(0), net.outcomes()),
        (Route::Core(port(0)), [1, 0, 0, 0, 0])
    );
    assert_eq!(net.repair(1).sent.0[&Kind::PathRecovery], 1);
    assert_eq!(net.repair(0).sent.0[&Kind::PathFail], 0);
}

#[test]
fn a_bare_path_recovery_is_obeyed_from_a_controller_and_not_from_a_link() {
    let bare = [&ETHERNET_FROM_HOST[..], &[0, 1]].concat();
    let tagged = |vlan| [&bare[..12], &[0x81, 0, 0, vlan], &bare[12..]].concat();
    for (frame, works) in [
        (bare.clone(), true),
        ([&bare[..], &[0; 44]].concat(), true),
        (tagged(1), true),
        (tagged(2), false),
    ] {
        let (mut net, _) = Net::controlled();
        assert!(is_control_frame(&net.switches[1].1.settings(), &frame));
        net.switches[0].0.handle_frame(net.now, port(0), &frame);
        assert_eq!(
            (net.route(0), net.repair(0).ignored.malformed),
            (Route::None, 1)
        );
        net.switches[1].0.handle_controller_frame(net.now, &frame);
        net.run(1);
        assert_eq!(net.route(0) == Route::Core(port(0)), works);
    }
}

#[test]
fn without_a_controller_or_its_answer_the_switch_searches() {
    let (mut net, _) = Net::controlled();
    net.switches[0].0.handle_controller(net.now, false);
    net.miss_route();
    net.run(1);
    assert_eq!(
        (net.repair(0).controller, net.outcomes()),
        (ControllerState::Unreachable, [0, 1, 1, 0, 0])
    );

    let (mut net, _) = Net::controlled();
    net.miss_route();
    net.run(49);
    assert_eq!(net.route(0), Route::None);
    net.run(1);
    assert_eq!(net.outcomes(), [0, 1, 0, 1, 0]);
}

#[test]
fn a_controller_that_has_lost_the_hosts_switch_declines_until_that_is_back() {
    let (mut net, mut logic) = Net::controlled();
    logic.handle_disconnect(1);
    net.miss_route();
    net.consult(&mut logic);
    assert_eq!(
        (net.outcomes(), logic.counts().declined),
        ([0, 1, 0, 0, 1], 1)
    );
    net.switches[1].0.handle_controller(net.now, true);
    net.run(1);
    net.consult(&mut logic);
    assert!(logic.hosts().eq([(host(), 1)]));
}

#[test]
fn a_switch_gives_back_a_recovery_for_a_host_that_has_gone_and_reports_that() {
    for wait in [0, 50] {
        let (mut net, mut logic) = Net::controlled();
        net.switches[1].0.handle_link(net.now, port(1), false);
        net.run(wait);
        net.consult(&mut logic);
        net.miss_route();
        net.consult(&mut logic);
        assert_eq!(
            (logic.counts().stale, logic.hosts_on(1)),
            (u64::from(wait == 0), 0)
        );
        assert_eq!(
            (net.outcomes(), net.repair(1).sent.0[&Kind::PathRecovery]),
            ([0, 0, 0, 0, 1], 0)
        );
    }
}

#[test]
fn literal_reports_are_read_and_the_latest_claim_counts() {
    let report = |flags| {
        [
            &ETHERNET_FROM_HOST[..],
            &[0, 13, 1, flags, 0, 1, 0, 1],
            &mac(0xaa).0,
        ]
        .concat()
    };
    let mut logic = Logic::default();
    for (switch, flags, holder) in [
        (7, 1, Some(7)),
        (5, 0, Some(5)),
        (6, 2, Some(5)),
        (5, 2, Some(7)),
        (7, 2, None),
    ] {
        assert_eq!(logic.handle_frame(switch, &report(flags)), None);
        assert!(logic.hosts().eq(holder.map(|switch| (host(), switch))));
    }
    for len in 0..report(0).len() {
        logic.handle_frame(1, &report(0)[..len]);
    }
    assert_eq!((logic.counts().ignored, logic.hosts_on(1)), (28, 0));
}
