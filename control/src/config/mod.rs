//! A switch's configuration: read from TOML, checked as a whole, and written back.
//!
//! A new section is a module with a `read` and a `check`, a field of [`Config`], and a row of
//! [`keys::SECTIONS`]. Checks work on the values alone, so they serve a configuration made in code
//! as well as a file; a file's reader then finds the line of the key that they blame.

mod convert;
mod device;
mod dpdk;
mod edit;
mod keys;
mod link_local;
mod live;
mod mac;
mod mirror;
mod numbers;
mod patch;
mod port;
mod protocols;
mod references;
mod ring_mtu;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Serialize;
use swerve_dataplane::MacAddress;

pub use crate::erps::ccm_section::Ccm;
pub use crate::erps::section::Erps;
pub use crate::lldp::section::{Lldp, LldpMode};
pub use crate::mesh::section::Mesh;
pub use crate::openflow::section::OpenFlow;
pub use crate::rpr::section::Rpr;
pub use crate::schema::error::ConfigError;
pub use crate::schema::vlans::VlanList;
pub use device::Device;
pub use dpdk::Dpdk;
pub use edit::Edit;
pub use mac::{Mac, StaticEntry};
pub use mirror::{Direction, Mirror};
pub(crate) use numbers::{FormerPorts, number_of};
pub use port::Port;

use crate::schema::error::{Checked, Fault, require};
use crate::schema::values::check_path;
use crate::schema::{self, Document, Node, encoding};

/// Where a switch listens, and where commands look for it, unless told otherwise.
pub const DEFAULT_SOCKET: &str = "/run/swerve/swerve.sock";

/// The newest format that this build reads, and the one that it writes.
const FORMAT: u32 = 1;
const MAX_FILE_BYTES: usize = 4 << 20;
const MAX_NAME_BYTES: usize = 64;
/// What fits in a `sockaddr_un`.
const MAX_SOCKET_BYTES: usize = 107;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Config {
    version: u32,
    pub name: String,
    /// Without one, the switch makes its own.
    pub address: Option<MacAddress>,
    pub socket: PathBuf,
    /// Without one, nothing is kept between runs.
    pub state_dir: Option<PathBuf>,
    pub metrics: Option<SocketAddr>,
    pub dpdk: Dpdk,
    pub mac: Mac,
    pub mesh: Mesh,
    pub openflow: OpenFlow,
    pub dhcp: crate::dhcp::Config,
    pub lldp: Lldp,
    #[serde(rename = "port")]
    pub ports: Vec<Port>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rpr: Vec<Rpr>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub erps: Vec<Erps>,
    #[serde(rename = "mirror", skip_serializing_if = "Vec::is_empty")]
    pub mirrors: Vec<Mirror>,
}

impl Config {
    /// These ports, and every other setting at its default. Not yet checked.
    pub fn new(ports: Vec<Port>) -> Self {
        Self {
            version: FORMAT,
            name: "swerve".to_owned(),
            address: None,
            socket: DEFAULT_SOCKET.into(),
            state_dir: None,
            metrics: None,
            dpdk: Dpdk::default(),
            mac: Mac::default(),
            mesh: Mesh::default(),
            openflow: OpenFlow::default(),
            dhcp: Default::default(),
            ports,
            rpr: Vec::new(),
            erps: Vec::new(),
            lldp: Lldp::default(),
            mirrors: Vec::new(),
        }
    }

