//! The `[erps.ccm]` section. Its lists have one item for both ring ports, or one for each.

use std::time::Duration;

use serde::Serialize;

use super::continuity::{CCM_INTERVALS, ICC_NAME_LEN, MAX_ENDPOINT_ID, MAX_NAMES_LEN};
use super::setup::EndpointSetup;
use crate::schema::error::{Checked, require, within};
use crate::schema::keys::Keys;
use crate::schema::reader::{FromToml, Node};
use crate::schema::values::write_duration;

pub(crate) const KEYS: Keys = &[
    "interval",
    "level",
    "domain",
    "association",
    "mep_id",
    "peer_mep_id",
];

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Ccm {
    #[serde(serialize_with = "write_duration")]
    pub interval: Duration,
    pub level: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domain: Option<String>,
    pub association: Vec<String>,
    pub mep_id: Vec<u16>,
    pub peer_mep_id: Vec<u16>,
}

fn of_side<T: Clone>(list: &[T], side: usize) -> Option<T> {
    list.get(side).or(list.first()).cloned()
}

impl Ccm {
    pub(crate) fn endpoint(&self, ring_id: u8, side: usize) -> EndpointSetup {
        EndpointSetup {
            interval_code: self.interval_code().unwrap_or(1),
            level: self.level,
            domain: self.domain.clone(),
            association: of_side(&self.association, side).unwrap_or(format!("RING{ring_id}")),
            id: of_side(&self.mep_id, side),
            peer: of_side(&self.peer_mep_id, side),
        }
    }

    /// A third of 10 ms is written in several ways.
    fn interval_code(&self) -> Option<u8> {
        let is_near = |known: &Duration| known.abs_diff(self.interval) < Duration::from_micros(40);
        Some(CCM_INTERVALS.iter().position(is_near)? as u8 + 1)
    }

    pub(crate) fn check(&self, section: &str, ports: usize) -> Checked {
        let key = |name: &str| format!("{section}.{name}");
        require(self.interval_code().is_some(), &key("interval"), || {
            format!(
                "the standard has no interval of {:?}; use 3.3ms, 10ms, 100ms, 1s, 10s, 1min or 10min",
                self.interval
            )
        })?;
        within(&key("level"), self.level, 0..=7)?;
        for (name, count) in [
            ("association", self.association.len()),
            ("mep_id", self.mep_id.len()),
            ("peer_mep_id", self.peer_mep_id.len()),
        ] {
            require(count <= ports, &key(name), || {
                format!("there are {count} items; give one, or one for each ring port")
            })?;
        }
        for (name, ids) in [("mep_id", &self.mep_id), ("peer_mep_id", &self.peer_mep_id)] {
            (ids.iter()).try_for_each(|id| within(&key(name), *id, 1..=MAX_ENDPOINT_ID))?;
        }
        let domain = self.domain.as_ref();
        let longest = domain.map_or(ICC_NAME_LEN, |name| {
            MAX_NAMES_LEN.saturating_sub(name.len())
        });
        let room_for_default = if self.association.is_empty() {
            "RING239".len()
        } else {
            1
        };
        (domain.iter()).try_for_each(|name| {
            check_text(&key("domain"), name, MAX_NAMES_LEN - room_for_default)
        })?;
        (self.association.iter())
            .try_for_each(|name| check_text(&key("association"), name, longest))
    }
}

fn check_text(key: &str, name: &str, longest: usize) -> Checked {
    let is_plain = name.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    require(is_plain && (1..=longest).contains(&name.len()), key, || {
        format!("the name does not fit a CCM frame; use 1 to {longest} ASCII characters")
    })
}

impl FromToml for Ccm {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        Ok(Self {
            interval: table.get("interval")?.unwrap_or(Duration::from_millis(10)),
            level: table.get("level")?.unwrap_or(0),
            domain: table.get("domain")?,
            association: table.get("association")?.unwrap_or_default(),
            mep_id: table.get("mep_id")?.unwrap_or_default(),
            peer_mep_id: table.get("peer_mep_id")?.unwrap_or_default(),
        })
    }
}
