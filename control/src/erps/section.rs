//! The `[[erps]]` sections: one for each ring instance.

use std::time::Duration;

use serde::Serialize;
use swerve_dataplane::feature::erps::InstanceSettings;
use swerve_dataplane::{MacAddress, Vlan, VlanSet};

use super::ccm_section::Ccm;
use super::setup::{Role, Rules, Setup};
use crate::schema::error::{Checked, Fault, require, within};
use crate::schema::keys::Keys;
use crate::schema::ports::{Outline, named};
use crate::schema::reader::{FromToml, Node};
use crate::schema::values::{self, write_duration};
use crate::schema::vlans::VlanList;

pub(crate) const KEYS: Keys = &[
    "ring_id",
    "control_vlan",
    "ports",
    "vlans",
    "role",
    "rpl",
    "revertive",
    "wait_to_restore",
    "guard",
    "hold_off",
    "flood_hold",
    "level",
    "version",
    "ring_id_in_address",
    "sub_ring",
    "major_ring",
    "propagate_flush",
    "ccm",
];

const MAX_INSTANCES: usize = 64;
const DEFAULT_CONTROL_VLAN: i64 = 4094;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Erps {
    pub ring_id: u8,
    pub control_vlan: Vlan,
    /// By name. There is only one where a sub-ring ends.
    pub ports: Vec<String>,
    /// Without a list, all that no other instance on these ports has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vlans: Option<VlanList>,
    pub role: Role,
    pub rpl: usize,
    pub revertive: bool,
    #[serde(serialize_with = "write_duration")]
    pub wait_to_restore: Duration,
    #[serde(serialize_with = "write_duration")]
    pub guard: Duration,
    #[serde(serialize_with = "write_duration")]
    pub hold_off: Duration,
    #[serde(serialize_with = "write_duration")]
    pub flood_hold: Duration,
    pub level: u8,
    pub version: u8,
    pub ring_id_in_address: bool,
    pub sub_ring: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub major_ring: Option<u8>,
    pub propagate_flush: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ccm: Option<Ccm>,
}

impl Erps {
    /// What workers read. `all` are the switch's instances, this one among them.
    pub(crate) fn settings(&self, all: &[Self], ports: &[Outline]) -> InstanceSettings {
        let suffix = if self.ring_id_in_address && self.version > 1 {
            self.ring_id
        } else {
            1
        };
        InstanceSettings {
            ports: (self.ports.iter())
                .filter_map(|name| Some(named(ports, name).ok()?.id))
                .collect(),
            vlans: self.protected(all),
            control_vlan: self.control_vlan,
            destination: MacAddress([0x01, 0x19, 0xa7, 0, 0, suffix]),
            level: self.level,
        }
    }

    pub(crate) fn setup(&self, all: &[Self]) -> Setup {
        let endpoint = |side| Some(self.ccm.as_ref()?.endpoint(self.ring_id, side));
        Setup {
            ring_id: self.ring_id,
            version: self.version,
            rules: Rules {
                role: self.role,
                rpl: self.rpl,
                revertive: self.revertive,
                guard: self.guard,
                wait_to_restore: self.wait_to_restore,
            },
            hold_off: self.hold_off,
            flood_hold: self.flood_hold,
            is_sub_ring: self.sub_ring,
            majors: self.majors(all).filter(|_| self.propagate_flush).collect(),
            endpoints: (0..self.ports.len()).filter_map(endpoint).collect(),
        }
    }

    fn shares_a_port(&self, other: &Self) -> bool {
        self.ports.iter().any(|port| other.ports.contains(port))
    }

    fn lists(&self, vlan: Vlan) -> bool {
        self.vlans
            .as_ref()
            .is_some_and(|list| list.0.contains(vlan))
    }

    fn protected(&self, all: &[Self]) -> VlanSet {
        if let Some(list) = &self.vlans {
            return list.0.clone();
        }
        let others: Vec<_> = all
            .iter()
            .filter(|other| self.shares_a_port(other))
            .collect();
        let vlans = (1..).map_while(Vlan::new);
        vlans
            .filter(|vlan| !others.iter().any(|other| other.lists(*vlan)))
            .collect()
    }

    fn majors(&self, all: &[Self]) -> impl Iterator<Item = usize> {
        let is_major =
            move |other: &Self| Some(other.ring_id) == self.major_ring && other.ports.len() == 2;
        (0..all.len()).filter(move |index| is_major(&all[*index]))
    }

    fn check_values(&self, key: &impl Fn(&str) -> String) -> Checked {
        let [ms, seconds] = [Duration::from_millis, Duration::from_secs];
        within(&key("ring_id"), self.ring_id, 1..=239)?;
        within(&key("level"), self.level, 0..=7)?;
        within(&key("version"), self.version, 1..=2)?;
        within(
            &key("wait_to_restore"),
            self.wait_to_restore,
            ms(0)..=seconds(12 * 60),
        )?;
        within(&key("guard"), self.guard, ms(10)..=seconds(2))?;
        within(&key("hold_off"), self.hold_off, ms(0)..=seconds(10))?;
        within(&key("flood_hold"), self.flood_hold, ms(0)..=seconds(10))?;
        require(
            self.version > 1 || self.revertive,
            &key("revertive"),
            || "version 1 always reverts; remove this key, or use version 2".to_owned(),
        )?;
        require(self.version > 1 || !self.sub_ring, &key("version"), || {
            "version 1 has no sub-rings; use version 2".to_owned()
        })?;
        (self.ccm.iter()).try_for_each(|ccm| ccm.check(&key("ccm"), self.ports.len()))
    }

