use swerve_dataplane::{PortSettings, Settings};

use super::*;

const SECOND: u64 = 1000;

#[derive(Default)]
struct Rig {
    watch: Watch,
    port: PortSettings,
}

fn at(millis: u64) -> Time {
    Time::from_nanos((10 * SECOND + millis) * 1_000_000)
}

fn copy(millis: u64) -> LoopSign {
    let age = Duration::from_millis(millis);
    LoopSign::Copy { age }
}

impl Rig {
    fn sign(&mut self, millis: u64, sign: LoopSign) -> Option<Step> {
        let sign = (sign, Vlan::new(7));
        (self.watch).handle_sign(at(millis), sign, &self.port, Settings::DEFAULT_GUARD)
    }

    /// The fault after a probe at time 0 has returned at these times.
    fn returns(&mut self, times: &[u64]) -> Option<PortFault> {
        assert!(self.sign(0, LoopSign::Suspicion).is_some());
        for time in times {
            self.sign(*time, LoopSign::Probe { sent: at(0) });
        }
        self.fault(*times.last()?)
    }

    fn fault(&self, millis: u64) -> Option<PortFault> {
        self.watch.fault(at(millis))
    }
}

#[test]
fn a_probe_shows_an_echo_and_many_or_late_returns_a_loop() {
    for (returns, fault) in [
        (&[][..], None),
        (&[1, 1, 2], Some(PortFault::Echo)),
        (&[1, 400], Some(PortFault::Echo)),
        (&[1, 1, 2, 2], Some(PortFault::Loop)),
        (&[200, 200], Some(PortFault::Loop)),
    ] {
        assert_eq!(Rig::default().returns(returns), fault, "{returns:?}");
    }
    let mut rig = Rig::default();
    rig.port.hairpin = true;
    assert_eq!(rig.returns(&[1]), Some(PortFault::Loop));
}

#[test]
fn a_blocked_port_probes_its_loops_vlan_and_opens_when_nothing_returns() {
    let mut rig = Rig::default();
    rig.returns(&[1; 4]);
    let (mut now, mut probes) = (at(1), 0);
    while let Some(next) = rig.watch.next_deadline(now) {
        now = next;
        if let Some(Step::Probe { vlan, .. }) = rig.watch.handle_timeout(now, &rig.port) {
            assert_eq!(vlan, Vlan::new(7));
            probes += 1;
        }
    }
    assert_eq!((now, probes, rig.watch.fault(now)), (at(3001), 6, None));
}

#[test]
fn a_host_that_moves_while_it_repeats_itself_is_no_fault_and_causes_few_probes() {
    let mut rig = Rig::default();
    let probes = (0..500).filter_map(|age| rig.sign(age, copy(age))).count();
    assert_eq!((probes, rig.fault(500)), (4, None));
}

#[test]
fn probes_take_turns_at_being_broadcasts_until_one_returns() {
    let mut rig = Rig::default();
    let broadcasts = [0, 1, 2, 3, 4].map(|second| {
        let step = rig.sign(second * SECOND, copy(0));
        if second >= 3 {
            let sent = at(second * SECOND);
            rig.sign(second * SECOND, LoopSign::Probe { sent });
        }
        matches!(
            step,
            Some(Step::Probe {
                is_broadcast: true,
                ..
            })
        )
    });
    assert_eq!(broadcasts, [false, true, false, true, true]);
}

#[test]
fn stalls_do_not_make_a_loop_of_an_echo() {
    let mut rig = Rig::default();
    for (sent, delay) in [(0, 200), (500, 1), (1000, 200)] {
        rig.sign(sent, copy(0));
        rig.sign(sent + delay, LoopSign::Probe { sent: at(sent) });
        assert_eq!(rig.fault(sent + delay), Some(PortFault::Echo));
    }
}

#[test]
fn gateways_that_send_the_same_floods_are_never_blocked() {
    for (hellos, fault) in [(true, None), (false, Some(PortFault::Echo))] {
        let mut rig = Rig::default();
        rig.port.hellos = hellos;
        // In bursts of five, as gratuitous ARP comes.
        (0..100).for_each(|number| _ = rig.sign(number / 5 * 250, copy(200)));
        assert_eq!(rig.fault(5 * SECOND), fault);
    }
}

#[test]
fn a_port_without_hellos_sends_no_probe_and_goes_by_late_copies() {
    let mut rig = Rig::default();
    rig.port.hellos = false;
    for age in (0..500).step_by(10) {
        assert_eq!(rig.sign(age, copy(age)), None);
        assert_eq!(rig.fault(age), (age >= 260).then_some(PortFault::Loop));
    }
    assert_eq!(rig.watch.handle_timeout(at(SECOND), &rig.port), None);
}

#[test]
fn a_port_without_hellos_warns_once_of_floods_that_keep_repeating() {
    let mut rig = Rig::default();
    rig.port.hellos = false;
    let steps = (0..40).filter_map(|number| rig.sign(number * 250, LoopSign::Repeats));
    assert_eq!(Vec::from_iter(steps), [Step::Warn]);
    assert_eq!(rig.fault(10 * SECOND), None);
}

#[test]
fn a_bpdu_blocks_until_there_are_no_more_or_the_guard_is_taken_off() {
    let mut rig = Rig::default();
    rig.sign(0, LoopSign::Bpdu);
    let faults = [29, 30].map(|second| rig.fault(second * SECOND));
    assert_eq!(faults, [Some(PortFault::Bpdu), None]);
    rig.watch.handle_timeout(at(1), &rig.port);
    assert_eq!(rig.fault(1), None);
}
