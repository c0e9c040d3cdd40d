//! The `[[rpr]]` sections.

use std::time::Duration;

use serde::{Serialize, Serializer};
use swerve_dataplane::engine::MTU_RANGE;
use swerve_dataplane::rpr::{Bridging, MAX_FNT_COUNT, MTU_OVERHEAD, RingSettings};
use swerve_dataplane::{PortId, PortSettings};

use super::error::{Checked, Fault, require, shortened, within};
use super::reader::{FromToml, Node};
use super::values::{self, write_duration};
use super::{Config, ConfigError, Device, Port, port};
use crate::mesh::Role;
use crate::rpr::{self, Flooding};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Rpr {
    pub west: String,
    pub east: String,
    pub bridging: Bridging,
    pub flooding: Flooding,
    /// What the ring must carry for clients. Without one, the largest `mtu` of the other ports.
    pub mtu: Option<u16>,
    #[serde(serialize_with = "write_duration")]
    pub keepalive: Duration,
    #[serde(serialize_with = "write_duration")]
    pub wait_to_restore: Duration,
    /// Without it, each link's own speed.
    pub span_megabits: Option<u32>,
    pub client_capacity: usize,
    pub fnt_count: u16,
    /// Without one, a quarter of the ageing time.
    #[serde(serialize_with = "write_optional_duration")]
    pub fnt_interval: Option<Duration>,
    pub fnt_jitter: bool,
    pub learning_frames: bool,
}

fn write_optional_duration<S: Serializer>(
    time: &Option<Duration>,
    out: S,
) -> Result<S::Ok, S::Error> {
    match time {
        Some(time) => write_duration(time, out),
        None => out.serialize_none(),
    }
}

impl Rpr {
    fn new(west: String, east: String) -> Self {
        let protocol = rpr::Config::default();
        Self {
            west,
            east,
            bridging: Bridging::default(),
            flooding: protocol.flooding,
            mtu: None,
            keepalive: protocol.keepalive,
            wait_to_restore: protocol.wait_to_restore,
            span_megabits: protocol.span_megabits,
            client_capacity: 1 << 16,
            fnt_count: 1,
            fnt_interval: None,
            fnt_jitter: true,
            learning_frames: false,
        }
    }

    pub(super) fn protocol(&self) -> rpr::Config {
        rpr::Config {
            keepalive: self.keepalive,
            wait_to_restore: self.wait_to_restore,
            flooding: self.flooding,
            span_megabits: self.span_megabits,
        }
    }

    /// `None` if a port does not exist, which a check reports.
    pub(super) fn settings(&self, ports: &[Port]) -> Option<RingSettings> {
        Some(RingSettings {
            west: port::named(ports, &self.west).ok()?,
            east: port::named(ports, &self.east).ok()?,
            bridging: self.bridging,
            client_capacity: self.client_capacity,
            fnt_count: self.fnt_count as u8,
            fnt_interval: self.fnt_interval,
            fnt_jitter: self.fnt_jitter,
            learning_frames: self.learning_frames,
        })
    }

    fn check(&self, index: usize, config: &Config) -> Checked {
        let key = |name: &str| format!("rpr[{index}].{name}");
        let port_of = |side: &str, name: &str| {
            let id = port::named(&config.ports, name).map_err(|why| Fault::new(&key(side), why))?;
            let (port, name) = (&config.ports[id.index()], shortened(name));
            let is_first = config
                .packet_ring_of(id)
                .is_some_and(|it| std::ptr::eq(it, self));
            require(is_first, &key(side), || {
                format!("port {name:?} is in another ring; give each ring two ports of its own")
            })?;
            require(!port.is_subscriber(), &key(side), || {
                format!("port {name:?} is a subscriber's; remove its dhcp_role")
            })?;
            require(port.role == Role::Auto, &key(side), || {
                format!("port {name:?} has a role in the mesh; remove its role")
            })?;
            Ok((id, port))
        };
        let ((_, west), (east_id, east)) =
            (port_of("west", &self.west)?, port_of("east", &self.east)?);
        require(west != east, &key("east"), || {
            "west is the same port; a ring needs two".to_owned()
        })?;
        let is_plain = east.access_vlan.is_none() && east.trunk_vlans.is_none();
        let is_alike = east.vlans() == west.vlans() && east.untagged_vlan() == west.untagged_vlan();
        require(is_plain || is_alike, &key("east"), || {
            "the ring has its west port's VLANs, and the east port has others; give it the same or none".to_owned()
        })?;
        let statics = config.mac.resolve_static(&config.ports)?;
        require(
            statics.iter().all(|(_, port)| *port != east_id),
            &key("east"),
            || {
                "a static entry names this port; name the west port, which stands for the ring"
                    .to_owned()
            },
        )?;

        let mtus = *MTU_RANGE.start()..=MTU_RANGE.end() - MTU_OVERHEAD;
        within(&key("mtu"), self.mtu, mtus)?;
        within(
            &key("keepalive"),
            self.keepalive,
            rpr::Config::KEEPALIVE_RANGE,
        )?;
        let waits = Duration::ZERO..=Duration::from_secs(1440);
        within(&key("wait_to_restore"), self.wait_to_restore, waits)?;
        within(&key("span_megabits"), self.span_megabits, 1..=1_000_000)?;
        within(&key("client_capacity"), self.client_capacity, 1..=1 << 24)?;
        within(&key("fnt_count"), self.fnt_count, 0..=MAX_FNT_COUNT.into())?;
        let intervals = Duration::from_millis(100)..=config.mac.ageing / 2;
        within(&key("fnt_interval"), self.fnt_interval, intervals)
    }
}

