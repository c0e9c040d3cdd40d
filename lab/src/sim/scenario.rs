//! What is to be simulated: a topology, and the conditions that a real network adds to it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use swerve_control::config::LldpMode;
use swerve_control::loops::PortFault;
use swerve_control::mesh::Method;
use swerve_dataplane::Vlan;

use crate::topology::{Attachment, Topology};

#[derive(Clone, Debug)]
pub struct Scenario {
    pub topology: Topology,
    pub conditions: Conditions,
}

/// What a topology file does not say. Times count from the topology's zero.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Conditions {
    pub seed: u64,
    /// Of a link that has none of its own. Each frame takes up to a quarter longer.
    pub link_delay: Duration,
    /// The longest that a control core takes to wake.
    pub control_delay: Duration,
    /// The longest that a change of carrier goes unnoticed.
    pub carrier_delay: Duration,
    /// Whether a port takes frames, and loses them, until it is noticed that its carrier has gone.
    pub has_nics: bool,
    /// The longest that a worker takes to see a frame. Without it, none overtakes another.
    pub worker_delay: Duration,
    /// Of each port, as far as there are workers.
    pub receive_queues: usize,
    /// The frames that one receive queue holds.
    pub queue_length: usize,
    pub workers: usize,
    /// By switch, for those that have another number.
    pub workers_at: BTreeMap<usize, usize>,
    /// The switches start at random within this time, so in any order.
    pub start_spread: Duration,
    /// More time between the last start and time zero, for rings to settle.
    pub warm_up: Duration,
    /// How long a restart takes.
    pub downtime: Duration,
    /// Whether a stall may hit only the control core or one worker, in place of the whole switch.
    pub partial_stalls: bool,
    /// Whether the port that a host leaves keeps its carrier, as when a virtual machine migrates.
    pub old_port_stays_up: bool,
    pub control_loss: Vec<ControlLoss>,
    /// With one, repair is cooperative.
    pub controller: Option<ControllerConditions>,
    /// Flows whose every frame goes to another address that nobody has.
    pub scans: Vec<usize>,
    /// With one, the hosts on subscriber ports ask it for their addresses.
    pub dhcp: Option<DhcpServer>,
    pub reloads: Vec<Reload>,
    /// The switches of the topology that are no Swerves.
    pub plain_switches: BTreeMap<usize, Plain>,
    /// Hosts that have the addresses of another, as routers of one VRRP group do.
    pub shared_addresses: BTreeMap<usize, usize>,
    /// The fault behind the only plain switch that has a link to a Swerve.
    pub edge_fault: Option<EdgeFault>,
    /// Whether the switches share a key, and seal their control frames.
    pub has_key: bool,
    /// Bytes added to each numbered frame.
    pub padding: usize,
    /// With one, the flows that start then or later are the quiet spell, and no others are added.
    pub roll_call: Option<Duration>,
    pub without: Option<Safeguard>,
    /// Whether each step is written to standard error.
    pub trace: bool,
}

/// Another vendor's switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plain {
    Learning,
    SpanningTree,
}

/// It may harm the hosts on plain switches, until the quiet spell.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct EdgeFault {
    /// From a Swerve, which is its first end, to a plain switch.
    pub link: usize,
    /// For an echo, the plain switch sends frames to groups back by that link.
    pub kind: PortFault,
}

/// For a while, one link loses a share of the mesh's control frames.
#[derive(Clone, Debug)]
pub struct ControlLoss {
    pub link: usize,
    pub during: Range<Duration>,
    pub share: f32,
}

/// A part of the protocol that can be switched off, to show that the checks notice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Safeguard {
    /// The guard against copies of a flood
    Guard,
    /// Relaying an offer of a route only once the route is chosen
    Choice,
    /// Keeping DHCP bindings through a restart
    Store,
}

impl Conditions {
    /// A quiet network of short links.
    pub fn calm(seed: u64) -> Self {
        Self {
            seed,
            link_delay: Duration::from_micros(20),
            control_delay: Duration::from_micros(100),
            carrier_delay: Duration::from_millis(1),
            has_nics: false,
            worker_delay: Duration::ZERO,
            receive_queues: 1,
            queue_length: 1024,
            workers: 1,
            workers_at: BTreeMap::new(),
            start_spread: Duration::from_millis(20),
            warm_up: Duration::ZERO,
            downtime: Duration::from_millis(100),
            partial_stalls: false,
            old_port_stays_up: false,
            control_loss: Vec::new(),
            controller: None,
            scans: Vec::new(),
            dhcp: None,
            reloads: Vec::new(),
            plain_switches: BTreeMap::new(),
            shared_addresses: BTreeMap::new(),
            edge_fault: None,
            has_key: false,
            padding: 0,
            roll_call: None,
            without: None,
            trace: false,
        }
    }
}

/// How a controller serves the switches. Times count from the topology's zero.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ControllerConditions {
    /// Of a channel, each way. Each frame takes up to a quarter longer.
    pub delay: Duration,
    pub outages: Vec<ControllerOutage>,
    /// The share of host reports that never arrive, which leaves the host table stale.
    pub lost_reports: f32,
}

#[derive(Clone, Debug)]
pub struct ControllerOutage {
    /// `None`: every switch loses the controller.
    pub switch: Option<usize>,
    pub during: Range<Duration>,
    /// Whether the channel closes. Otherwise both ends go on sending, and frames vanish.
    pub is_noticed: bool,
}

impl ControllerConditions {
    /// A controller nearby that never fails.
    pub fn calm() -> Self {
        Self {
            delay: Duration::from_micros(100),
            outages: Vec::new(),
            lost_reports: 0.0,
        }
    }
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DhcpServer {
    pub host: usize,
    pub lease_seconds: u32,
    /// Whether it answers by broadcast, unless a request was relayed.
    pub broadcasts: bool,
}

/// A switch that is down, or restarts later, starts with the new setting.
#[derive(Clone, Copy, Debug)]
pub struct Reload {
    pub at: Duration,
    pub switch: usize,
    pub setting: Setting,
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Setting {
    Method(Method),
    Proxy(bool),
    /// At most the one that the switch started with.
    Hello(Duration),
    Ageing(Duration),
    Lldp(LldpMode),
    Shutdown(Attachment, bool),
    /// Takes the port out of the configuration, or adds it again. The far end keeps its carrier.
    Removed(Attachment, bool),
    /// Makes the port a trunk with this VLAN too.
    AddVlan(Attachment, Vlan),
    /// Of a mesh port.
    CoreRole(Attachment),
    /// Takes a tagged VLAN off a trunk.
    RemoveVlan(Attachment, Vlan),
    /// Of a trunk between switches, which keeps its VLANs.
    NativeVlan(Attachment, Option<Vlan>),
}
