//! What became of the frames that hosts sent, and the only reasons that excuse a loss.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::AddAssign;

use serde::Serialize;
use strum::{EnumIter, IntoStaticStr};

/// Why a frame may be lost although a path exists. `docs/simulator.md` gives each one's bound.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, EnumIter, IntoStaticStr,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Excuse {
    LinkOpening,
    PortOpening,
    ControlLoss,
    TakenForHost,
    Stall,
    QueueFull,
    FloodCacheFull,
    /// Only earlier releases give it.
    MoveGuard,
    MoveUnheard,
    RingSwitching,
    RingSplit,
    RingWaitToRestore,
    NoLease,
    Takeover,
}

/// How one frame ended for one host that it was meant for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Delivered,
    NoPath,
    OnFailedLink,
    Excused(Excuse),
    Unexplained,
}

/// A broadcast counts once for each host that it is meant for. The parts add up to `sent`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Ledger {
    pub sent: u64,
    pub delivered: u64,
    /// The cables, the running switches and the operator's settings left no way.
    pub no_path: u64,
    /// Lost on a link or in a switch that failed, or sent there before that could be noticed.
    pub on_failed_link: u64,
    pub excused: BTreeMap<Excuse, u64>,
    /// Each of these breaks a promise.
    #[serde(skip_serializing_if = "is_zero")]
    pub unexplained: u64,
    /// Second copies that were excused. They are no part of `sent`.
    pub duplicates: BTreeMap<Excuse, u64>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Ledger {
    pub(super) fn enter(&mut self, ending: Ending) {
        self.sent += 1;
        *match ending {
            Ending::Delivered => &mut self.delivered,
            Ending::NoPath => &mut self.no_path,
            Ending::OnFailedLink => &mut self.on_failed_link,
            Ending::Excused(excuse) => self.excused.entry(excuse).or_default(),
            Ending::Unexplained => &mut self.unexplained,
        } += 1;
    }

    /// From 0 to 1.
    pub fn excused_share(&self) -> f64 {
        self.excused.values().sum::<u64>() as f64 / self.sent.max(1) as f64
    }
}

impl AddAssign for Ledger {
    fn add_assign(&mut self, other: Self) {
        self.sent += other.sent;
        self.delivered += other.delivered;
        self.no_path += other.no_path;
        self.on_failed_link += other.on_failed_link;
        self.unexplained += other.unexplained;
        for (ours, theirs) in [
            (&mut self.excused, other.excused),
            (&mut self.duplicates, other.duplicates),
        ] {
            for (excuse, count) in theirs {
                *ours.entry(excuse).or_default() += count;
            }
        }
    }
}

impl fmt::Display for Ledger {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut row = |name: &str, count: u64| {
            let percent = 100.0 * count as f64 / self.sent.max(1) as f64;
            writeln!(out, "{name:<24}{count:>11}{percent:>9.3}%")
        };
        row("sent", self.sent)?;
        row("delivered", self.delivered)?;
        row("no_path", self.no_path)?;
        row("on_failed_link", self.on_failed_link)?;
        if self.unexplained > 0 {
            row("unexplained", self.unexplained)?;
        }
        for (name, counts) in [("excused", &self.excused), ("duplicates", &self.duplicates)] {
            row(name, counts.values().sum())?;
            for (excuse, count) in counts {
                row(&format!("  {}", <&str>::from(excuse)), *count)?;
            }
        }
        Ok(())
    }
}