    fn check_shape(&self, key: &impl Fn(&str) -> String, all: &[Self]) -> Checked {
        let count = self.ports.len();
        match self.major_ring {
            None => require(count == 2, &key("ports"), || {
                format!(
                    "a ring has two ports, not {count}; write [\"west\", \"east\"], or one port and major_ring where a sub-ring ends"
                )
            })?,
            Some(major) => {
                require(count == 1 && self.sub_ring, &key("major_ring"), || {
                    "this key is for the end of a sub-ring, which has one port; name only that port, or remove the key".to_owned()
                })?;
                require(
                    self.majors(all).next().is_some(),
                    &key("major_ring"),
                    || {
                        format!(
                            "no [[erps]] section with two ports has ring_id {major}; name the ring on which this sub-ring ends"
                        )
                    },
                )?;
            }
        }
        require(
            count == 1 || self.ports[0] != self.ports[1],
            &key("ports"),
            || "the same port is there twice; name two different ports".to_owned(),
        )?;
        within(&key("rpl"), self.rpl, 0..=count - 1)
    }

    fn check_port(&self, key: &impl Fn(&str) -> String, port: &Outline, all: &[Self]) -> Checked {
        let name = port.name;
        require(!port.has_mesh_role, &key("ports"), || {
            format!(
                "port {name:?} has a role in the mesh, and cannot be on a ring too; remove its role"
            )
        })?;
        require(
            port.untagged != Some(self.control_vlan),
            &key("control_vlan"),
            || {
                format!(
                    "port {name:?} carries data in VLAN {}; give the ring a VLAN of its own",
                    self.control_vlan
                )
            },
        )?;
        let on_port: Vec<_> = all
            .iter()
            .filter(|it| it.ports.iter().any(|port| port == name))
            .collect();
        let protected: Vec<_> = on_port.iter().map(|it| it.protected(all)).collect();
        let is_safe = |vlan: &Vlan| {
            protected.iter().any(|set| set.contains(*vlan))
                || on_port.iter().any(|it| it.control_vlan == *vlan)
        };
        match port.vlans.iter().find(|vlan| !is_safe(vlan)) {
            None => Ok(()),
            Some(vlan) => Err(Fault::new(
                &key("vlans"),
                format!(
                    "port {name:?} carries VLAN {vlan}, which no instance protects from loops; add it here, or take it off the port"
                ),
            )),
        }
    }

    fn check_beside(&self, key: &impl Fn(&str) -> String, other: &Self) -> Checked {
        let is_apart = !self.shares_a_port(other);
        let is_distinct =
            self.control_vlan != other.control_vlan || is_apart && self.ring_id != other.ring_id;
        require(is_distinct, &key("control_vlan"), || {
            format!(
                "an earlier instance with this ring_id or one of these ports has VLAN {}; give each its own",
                self.control_vlan
            )
        })?;
        let overlaps = match &self.vlans {
            None => other.vlans.is_none(),
            Some(list) => list.0.iter().any(|vlan| other.lists(vlan)),
        };
        require(is_apart || !overlaps, &key("vlans"), || {
            "an earlier instance protects some of the same VLANs on one of these ports; give each its own vlans".to_owned()
        })
    }
}

pub(crate) fn check_all(all: &[Erps], ports: &[Outline]) -> Checked {
    require(
        all.len() <= MAX_INSTANCES,
        &format!("erps[{MAX_INSTANCES}]"),
        || {
            format!(
                "there are {} ring instances; use at most {MAX_INSTANCES}",
                all.len()
            )
        },
    )?;
    for (index, ring) in all.iter().enumerate() {
        let key = |name: &str| format!("erps[{index}].{name}");
        ring.check_shape(&key, all)?;
        ring.check_values(&key)?;
        (all[..index].iter()).try_for_each(|other| ring.check_beside(&key, other))?;
        for name in &ring.ports {
            let port = named(ports, name).map_err(|why| Fault::new(&key("ports"), why))?;
            let is_free = !port.is_on_packet_ring && !port.is_subscriber;
            require(is_free, &key("ports"), || {
                format!(
                    "port {name:?} is a subscriber's or a packet ring's; give the ring ports of its own"
                )
            })?;
            ring.check_port(&key, port, all)?;
        }
    }
    Ok(())
}

values::keywords!(Role);

impl FromToml for Erps {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        let usual_vlan = Vlan::try_from(DEFAULT_CONTROL_VLAN).map_err(|error| node.fault(error))?;
        let major_ring: Option<u8> = table.get("major_ring")?;
        let time = |key, millis| {
            table
                .get(key)
                .map(|time| time.unwrap_or(Duration::from_millis(millis)))
        };
        Ok(Self {
            ring_id: table.get("ring_id")?.unwrap_or(1),
            control_vlan: table.get("control_vlan")?.unwrap_or(usual_vlan),
            ports: table.get("ports")?.unwrap_or_default(),
            vlans: table.get("vlans")?,
            role: table.get("role")?.unwrap_or_default(),
            rpl: table.get("rpl")?.unwrap_or(0),
            revertive: table.get("revertive")?.unwrap_or(true),
            wait_to_restore: time("wait_to_restore", 300_000)?,
            guard: time("guard", 500)?,
            hold_off: time("hold_off", 0)?,
            flood_hold: time("flood_hold", 30)?,
            level: table.get("level")?.unwrap_or(7),
            version: table.get("version")?.unwrap_or(2),
            ring_id_in_address: table.get("ring_id_in_address")?.unwrap_or(true),
            sub_ring: table.get("sub_ring")?.unwrap_or(major_ring.is_some()),
            major_ring,
            propagate_flush: table.get("propagate_flush")?.unwrap_or(true),
            ccm: table.get("ccm")?,
        })
    }
}
