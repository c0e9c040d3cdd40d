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
    /// Whether it probes.
    fn sign(&mut self, millis: u64, sign: LoopSign) -> bool {
        let sign = (sign, Vlan::new(7));
        (self.watch).handle_sign(at(millis), sign, &self.port, Settings::DEFAULT_GUARD)
    }

    /// The fault after a probe at time 0 has returned at these times.
    fn returns(&mut self, times: &[u64]) -> Option<PortFault> {
        assert!(self.sign(0, LoopSign::Suspicion));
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
        if let Some(vlan) = rig.watch.handle_timeout(now, &rig.port) {
            assert_eq!(vlan, Vlan::new(7));
            probes += 1;
        }
    }
    assert_eq!((now, probes, rig.watch.fault(now)), (at(3001), 6, None));
}

#[test]
fn a_host_that_moves_while_it_repeats_itself_is_no_fault_and_causes_few_probes() {
    let mut rig = Rig::default();
    let probes = (0..500).filter(|age| rig.sign(*age, copy(*age))).count();
    assert_eq!((probes, rig.fault(500)), (4, None));
}

#[test]
fn lasting_copies_are_an_echo_though_no_probe_returns() {
    let mut rig = Rig::default();
    (0..5).for_each(|second| _ = rig.sign(second * SECOND, copy(0)));
    assert_eq!(rig.fault(33 * SECOND), Some(PortFault::Echo));
    assert_eq!(rig.fault(34 * SECOND), None);
}

#[test]
fn a_port_without_hellos_sends_no_probe_and_goes_by_late_copies() {
    let mut rig = Rig::default();
    rig.port.hellos = false;
    for (age, fault) in [(100, None), (200, Some(PortFault::Loop))] {
        assert!(!(0..4).any(|_| rig.sign(age, copy(age))));
        assert_eq!(rig.fault(age), fault);
    }
    assert_eq!(rig.watch.handle_timeout(at(SECOND), &rig.port), None);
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
