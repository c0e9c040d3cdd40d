//! What a soak did and found. It serialises as the JSON that `--json` prints.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::Serialize;
use strum::IntoStaticStr;

use super::schedule::FaultKind;

/// Of each check, the findings that are kept in words.
const MOST_FINDINGS: u64 = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, IntoStaticStr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Check {
    Crash,
    Loop,
    Duplicate,
    Delivery,
    Binding,
    Memory,
    Balance,
    Pool,
    Recovery,
}

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub at_seconds: f64,
    pub check: Check,
    pub what: String,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Findings {
    /// How often each check failed.
    pub failed: BTreeMap<Check, u64>,
    pub findings: Vec<Finding>,
}

impl Findings {
    pub(super) fn add(&mut self, at: Duration, check: Check, what: String) {
        let count = self.failed.entry(check).or_default();
        *count += 1;
        if *count <= MOST_FINDINGS {
            self.findings.push(Finding {
                at_seconds: at.as_secs_f64(),
                check,
                what,
            });
        }
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Frames {
    pub sent: u64,
    /// Arrivals that a network without faults would give: a broadcast has one for each other host.
    pub expected: u64,
    pub delivered: u64,
    pub duplicated: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Footprint {
    /// Resident, less the pages of files, which the kernel takes and gives as it pleases.
    pub kibibytes: u64,
    pub descriptors: u64,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Memory {
    pub switch: String,
    pub first: Footprint,
    /// At a quarter of the run, when every allocator and queue has been in use.
    pub warm: Footprint,
    pub last: Footprint,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Repairs {
    pub cooperative: u64,
    pub distributed: u64,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Report {
    pub seed: u64,
    pub seconds: f64,
    pub faults: BTreeMap<FaultKind, u64>,
    pub frames: Frames,
    pub repairs: Repairs,
    /// Leases and renewals that clients were granted.
    pub leases: usize,
    /// From the end of a round's faults until everyone reached everyone.
    pub longest_recovery_seconds: f64,
    pub memory: Vec<Memory>,
    #[serde(flatten)]
    pub findings: Findings,
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let check: &str = self.check.into();
        write!(out, "{:8.3} s  {check}: {}", self.at_seconds, self.what)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fact = |label: &str, value: String| writeln!(out, "{label:<10}{value}");
        fact("Run", format!("{:.0} s, seed {}", self.seconds, self.seed))?;
        fact("Faults", counts(&self.faults))?;
        let Frames {
            sent,
            expected,
            delivered,
            duplicated,
        } = self.frames;
        let arrivals = format!("{delivered} of {expected} arrivals, {duplicated} duplicated");
        fact("Frames", format!("{sent} sent, {arrivals}"))?;
        let (with, without) = (self.repairs.cooperative, self.repairs.distributed);
        fact(
            "Repairs",
            format!("{with} cooperative, {without} distributed"),
        )?;
        fact("Leases", format!("{} granted or renewed", self.leases))?;
        let recovery = self.longest_recovery_seconds;
        fact("Recovery", format!("{recovery:.1} s at the longest"))?;
        for memory in &self.memory {
            let (name, first, warm, last) =
                (&memory.switch, memory.first, memory.warm, memory.last);
            let sizes = format!(
                "{} KiB at first, {} warm, {} at last",
                first.kibibytes, warm.kibibytes, last.kibibytes
            );
            let descriptors = format!(
                "{} descriptors, then {}",
                first.descriptors, last.descriptors
            );
            fact("Memory", format!("{name}: {sizes}; {descriptors}"))?;
        }
        if self.findings.failed.is_empty() {
            return fact("Checks", "all held".into());
        }
        fact("Failed", counts(&self.findings.failed))?;
        (self.findings.findings.iter()).try_for_each(|finding| writeln!(out, "{finding}"))
    }
}

/// As in "3 cut, 1 flap".
pub(super) fn counts<K: Copy + Into<&'static str>>(counts: &BTreeMap<K, u64>) -> String {
    let each = counts.iter();
    let each = each.map(|(kind, count)| format!("{count} {}", (*kind).into()));
    Vec::from_iter(each).join(", ")
}
