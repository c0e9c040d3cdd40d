//! What the signs from one port add up to, and when it sends a probe.

use std::time::Duration;

use serde::Serialize;
use strum::{EnumCount, EnumIter, IntoEnumIterator, IntoStaticStr};
use swerve_dataplane::{LoopSign, PortSettings, Time, Vlan};

/// A switch that only reflects gives one copy of a probe, or one for each of its few uplinks.
const LOOPING_RETURNS: u32 = 4;
const LATE_RETURNS: u32 = 2;
/// For a port that cannot probe: the copies that show a loop and an echo, and the reports of repeats
/// that are worth a warning.
const LATE_COPIES: u32 = 4;
const ECHO_COPIES: u32 = 5;
const LASTING_REPEATS: u32 = 8;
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

    fn span(&self, now: Time) -> Duration {
        now - self.began
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// With no VLAN, untagged.
    Probe {
        vlan: Option<Vlan>,
        is_broadcast: bool,
    },
    /// Floods keep repeating, and the port cannot tell a host's doing from a loop.
    Warn,
}

#[derive(Default)]
pub(super) struct Watch {
    /// By fault.
    until: [Time; PortFault::COUNT],
    /// The latest probe's time, and how often it has returned.
    probe: Option<(Time, u32)>,
    /// Some devices pass only broadcasts, so probes that do not return take turns at being one.
    is_broadcast: bool,
    /// Where the loop is.
    vlan: Option<Vlan>,
    late_returns: Series,
    copies: Series,
    late_copies: Series,
    repeats: Series,
}

impl Watch {
    pub fn fault(&self, now: Time) -> Option<PortFault> {
        PortFault::iter().find(|fault| now < self.until[*fault as usize])
    }

    pub fn handle_sign(
        &mut self,
        now: Time,
        (sign, vlan): (LoopSign, Option<Vlan>),
        port: &PortSettings,
        guard: Duration,
    ) -> Option<Step> {
        // Later than this, the guard has no margin left for a second round.
        let late = guard / 4;
        match sign {
            LoopSign::Bpdu => self.note(now, PortFault::Bpdu),
            LoopSign::Probe { sent } => {
                self.note(now, PortFault::Echo);
                // A hairpin port sends every echo back out.
                if self.count_return(now, sent, late) || port.hairpin {
                    self.vlan = vlan;
                    self.note(now, PortFault::Loop);
                }
            }
            _ if self.has_loop(now) && port.hellos => {}
            _ if port.hellos => return self.probe(now, vlan, late.max(LEAST_PROBE_PAUSE)),
            LoopSign::Copy { age } => self.count_copy(now, age > late, guard),
            LoopSign::Repeats => {
                let count = self.repeats.add(now, Duration::from_secs(1));
                return (count == LASTING_REPEATS).then_some(Step::Warn);
            }
            _ => {}
        }
        None
    }

    /// True if it shows a loop.
    fn count_return(&mut self, now: Time, sent: Time, late: Duration) -> bool {
        match &mut self.probe {
            Some((latest, returns)) if *latest == sent && now - sent <= late => {
                // An earlier one may have been late only because this switch was held up.
                self.late_returns = Series::default();
                *returns += 1;
                *returns >= LOOPING_RETURNS
            }
            _ => self.late_returns.add(now, PortFault::Loop.lasts()) >= LATE_RETURNS,
        }
    }

    /// Hosts that share an address may send the same flood too, but not in so steady a stream.
    fn count_copy(&mut self, now: Time, is_late: bool, guard: Duration) {
        let copies = self.copies.add(now, PortFault::Echo.lasts() / 3);
        if copies >= ECHO_COPIES && self.copies.span(now) > 4 * guard {
            self.note(now, PortFault::Echo);
        }
        if is_late
            && self.late_copies.add(now, guard / 4) >= LATE_COPIES
            && self.late_copies.span(now) >= guard / 4
        {
            self.note(now, PortFault::Loop);
        }
    }

    pub fn handle_timeout(&mut self, now: Time, port: &PortSettings) -> Option<Step> {
        if !port.bpdu_guard {
            self.until[PortFault::Bpdu as usize] = Time::ZERO;
        }
        (port.hellos && self.has_loop(now)).then_some(())?;
        self.probe(now, self.vlan, BLOCKED_PROBE_PAUSE)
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

    fn probe(&mut self, now: Time, vlan: Option<Vlan>, pause: Duration) -> Option<Step> {
        if self.probe.is_some_and(|(sent, _)| now - sent < pause) {
            return None;
        }
        self.is_broadcast ^= matches!(self.probe.replace((now, 0)), Some((_, 0)));
        let is_broadcast = self.is_broadcast;
        Some(Step::Probe { vlan, is_broadcast })
    }
}
