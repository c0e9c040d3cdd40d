//! What `show openflow` and the metrics say.

use std::net::SocketAddr;

use serde::{Serialize, Serializer};

use super::FailMode;
use super::wire::Role;

/// Shown as `ovs-ofctl` shows it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct DatapathId(pub u64);

impl std::fmt::Display for DatapathId {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{:016x}", self.0)
    }
}

impl Serialize for DatapathId {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

/// The mode in force.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Mode {
    /// OpenFlow is not configured.
    #[default]
    Off,
    /// There is a listener, and no controller to miss.
    Passive,
    Connected,
    Standalone,
    Secure,
}

#[derive(Default, Serialize)]
pub(crate) struct OpenFlowReport {
    pub mode: Mode,
    pub fail_mode: FailMode,
    pub datapath_id: Option<DatapathId>,
    pub tls: bool,
    pub listen: Option<SocketAddr>,
    pub flows: usize,
    pub groups: usize,
    pub controllers: Vec<DialledReport>,
    /// Those that came to the listener.
    pub clients: Vec<ClientReport>,
    pub counters: AgentCounts,
}

#[derive(Serialize)]
pub(crate) struct DialledReport {
    pub address: SocketAddr,
    pub connected: bool,
    pub role: Option<Role>,
    pub failures: u64,
    pub last_error: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct ClientReport {
    pub address: SocketAddr,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct AgentCounts {
    pub requests: u64,
    pub errors_sent: u64,
    pub errors_received: u64,
    pub packet_ins: u64,
    /// That no connection wanted, or had room for.
    pub packet_ins_unsent: u64,
    pub packet_outs: u64,
    pub flows_removed: u64,
    pub clients_refused: u64,
}
