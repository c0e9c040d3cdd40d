//! The topology file: TOML in which things refer to each other by name. It is read as a switch's
//! file is, so it takes the same encodings and spellings.

mod entries;
mod names;
mod settings;

use std::path::Path;
use std::str::FromStr;

use swerve_control::config::ConfigError;
use swerve_control::schema::{Checked, Document, Node, Sections, read_file, require, text_of};

use super::{Topology, TopologyError};

const VERSION: i64 = 1;
const MAX_BYTES: usize = 32 << 20;

const SECTIONS: Sections = &[
    (
        "",
        &[
            "version", "duration", "settings", "switch", "link", "host", "flow", "fault", "erps",
        ],
    ),
    ("switch", &["name", "settings", "port"]),
    ("link", &["between", "delay"]),
    ("host", &["name", "switch", "vlan", "silent"]),
    ("flow", &["from", "to", "rate", "start", "stop"]),
    (
        "fault",
        &[
            "at", "cut", "restore", "silence", "from", "restart", "stall", "for", "move", "to",
            "erps", "node", "link",
        ],
    ),
    ("erps", &["links", "rpl", "owner", "neighbour", "settings"]),
];

impl Topology {
    /// Reads and validates a topology file, in whichever encoding it was saved.
    pub fn load(path: &Path) -> Result<Self, TopologyError> {
        let origin = path.display().to_string();
        let text = text_of(&read_file(path, MAX_BYTES)?, MAX_BYTES, &origin)?;
        Ok(parse(&text, &origin)?)
    }
}

impl FromStr for Topology {
    type Err = TopologyError;

    fn from_str(text: &str) -> Result<Self, TopologyError> {
        Ok(parse(text, "the topology")?)
    }
}

impl From<ConfigError> for TopologyError {
    fn from(error: ConfigError) -> Self {
        Self(error.to_string())
    }
}

fn parse(text: &str, origin: &str) -> Result<Topology, ConfigError> {
    let document = Document::new(text, origin);
    let (mut topology, rings) = document.read(SECTIONS, |file| {
        check_version(file)?;
        entries::read(file)
    })?;
    (topology.check()).map_err(|fault| document.error_at(&fault.key, &fault.message))?;
    rings.iter().for_each(|ring| topology.add_erps(ring));
    settings::check(&document, &topology, &rings)?;
    Ok(topology)
}

/// Comes first, since a later version may have keys that this one does not know.
fn check_version(file: &Node) -> Checked {
    let version = file.entries()?.get::<i64>("version")?;
    require(version == Some(VERSION), "version", || {
        let found = version.map_or("no version".into(), |found| format!("version {found}"));
        format!(
            "the file has {found}; this release reads files that begin with `version = {VERSION}`"
        )
    })
}
