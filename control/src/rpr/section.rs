//! The `[[rpr]]` sections.

use std::time::Duration;

use serde::{Serialize, Serializer};
use swerve_dataplane::feature::rpr::{Bridging, MAX_FNT_COUNT, MTU_OVERHEAD, RingSettings};
use swerve_dataplane::runtime::engine::MTU_RANGE;
use swerve_dataplane::{Host, PortId};

use super::{Config, Flooding};
use crate::schema::error::{Checked, Fault, require, shortened, within};
use crate::schema::keys::Keys;
use crate::schema::ports::{Outline, named};
use crate::schema::reader::{FromToml, Node};
use crate::schema::values::{self, write_duration};

pub(crate) const KEYS: Keys = &[
    "west",
    "east",
    "bridging",
    "flooding",
    "mtu",
    "keepalive",
    "wait_to_restore",
    "span_megabits",
    "client_capacity",
    "fnt_count",
    "fnt_interval",
    "fnt_jitter",
    "learning_frames",
];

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
        let protocol = Config::default();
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

    pub(crate) fn protocol(&self) -> Config {
        Config {
            keepalive: self.keepalive,
            wait_to_restore: self.wait_to_restore,
            flooding: self.flooding,
            span_megabits: self.span_megabits,
        }
    }

    /// `None` if a port does not exist, which a check reports.
    pub(crate) fn settings(&self, ports: &[Outline]) -> Option<RingSettings> {
        Some(RingSettings {
            west: named(ports, &self.west).ok()?.id,
            east: named(ports, &self.east).ok()?.id,
            bridging: self.bridging,
            client_capacity: self.client_capacity,
            fnt_count: self.fnt_count as u8,
            fnt_interval: self.fnt_interval,
            fnt_jitter: self.fnt_jitter,
            learning_frames: self.learning_frames,
        })
    }

    pub(crate) fn has_port(&self, name: &str) -> bool {
        self.west == name || self.east == name
    }

    pub(crate) fn check(
        &self,
        earlier: &[Self],
        ports: &[Outline],
        statics: impl FnOnce() -> Checked<Vec<(Host, PortId)>>,
        ageing: Duration,
    ) -> Checked {
        let index = earlier.len();
        let key = |name: &str| format!("rpr[{index}].{name}");
        let port_of = |side: &str, name: &str| {
            let port = named(ports, name).map_err(|why| Fault::new(&key(side), why))?;
            let is_first = !earlier.iter().any(|ring| ring.has_port(name));
            let name = shortened(name);
            require(is_first, &key(side), || {
                format!("port {name:?} is in another ring; give each ring two ports of its own")
            })?;
            require(!port.is_subscriber, &key(side), || {
                format!("port {name:?} is a subscriber's; remove its dhcp_role")
            })?;
            require(!port.has_mesh_role, &key(side), || {
                format!("port {name:?} has a role in the mesh; remove its role")
            })?;
            Ok(port)
        };
        let (west, east) = (port_of("west", &self.west)?, port_of("east", &self.east)?);
        require(west.id != east.id, &key("east"), || {
            "west is the same port; a ring needs two".to_owned()
        })?;
        let is_alike = east.vlans == west.vlans && east.untagged == west.untagged;
        require(!east.names_vlans || is_alike, &key("east"), || {
            "the ring has its west port's VLANs, and the east port has others; give it the same or none".to_owned()
        })?;
        let statics = statics()?;
        require(
            statics.iter().all(|(_, port)| *port != east.id),
            &key("east"),
            || {
                "a static entry names this port; name the west port, which stands for the ring"
                    .to_owned()
            },
        )?;

        let mtus = *MTU_RANGE.start()..=MTU_RANGE.end() - MTU_OVERHEAD;
        within(&key("mtu"), self.mtu, mtus)?;
        within(&key("keepalive"), self.keepalive, Config::KEEPALIVE_RANGE)?;
        let waits = Duration::ZERO..=Duration::from_secs(1440);
        within(&key("wait_to_restore"), self.wait_to_restore, waits)?;
        within(&key("span_megabits"), self.span_megabits, 1..=1_000_000)?;
        within(&key("client_capacity"), self.client_capacity, 1..=1 << 24)?;
        within(&key("fnt_count"), self.fnt_count, 0..=MAX_FNT_COUNT.into())?;
        let intervals = Duration::from_millis(100)..=ageing / 2;
        within(&key("fnt_interval"), self.fnt_interval, intervals)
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