impl Config {
    pub(super) fn check_packet_rings(&self) -> Checked {
        (self.rpr.iter().enumerate()).try_for_each(|(index, ring)| ring.check(index, self))?;
        self.ports_by_id()
            .try_for_each(|(id, port)| match port.mtu {
                Some(mtu) => self.check_ring_mtu(id, mtu),
                None => Ok(()),
            })
    }

    /// Refuses a ring port that has opened with too small an MTU. `mtus` are in the ports' order.
    pub(crate) fn check_opened_mtus(&self, mtus: &[u16]) -> Result<(), ConfigError> {
        let opened = || PortId::all(mtus.len()).zip(mtus.iter().copied());
        opened().try_for_each(|(id, mtu)| self.check_ring_mtu(id, mtu))?;
        let (rings, others): (Vec<_>, Vec<_>) =
            opened().partition(|(id, _)| self.packet_ring_of(*id).is_some());
        if let Some(carried) = rings.iter().map(|(_, mtu)| mtu - MTU_OVERHEAD).min()
            && others.iter().any(|(_, mtu)| *mtu > carried)
        {
            tracing::warn!(
                "a packet ring carries an MTU of {carried}, and another port has more; longer frames will not enter it"
            );
        }
        Ok(())
    }

    pub(super) fn packet_ring_of(&self, port: PortId) -> Option<&Rpr> {
        let has_port = |name| port::named(&self.ports, name) == Ok(port);
        (self.rpr.iter()).find(|ring| has_port(&ring.west) || has_port(&ring.east))
    }

    /// The least MTU that the port must have, if it is a packet ring's.
    pub fn ring_port_mtu(&self, port: PortId) -> Option<u16> {
        let ring = self.packet_ring_of(port)?;
        let others = self
            .ports_by_id()
            .filter(|(id, _)| self.packet_ring_of(*id).is_none());
        let standard = PortSettings::default().mtu;
        let largest = others.map(|(_, port)| port.mtu.unwrap_or(standard)).max();
        let needed = ring
            .mtu
            .or(largest)
            .unwrap_or(standard)
            .saturating_add(MTU_OVERHEAD);
        Some(needed.min(*MTU_RANGE.end()))
    }

    fn check_ring_mtu(&self, id: PortId, mtu: u16) -> Checked {
        let Some(needed) = self.ring_port_mtu(id).filter(|needed| mtu < *needed) else {
            return Ok(());
        };
        let port = &self.ports[id.index()];
        let remedy = match (&port.device, port.mtu) {
            (Device::Interface(name), None) => format!("run: ip link set {name:?} mtu {needed}"),
            _ => format!("set its mtu to {needed}"),
        };
        let message = format!(
            "ring port {:?} has an MTU of {mtu}, and needs {needed} for the ring's header; {remedy}, or lower rpr.mtu",
            port.name
        );
        Err(Fault::new(&format!("port[{}].mtu", id.index()), message))
    }
}

values::keywords!(Bridging, Flooding);

impl FromToml for Rpr {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        let port = |side| {
            let advice =
                format!("the ring has no {side}; give it west and east, each a port's name");
            table.get(side)?.ok_or_else(|| node.fault(advice))
        };
        let mut ring = Self::new(port("west")?, port("east")?);
        table.set("bridging", &mut ring.bridging)?;
        table.set("flooding", &mut ring.flooding)?;
        table.set("mtu", &mut ring.mtu)?;
        table.set("keepalive", &mut ring.keepalive)?;
        table.set("wait_to_restore", &mut ring.wait_to_restore)?;
        table.set("span_megabits", &mut ring.span_megabits)?;
        table.set("client_capacity", &mut ring.client_capacity)?;
        table.set("fnt_count", &mut ring.fnt_count)?;
        table.set("fnt_interval", &mut ring.fnt_interval)?;
        table.set("fnt_jitter", &mut ring.fnt_jitter)?;
        table.set("learning_frames", &mut ring.learning_frames)?;
        Ok(ring)
    }
}
