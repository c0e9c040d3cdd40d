//! The `[lldp]` section.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use strum::VariantNames;

use crate::schema::error::{Checked, within};
use crate::schema::keys::Keys;
use crate::schema::reader::{FromToml, Node};
use crate::schema::values::{self, write_duration};

pub(crate) const KEYS: Keys = &["mode", "interval"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, VariantNames)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum LldpMode {
    Off,
    /// Learns neighbours, and sends nothing.
    Listen,
    On,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Lldp {
    pub mode: LldpMode,
    #[serde(serialize_with = "write_duration")]
    pub interval: Duration,
}

impl Default for Lldp {
    fn default() -> Self {
        Self {
            mode: LldpMode::Listen,
            interval: Duration::from_secs(30),
        }
    }
}

impl Lldp {
    pub(crate) fn check(&self) -> Checked {
        let intervals = Duration::from_secs(1)..=Duration::from_secs(3600);
        within("lldp.interval", self.interval, intervals)
    }
}

values::keywords!(LldpMode);

impl FromToml for Lldp {
    fn read(node: &Node) -> Checked<Self> {
        let (table, mut lldp) = (node.table()?, Self::default());
        table.set("mode", &mut lldp.mode)?;
        table.set("interval", &mut lldp.interval)?;
        Ok(lldp)
    }
}
