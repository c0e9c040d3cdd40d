//! The topology file: TOML in which things refer to each other by name.

mod resolve;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer};
use swerve_dataplane::Vlan;
use toml::{Spanned, Table};

use super::{Topology, TopologyError};
use resolve::Resolver;

const VERSION: i64 = 1;
const MAX_BYTES: u64 = 32 << 20;

type Name = Spanned<String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: i64,
    duration: Option<Length>,
    #[serde(default)]
    settings: Table,
    #[serde(default)]
    switch: Vec<SwitchEntry>,
    #[serde(default)]
    link: Vec<LinkEntry>,
    #[serde(default)]
    host: Vec<HostEntry>,
    #[serde(default)]
    flow: Vec<FlowEntry>,
    #[serde(default)]
    fault: Vec<Spanned<FaultEntry>>,
    #[serde(default)]
    erps: Vec<ErpsEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ErpsEntry {
    links: Vec<Name>,
    rpl: Name,
    owner: Name,
    #[serde(default)]
    neighbour: bool,
    #[serde(default)]
    settings: Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SwitchEntry {
    name: String,
    #[serde(default)]
    settings: Table,
    #[serde(default)]
    port: BTreeMap<String, Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LinkEntry {
    between: Spanned<Vec<Name>>,
    delay: Option<Length>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct HostEntry {
    name: String,
    switch: Name,
    vlan: Option<Vlan>,
    #[serde(default)]
    silent: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FlowEntry {
    from: Name,
    to: Name,
    rate: Option<u32>,
    start: Option<Length>,
    stop: Option<Length>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FaultEntry {
    at: Length,
    cut: Option<Name>,
    restore: Option<Name>,
    silence: Option<Name>,
    from: Option<Name>,
    restart: Option<Name>,
    stall: Option<Name>,
    #[serde(rename = "for")]
    length: Option<Length>,
    #[serde(rename = "move")]
    host: Option<Name>,
    to: Option<Name>,
    erps: Option<swerve_control::erps::Command>,
    node: Option<Name>,
    link: Option<Name>,
}

/// A length of time, written as "1.5s" or "50us".
#[derive(Clone, Copy)]
struct Length(Duration);

impl<'de> Deserialize<'de> for Length {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        humantime::parse_duration(&text).map(Self).map_err(|_| {
            serde::de::Error::custom(format!(
                "{text:?} is not a time; write it as \"2s\" or \"50ms\""
            ))
        })
    }
}

impl Topology {
    /// Reads and validates a topology file.
    pub fn load(path: &Path) -> Result<Self, TopologyError> {
        let named = |cause: &dyn Display| TopologyError(format!("{}: {cause}", path.display()));
        let mut text = String::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_string(&mut text))
            .map_err(|error| named(&format_args!("{error}; give the path of a topology file")))?;
        if text.len() as u64 > MAX_BYTES {
            return Err(named(&format_args!(
                "a topology file may hold at most {} MiB",
                MAX_BYTES >> 20
            )));
        }
        text.parse().map_err(|error| named(&error))
    }
}

impl FromStr for Topology {
    type Err = TopologyError;

    fn from_str(text: &str) -> Result<Self, TopologyError> {
        // The version comes first: a later one may have keys that this one does not know.
        let version = decode::<Table>(text)?.remove("version");
        if version != Some(VERSION.into()) {
            let found = version.map_or("no version".into(), |found| format!("version {found}"));
            return Err(TopologyError(format!(
                "the file has {found}; this release reads files that begin with `version = {VERSION}`"
            )));
        }
        let file: File = decode(text)?;
        let topology = Resolver::new(text, &file).resolve(&file)?;
        topology.validate()?;
        Ok(topology)
    }
}

fn decode<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, TopologyError> {
    toml::from_str(text)
        .map_err(|error| at(text, error.span().unwrap_or_default(), error.message()))
}

fn at(text: &str, span: Range<usize>, cause: &str) -> TopologyError {
    let line = 1 + text
        .bytes()
        .take(span.start)
        .filter(|byte| *byte == b'\n')
        .count();
    TopologyError(format!(
        "line {line}: {}",
        cause.replace(char::is_control, " ")
    ))
}
