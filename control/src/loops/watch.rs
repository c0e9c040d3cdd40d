//! What the signs from one port add up to, and when it sends a probe.

use std::time::Duration;

use serde::Serialize;
use strum::{EnumCount, EnumIter, IntoEnumIterator, IntoStaticStr};
use swerve_dataplane::{LoopSign, PortSettings, Time, Vlan};

/// A switch that only reflects gives one copy of a probe, or one for each of its few uplinks.
const LOOPING_RETURNS: u32 = 4;
/// A host that has moved may repeat its last flood, but is then followed within the guard time.
const LATE_COPIES: u32 = 4;
const ECHO_COPIES: u32 = 5;
const LATE_RETURNS: u32 = 2;
const LEAST_PROBE_PAUSE: Duration = Duration::from_millis(20);
/// Between the probes that show whether a loop is still there.
const BLOCKED_PROBE_PAUSE: Duration = Duration::from_millis(500);

/// What is wrong behind a port, the gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, EnumCount, EnumIter, IntoStaticStr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum PortFault {
    /// A BPDU has come, and the port has a BPDU guard.
    Bpdu,
    /// Frames come back many times, or too late for the guard.
    Loop,
    /// Floods come back, and the guard drops them.
    Echo,
}

impl PortFault {
    pub fn blocks(self) -> bool {
        self != Self::Echo
    }

    /// After its last sign. Hellos and BPDUs may be 10 s apart.
    fn lasts(self) -> Duration {
        Duration::from_secs(if self == Self::Loop { 3 } else { 30 })
    }
}

/// Signs that follow each other closely.
#[derive(Default)]
struct Series {
    count: u32,
    began: Time,
    ends: Time,
}

impl Series {
    fn add(&mut self, now: Time, longest_gap: Duration) -> u32 {
        if now >= self.ends {
            (self.count, self.began) = (0, now);
        }
        (self.count, self.ends) = (self.count.saturating_add(1), now + longest_gap);
        self.count
    }
}

#[derive(Default)]
pub(super) struct Watch {
    /// By fault.
    until: [Time; PortFault::COUNT],
    /// The latest probe's time, and how often it has returned.
    probe: Option<(Time, u32)>,
    /// Where the loop is. With none, probes go untagged.
    vlan: Option<Vlan>,
    late_returns: Series,
    copies: Series,
    late_copies: Series,
}

impl Watch {
    pub fn fault(&self, now: Time) -> Option<PortFault> {
        PortFault::iter().find(|fault| now < self.until[*fault as usize])
    }

    /// True if a probe is to be sent now, in the sign's VLAN.
    pub fn handle_sign(
        &mut self,
        now: Time,
        (sign, vlan): (LoopSign, Option<Vlan>),
        port: &PortSettings,
        guard: Duration,
    ) -> bool {
        // Later than this, the guard has no margin left for a second round.
        let late = guard / 4;
        let gap = PortFault::Loop.lasts();
        match sign {
            LoopSign::Bpdu => self.note(now, PortFault::Bpdu),
            LoopSign::Probe { sent } => {
                let is_loop = match &mut self.probe {
                    // It sends every echo back out.
                    _ if port.hairpin => true,
                    Some((latest, returns)) if *latest == sent && now - sent <= late => {
                        *returns += 1;
                        *returns >= LOOPING_RETURNS
                    }
                    _ => self.late_returns.add(now, gap) >= LATE_RETURNS,
                };
                self.note(now, PortFault::Echo);
                if is_loop {
                    self.vlan = vlan;
                    self.note(now, PortFault::Loop);
                }
            }
            LoopSign::Copy { age } => {
                // Some devices send back only broadcasts, and so no probe.
                let copies = self.copies.add(now, PortFault::Echo.lasts() / 3);
                if copies >= ECHO_COPIES && now - self.copies.began > 4 * guard {
                    self.note(now, PortFault::Echo);
                }
                if !port.hellos && age > late && self.late_copies.add(now, guard) >= LATE_COPIES {
                    self.note(now, PortFault::Loop);
                }
            }
            _ => {}
        }
        matches!(sign, LoopSign::Copy { .. } | LoopSign::Suspicion)
            && port.hellos
            && !self.has_loop(now)
            && self.start_probe(now, late.max(LEAST_PROBE_PAUSE))
    }

    /// The VLAN in which a probe is to be sent now, if one is.
    pub fn handle_timeout(&mut self, now: Time, port: &PortSettings) -> Option<Option<Vlan>> {
        if !port.bpdu_guard {
            self.until[PortFault::Bpdu as usize] = Time::ZERO;
        }
        (port.hellos && self.has_loop(now) && self.start_probe(now, BLOCKED_PROBE_PAUSE))
            .then_some(self.vlan)
    }

    pub fn next_deadline(&self, now: Time) -> Option<Time> {
        let due = self.probe.map(|(sent, _)| sent + BLOCKED_PROBE_PAUSE);
        let probe = due.filter(|_| self.has_loop(now));
        let times = self.until.into_iter().chain(probe);
        times.filter(|at| now < *at).min()
    }

    fn has_loop(&self, now: Time) -> bool {
        now < self.until[PortFault::Loop as usize]
    }

    fn note(&mut self, now: Time, fault: PortFault) {
        self.until[fault as usize] = now + fault.lasts();
        // The echoes were the loop's, and end with it.
        if self.has_loop(now) {
            self.until[PortFault::Echo as usize] = Time::ZERO;
            self.copies = Series::default();
        }
    }

    fn start_probe(&mut self, now: Time, pause: Duration) -> bool {
        let is_due = self.probe.is_none_or(|(sent, _)| now - sent >= pause);
        if is_due {
            self.probe = Some((now, 0));
        }
        is_due
    }
}