    /// Reads and checks a file, in whichever encoding it was saved, and the key file that it names.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let (bytes, origin) = (Self::read_file(path)?, path.display().to_string());
        let config = Self::from_bytes(&bytes, &origin)?;
        match config.mesh.read_keys() {
            Ok(_) => Ok(config),
            // Again, to find the line.
            Err(fault) => Self::parse_and_check(&encoding::decode(&bytes), &origin, |_| Err(fault)),
        }
    }

    /// Stops one byte past the limit.
    pub(crate) fn read_file(path: &Path) -> Result<Vec<u8>, ConfigError> {
        schema::read_file(path, MAX_FILE_BYTES)
    }

    pub(crate) fn from_bytes(bytes: &[u8], origin: &str) -> Result<Self, ConfigError> {
        Self::parse(&schema::text_of(bytes, MAX_FILE_BYTES, origin)?, origin)
    }

    /// Reads and checks TOML text. Errors name `origin` as the file.
    pub fn parse(text: &str, origin: &str) -> Result<Self, ConfigError> {
        Self::parse_and_check(text, origin, Self::check)
    }

    fn parse_and_check(
        text: &str,
        origin: &str,
        check: impl FnOnce(&Self) -> Checked,
    ) -> Result<Self, ConfigError> {
        Document::new(text, origin).read(keys::SECTIONS, |node| {
            Self::read(node).and_then(|config| check(&config).map(|()| config))
        })
    }

    /// What is wrong with a file of these contents, for whoever has put them together.
    #[doc(hidden)]
    pub fn fault_of(contents: &toml::Table) -> Option<Fault> {
        let text = contents.to_string();
        let read = |node: &Node| Ok(Self::read(node).and_then(|config| config.check()).err());
        (Document::new(&text, "the settings").read(keys::SECTIONS, read))
            .unwrap_or_else(|error| Some(Fault::new("", error.to_string())))
    }

    /// Checks a configuration that was made or changed in code.
    pub fn validate(&self) -> Result<(), ConfigError> {
        Ok(self.check()?)
    }

    /// Text that [`Config::parse`] reads back as the same configuration.
    pub fn to_toml(&self) -> Result<String, ConfigError> {
        Ok(toml::to_string(self).map_err(Fault::unwritable)?)
    }

    fn read(node: &Node) -> Checked<Self> {
        // First, since a newer file is likely to have keys that are unknown here.
        let version = node.entries()?.get("version")?.unwrap_or(FORMAT);
        require(version <= FORMAT, "version", || {
            format!(
                "this file has format {version}, and this Swerve reads up to {FORMAT}; upgrade Swerve"
            )
        })?;
        require(version > 0, "version", || {
            format!("there is no format 0; write {FORMAT}")
        })?;
        let table = node.table()?;
        let mut config = Self::new(Vec::new());
        table.set("name", &mut config.name)?;
        table.set("address", &mut config.address)?;
        table.set("socket", &mut config.socket)?;
        table.set("state_dir", &mut config.state_dir)?;
        table.set("metrics", &mut config.metrics)?;
        table.set("dpdk", &mut config.dpdk)?;
        table.set("mac", &mut config.mac)?;
        table.set("mesh", &mut config.mesh)?;
        table.set("openflow", &mut config.openflow)?;
        table.set("dhcp", &mut config.dhcp)?;
        table.set("port", &mut config.ports)?;
        table.set("rpr", &mut config.rpr)?;
        table.set("erps", &mut config.erps)?;
        table.set("lldp", &mut config.lldp)?;
        table.set("mirror", &mut config.mirrors)?;
        Ok(config)
    }

    fn check(&self) -> Checked {
        check_name("name", &self.name)?;
        if let Some(address) = self.address {
            check_station("address", address)?;
        }
        check_path("socket", &self.socket)?;
        let length = self.socket.as_os_str().len();
        require(length <= MAX_SOCKET_BYTES, "socket", || {
            format!(
                "the path has {length} bytes, and Linux allows a socket {MAX_SOCKET_BYTES}; choose a shorter one"
            )
        })?;
        let ends_in_slash = self.socket.as_os_str().as_encoded_bytes().ends_with(b"/");
        let names_a_file = self.socket.file_name().is_some() && !ends_in_slash;
        require(names_a_file, "socket", || {
            format!("this is a directory; name a file in it, as in {DEFAULT_SOCKET:?}")
        })?;
        if let Some(directory) = &self.state_dir {
            check_path("state_dir", directory)?;
            require(!directory.starts_with(&self.socket), "state_dir", || {
                "the socket has this path; give each its own".to_owned()
            })?;
        }
        self.dpdk.check()?;
        self.mesh.check()?;
        self.openflow.check()?;
        port::check_all(&self.ports)?;
        self.check_dhcp()?;
        self.check_packet_rings()?;
        crate::erps::section::check_all(&self.erps, &self.port_outlines())?;
        self.check_edge_keys()?;
        self.lldp.check()?;
        self.check_quiet_ports()?;
        self.check_mirrors()?;
        self.mac.check(&self.ports)
    }
}

fn check_name(key: &str, name: &str) -> Checked {
    require((1..=MAX_NAME_BYTES).contains(&name.len()), key, || {
        format!(
            "the name has {} bytes; use 1 to {MAX_NAME_BYTES}",
            name.len()
        )
    })
}

fn check_station(key: &str, address: MacAddress) -> Checked {
    require(address.is_station(), key, || {
        format!(
            "{address} is a group or all-zero address; use a unicast one, such as 02:00:00:00:07:01"
        )
    })
}
