//! A trunk's VLANs, read and written as numbers and ranges.

use std::ops::RangeInclusive;

use serde::ser::SerializeSeq;
use serde::{Serialize, Serializer};
use swerve_dataplane::{Vlan, VlanSet};
use toml::de::DeValue;

use super::error::Checked;
use super::reader::{FromToml, Node};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VlanList(pub VlanSet);

impl VlanList {
    /// The runs of consecutive VLANs, in ascending order.
    fn runs(&self) -> Vec<RangeInclusive<u16>> {
        let ids: Vec<u16> = self.0.iter().map(Vlan::id).collect();
        let runs = ids.chunk_by(|low, high| low + 1 == *high);
        runs.map(|run| run[0]..=run[run.len() - 1]).collect()
    }
}

impl std::fmt::Display for VlanList {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let runs: Vec<_> = self.runs().iter().map(run_text).collect();
        out.write_str(&runs.join(","))
    }
}

fn run_text(run: &RangeInclusive<u16>) -> String {
    match run.len() {
        1 => run.start().to_string(),
        _ => format!("{}-{}", run.start(), run.end()),
    }
}

impl Serialize for VlanList {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut list = out.serialize_seq(None)?;
        for run in self.runs() {
            match run.len() {
                1 => list.serialize_element(run.start())?,
                _ => list.serialize_element(&run_text(&run))?,
            }
        }
        list.end()
    }
}

impl FromToml for VlanList {
    fn read(node: &Node) -> Checked<Self> {
        let mut vlans = VlanSet::EMPTY;
        for item in node.items() {
            if let DeValue::Integer(_) = item.value {
                vlans.insert(Vlan::read(&item)?);
                continue;
            }
            let example = "10, \"20-29\" (the lower one first) or \"all\"";
            for (first, last) in item.parsed("a VLAN or a range of them", example, parse_runs)? {
                let vlan = |id| Vlan::try_from(id).map_err(|error| item.fault(error));
                let ids = vlan(first)?.id()..=vlan(last)?.id();
                ids.filter_map(Vlan::new).for_each(|id| vlans.insert(id));
            }
        }
        Ok(Self(vlans))
    }
}

/// Reads `10, 20-29` as other switches' commands write it.
fn parse_runs(text: &str) -> Option<Vec<(i64, i64)>> {
    if text == "all" {
        return Some(vec![(1, 4094)]);
    }
    let runs = text.split(',').map(|run| {
        let (first, last) = run.split_once(['-', '–']).unwrap_or((run, run));
        let (first, last) = (first.trim().parse().ok()?, last.trim().parse().ok()?);
        (first <= last).then_some((first, last))
    });
    runs.collect()
}
