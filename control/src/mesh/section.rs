//! The `[mesh]` section.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Serialize, Serializer};
use swerve_dataplane::MacAddress;
use swerve_dataplane::feature::mesh::MeshSettings;

use super::{Config, Method, Role};
use crate::schema::error::{Checked, Fault, require, within};
use crate::schema::keys::Keys;
use crate::schema::reader::{FromToml, Node};
use crate::schema::values::{self, check_path, write_duration};

pub(crate) const KEYS: Keys = &[
    "hello",
    "edge_hello",
    "method",
    "proxy",
    "repair_queue",
    "repair_time",
    "repair_rate",
    "group_address",
    "ether_type",
    "key_file",
];

/// IPv4, ARP, 802.1Q, IPv6 and 802.1ad, which the switch must go on treating as what they are.
const TAKEN_ETHER_TYPES: [u16; 5] = [0x0800, 0x0806, 0x8100, 0x86dd, 0x88a8];
/// Lower values are lengths.
const LEAST_ETHER_TYPE: u16 = 0x0600;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Mesh {
    #[serde(serialize_with = "write_duration")]
    pub hello: Duration,
    #[serde(serialize_with = "write_duration")]
    pub edge_hello: Duration,
    pub method: Method,
    pub proxy: bool,
    pub repair_queue: usize,
    #[serde(serialize_with = "write_duration")]
    pub repair_time: Duration,
    pub repair_rate: u32,
    pub group_address: MacAddress,
    #[serde(serialize_with = "write_hexadecimal")]
    pub ether_type: u16,
    /// Without one, control frames are not authenticated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_file: Option<PathBuf>,
}

fn write_hexadecimal<S: Serializer>(number: &u16, out: S) -> Result<S::Ok, S::Error> {
    out.collect_str(&format_args!("{number:#06x}"))
}

impl Default for Mesh {
    fn default() -> Self {
        let (protocol, workers) = (Config::default(), MeshSettings::default());
        Self {
            hello: protocol.hello,
            edge_hello: protocol.edge_hello,
            method: protocol.method,
            proxy: protocol.proxy,
            repair_queue: workers.repair_queue,
            repair_time: workers.repair_time,
            repair_rate: workers.repair_rate,
            group_address: workers.group,
            ether_type: workers.ether_type,
            key_file: None,
        }
    }
}

impl Mesh {
    /// Reads `key_file`. The keys are no part of a configuration, so nothing can show or save them.
    pub(crate) fn read_keys(&self) -> Checked<super::Keys> {
        let keys = self.key_file.as_deref().map(super::Keys::load).transpose();
        let keys = keys.map_err(|message| Fault::new("mesh.key_file", message))?;
        Ok(keys.unwrap_or_default())
    }

    pub(crate) fn check(&self) -> Checked {
        if let Some(path) = &self.key_file {
            check_path("mesh.key_file", path)?;
        }
        within("mesh.hello", self.hello, Config::HELLO_RANGE)?;
        within("mesh.edge_hello", self.edge_hello, Config::HELLO_RANGE)?;
        within("mesh.repair_queue", self.repair_queue, 0..=65_536)?;
        let repair_times = Duration::from_millis(10)..=Duration::from_secs(10);
        within("mesh.repair_time", self.repair_time, repair_times)?;
        within("mesh.repair_rate", self.repair_rate, 1..=1_000_000)?;
        let (group, usual) = (self.group_address, MeshSettings::default());
        let usable = group.is_group() && group != MacAddress::BROADCAST && !group.is_link_local();
        require(usable, "mesh.group_address", || {
            format!(
                "{group} is a unicast, broadcast or link-local address; use a multicast one, such as {}",
                usual.group
            )
        })?;
        let ether_type = self.ether_type;
        let usable = ether_type >= LEAST_ETHER_TYPE && !TAKEN_ETHER_TYPES.contains(&ether_type);
        require(usable, "mesh.ether_type", || {
            format!(
                "{ether_type:#06x} is a length or another protocol's type; use an experimental one, such as {:#06x}",
                usual.ether_type
            )
        })
    }
}

values::keywords!(Method, Role);

impl FromToml for Mesh {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        let mut mesh = Self::default();
        table.set("hello", &mut mesh.hello)?;
        table.set("edge_hello", &mut mesh.edge_hello)?;
        table.set("method", &mut mesh.method)?;
        table.set("proxy", &mut mesh.proxy)?;
        table.set("repair_queue", &mut mesh.repair_queue)?;
        table.set("repair_time", &mut mesh.repair_time)?;
        table.set("repair_rate", &mut mesh.repair_rate)?;
        table.set("group_address", &mut mesh.group_address)?;
        table.set("ether_type", &mut mesh.ether_type)?;
        table.set("key_file", &mut mesh.key_file)?;
        Ok(mesh)
    }
}
