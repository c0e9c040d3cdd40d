//! A trunk's VLANs, read and written as numbers and ranges.

use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::ser::SerializeSeq;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use swerve_dataplane::{Vlan, VlanSet};
use toml::de::DeValue;

use super::error::Checked;
use super::reader::{FromToml, Node};

const KIND: &str = "a VLAN or a range of them";
const EXAMPLE: &str = "10, \"20-29\" (the lower one first) or \"all\"";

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
            let runs = item.parsed(KIND, EXAMPLE, parse_runs)?;
            insert_runs(&mut vlans, runs).map_err(|error| item.fault(error))?;
        }
        Ok(Self(vlans))
    }
}

impl FromStr for VlanList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let runs = parse_runs(&text.to_lowercase());
        let runs = runs.ok_or_else(|| format!("this is not {KIND}; write {EXAMPLE}"))?;
        let mut vlans = VlanSet::EMPTY;
        insert_runs(&mut vlans, runs).map(|()| Self(vlans))
    }
}

/// Reads the list that is written.
impl<'de> Deserialize<'de> for VlanList {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let items = Vec::<serde_json::Value>::deserialize(input)?;
        let text = |item: &serde_json::Value| item.as_str().map_or(item.to_string(), str::to_owned);
        let runs: Vec<String> = items.iter().map(text).collect();
        runs.join(",").parse().map_err(serde::de::Error::custom)
    }
}

fn insert_runs(vlans: &mut VlanSet, runs: Vec<(i64, i64)>) -> Result<(), String> {
    for (first, last) in runs {
        let vlan = |id: i64| Vlan::try_from(id).map_err(|error| error.to_string());
        vlans.insert_range(vlan(first)?, vlan(last)?);
    }
    Ok(())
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
