//! What a port is attached to.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::schema::error::{Checked, require};
use crate::schema::reader::{Node, Table};

/// `IFNAMSIZ`, less the terminator.
const MAX_INTERFACE_BYTES: usize = 15;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Device {
    /// A Linux interface's name.
    Interface(String),
    /// A PCI address in full and in lower case, and any driver arguments after a comma.
    Pci(String),
    /// A DPDK virtual device's name, and any driver arguments after a comma.
    Vdev(String),
}

impl Device {
    /// A PCI address if `word` is one, otherwise an interface, whose name cannot have a colon.
    pub fn named(word: &str) -> Self {
        full_pci_address(word).map_or_else(|| Self::Interface(word.to_owned()), Self::Pci)
    }

    /// The configuration key for this kind of device.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Interface(_) => "interface",
            Self::Pci(_) => "pci",
            Self::Vdev(_) => "vdev",
        }
    }

    /// The device's name without driver arguments.
    pub fn name(&self) -> &str {
        match self {
            Self::Interface(name) => name,
            Self::Pci(text) | Self::Vdev(text) => text.split(',').next().unwrap_or(text),
        }
    }

    /// Whether both are the same device, whatever their driver arguments.
    pub(crate) fn is(&self, other: &Self) -> bool {
        self.kind() == other.kind() && self.name() == other.name()
    }

    /// With any driver arguments.
    pub(super) fn text(&self) -> &str {
        let (Self::Interface(text) | Self::Pci(text) | Self::Vdev(text)) = self;
        text
    }

    /// With a PCI address in its one spelling.
    pub(super) fn in_full(self) -> Self {
        match self {
            Self::Pci(text) => Self::Pci(full_pci_address(&text).unwrap_or(text)),
            other => other,
        }
    }

    /// The one device among the keys of the port at `node`.
    pub(super) fn read(node: &Node, table: &Table) -> Checked<Self> {
        let mut given = ["interface", "pci", "vdev"]
            .into_iter()
            .filter_map(|kind| Some((kind, table.node(kind)?)));
        let Some((kind, value)) = given.next() else {
            return Err(node.fault(
                "the port has no device; add interface = \"eth1\", pci = \"0000:3b:00.0\" or vdev = \"net_memif0\"",
            ));
        };
        if let Some((_, second)) = given.next() {
            return Err(second.fault(format!(
                "the port also has {kind}; keep one, or begin another port with [[port]]"
            )));
        }
        let text = value.text("a device's name", "it in quotes")?;
        Ok(match kind {
            "interface" => Self::Interface(text),
            "pci" => Self::Pci(text).in_full(),
            _ => Self::Vdev(text),
        })
    }

    pub(super) fn check(&self, key: &str) -> Checked {
        let name = self.name();
        let (valid, remedy) = match self {
            Self::Interface(_) => (
                (1..=MAX_INTERFACE_BYTES).contains(&name.len())
                    && !name.contains(|c: char| c.is_whitespace() || "/:".contains(c))
                    && !matches!(name, "." | ".."),
                "an interface's name; use one that `ip link` lists, of at most 15 bytes",
            ),
            Self::Pci(text) => (
                full_pci_address(text).as_ref() == Some(text),
                "a PCI address; write it as `lspci -D` does, such as \"0000:3b:00.0\"",
            ),
            Self::Vdev(_) => (
                !name.is_empty() && !name.contains(|c: char| c.is_whitespace() || c == '='),
                "a virtual device; begin with the driver and a number, as in \"net_memif0,role=server\"",
            ),
        };
        require(valid, key, || {
            format!(
                "{:?} is not {remedy}",
                crate::schema::error::shortened(name)
            )
        })
    }
}

impl fmt::Display for Device {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {:?}", self.kind(), self.name())
    }
}

/// `3B:00.0` as `0000:3b:00.0`. Driver arguments are kept as they are.
fn full_pci_address(text: &str) -> Option<String> {
    let (address, arguments) = text.split_at(text.find(',').unwrap_or(text.len()));
    let (slot, function) = address.trim().split_once('.')?;
    let (domain, bus, device) = match slot.split(':').collect::<Vec<_>>()[..] {
        [bus, device] => ("0", bus, device),
        [domain, bus, device] => (domain, bus, device),
        _ => return None,
    };
    let field = |digits, most| u32::from_str_radix(digits, 16).ok().filter(|n| *n <= most);
    Some(format!(
        "{:04x}:{:02x}:{:02x}.{:x}{arguments}",
        field(domain, u32::MAX)?,
        field(bus, 0xff)?,
        field(device, 0x1f)?,
        field(function, 7)?,
    ))
}
