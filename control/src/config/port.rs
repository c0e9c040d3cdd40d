//! The `[[port]]` sections.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use swerve_dataplane::runtime::engine::MTU_RANGE;
use swerve_dataplane::{MAX_PORTS, MacAddress, Vlan, VlanSet};

use super::{Device, VlanList, check_name, link_local};
use crate::mesh::Role;
use crate::schema::error::{Checked, require, within};
use crate::schema::reader::{FromToml, Node};

const QUEUES_RANGE: RangeInclusive<u16> = 1..=64;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Port {
    pub name: String,
    #[serde(flatten)]
    pub device: Device,
    /// Without one, the lowest that is free.
    pub number: Option<u16>,
    /// Whether the switch runs without the device, and takes it when it appears.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub optional: bool,
    pub access_vlan: Option<Vlan>,
    pub trunk_vlans: Option<VlanList>,
    pub native_vlan: Option<Vlan>,
    #[serde(default)]
    pub role: Role,
    /// Without one, the device's own.
    pub mtu: Option<u16>,
    /// Without a number, one; or on a NIC, one for each worker as far as it allows.
    pub queues: Option<u16>,
    pub address_limit: Option<u32>,
    pub storm_limit: Option<u32>,
    /// Whether frames may leave by the port that they came in by.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub hairpin: bool,
    /// Without them, the port sends nothing of the switch's own.
    #[serde(default = "yes", skip_serializing_if = "Clone::clone")]
    pub hellos: bool,
    /// Isolated ports exchange no frames with each other.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub isolated: bool,
    /// Whether a BPDU closes the port.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub bpdu_guard: bool,
    /// The reserved groups that enter and leave by the port.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub forward_link_local: Vec<MacAddress>,
    /// Without one, a network port.
    pub dhcp_role: Option<crate::dhcp::Role>,
    pub dhcp_rate_limit: Option<u32>,
    pub dhcp_binding_limit: Option<u32>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub shutdown: bool,
}

fn yes() -> bool {
    true
}

impl Port {
    /// An untagged member of VLAN 1, named after its device.
    pub fn new(device: Device) -> Self {
        Self {
            name: device.name().to_owned(),
            device,
            number: None,
            optional: false,
            access_vlan: None,
            trunk_vlans: None,
            native_vlan: None,
            role: Role::default(),
            mtu: None,
            queues: None,
            address_limit: None,
            storm_limit: None,
            hairpin: false,
            hellos: true,
            isolated: false,
            bpdu_guard: false,
            forward_link_local: Vec::new(),
            dhcp_role: None,
            dhcp_rate_limit: None,
            dhcp_binding_limit: None,
            shutdown: false,
        }
    }

    /// Whether the switch refuses to start without the device.
    pub fn is_required(&self) -> bool {
        !self.optional && !self.shutdown
    }

    /// The VLAN of frames without a tag. A trunk has none unless it is given one.
    pub fn untagged_vlan(&self) -> Option<Vlan> {
        match self.trunk_vlans {
            Some(_) => self.native_vlan,
            None => self.access_vlan.or(Some(Vlan::DEFAULT)),
        }
    }

    /// Every VLAN that the port is a member of.
    pub fn vlans(&self) -> VlanSet {
        let tagged = self.trunk_vlans.iter().flat_map(|list| list.0.iter());
        tagged.chain(self.untagged_vlan()).collect()
    }

    pub(super) fn is_subscriber(&self) -> bool {
        self.dhcp_role == Some(crate::dhcp::Role::Subscriber)
    }

    fn check(&self, index: usize, earlier: &[Self]) -> Checked {
        let key = |name: &str| format!("port[{index}].{name}");
        let device_key = key(self.device.kind());
        self.device.check(&device_key)?;
        let (name_key, number_key) = (key("name"), key("number"));
        check_name(&name_key, &self.name)?;
        within(&number_key, self.number, 1..=MAX_PORTS as u16)?;
        for other in earlier {
            require(!other.device.is(&self.device), &device_key, || {
                format!(
                    "port {:?} already uses {}; give each port its own device",
                    other.name, self.device
                )
            })?;
            require(other.name != self.name, &name_key, || {
                format!(
                    "another port is named {:?}; give each its own name",
                    self.name
                )
            })?;
            let is_own = self.number.is_none() || other.number != self.number;
            require(is_own, &number_key, || {
                format!(
                    "port {:?} has this number; choose another, or leave it out",
                    other.name
                )
            })?;
        }
        let is_trunk = self.trunk_vlans.is_some();
        require(
            !is_trunk || self.access_vlan.is_none(),
            &key("access_vlan"),
            || {
                "the port also has trunk_vlans; remove one, or use native_vlan for a trunk's untagged frames".to_owned()
            },
        )?;
        require(
            is_trunk || self.native_vlan.is_none(),
            &key("native_vlan"),
            || "only a trunk has a native VLAN; add trunk_vlans, or use access_vlan".to_owned(),
        )?;
        require(self.vlans() != VlanSet::EMPTY, &key("trunk_vlans"), || {
            "the port would carry no VLAN; list some, as in [10, \"20-29\"]".to_owned()
        })?;
        within(&key("mtu"), self.mtu, MTU_RANGE)?;
        within(&key("queues"), self.queues, QUEUES_RANGE)?;
        for (name, limit) in [
            ("address_limit", self.address_limit),
            ("storm_limit", self.storm_limit),
        ] {
            require(limit != Some(0), &key(name), || {
                "0 would let nothing through; use 1 or more, or leave the key out for no limit"
                    .to_owned()
            })?;
        }
        link_local::check(&key("forward_link_local"), &self.forward_link_local)
    }
}

pub(super) fn check_all(ports: &[Port]) -> Checked {
    require(!ports.is_empty(), "port", || {
        "there are no ports; add a [[port]] section with interface = \"eth1\" for each".to_owned()
    })?;
    require(
        ports.len() <= MAX_PORTS,
        &format!("port[{MAX_PORTS}]"),
        || {
            format!(
                "there are {} ports; one switch can have {MAX_PORTS}, so run another for the rest",
                ports.len()
            )
        },
    )?;
    (ports.iter().enumerate()).try_for_each(|(index, port)| port.check(index, &ports[..index]))
}

impl FromToml for Port {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        let mut port = Self::new(Device::read(node, &table)?);
        table.set("name", &mut port.name)?;
        table.set("number", &mut port.number)?;
        table.set("optional", &mut port.optional)?;
        table.set("access_vlan", &mut port.access_vlan)?;
        table.set("trunk_vlans", &mut port.trunk_vlans)?;
        table.set("native_vlan", &mut port.native_vlan)?;
        table.set("role", &mut port.role)?;
        table.set("mtu", &mut port.mtu)?;
        table.set("queues", &mut port.queues)?;
        table.set("address_limit", &mut port.address_limit)?;
        table.set("storm_limit", &mut port.storm_limit)?;
        table.set("hairpin", &mut port.hairpin)?;
        table.set("hellos", &mut port.hellos)?;
        table.set("isolated", &mut port.isolated)?;
        table.set("bpdu_guard", &mut port.bpdu_guard)?;
        table.set("forward_link_local", &mut port.forward_link_local)?;
        table.set("dhcp_role", &mut port.dhcp_role)?;
        table.set("dhcp_rate_limit", &mut port.dhcp_rate_limit)?;
        table.set("dhcp_binding_limit", &mut port.dhcp_binding_limit)?;
        table.set("shutdown", &mut port.shutdown)?;
        Ok(port)
    }
}
