//! A topology built from network namespaces, veth pairs, real switches and real Linux hosts.
//!
//! Nothing here has a name outside the process, so labs run side by side, and the kernel takes a
//! lab apart when its process ends, even by SIGKILL.

mod cabling;
mod command;
mod error;
mod faults;
mod host;
mod namespace;
mod office;
mod panel;
mod peer;
mod process;
mod stream;
mod switch;
mod sys;
mod tap;

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use swerve_control::config::Config;

pub use command::LabArgs;
pub(crate) use command::progress;
pub(crate) use error::Context;
pub use error::{LabError, PATIENCE, Result, wait_for, wait_until};
pub(crate) use host::ETHER_TYPE;
pub use host::Host;
pub use namespace::{Namespace, gain_privileges};
pub use peer::Peer;
pub(crate) use process::joined;
pub use process::{Process, Scratch, output};
pub use rustix::process::Signal;
pub use stream::Stream;
pub(crate) use stream::wall_clock;
pub use switch::Switch;
pub use tap::{Captured, Tap, frame};

use crate::topology::{Attachment, Destination, Flow, SwitchPlan, Topology};
use cabling::Cabling;
use stream::Prepared;

const MAX_SWITCHES: usize = 64;
const MAX_HOSTS: usize = 200;
/// Each takes a thread and a socket.
const MAX_RECEIVERS: usize = 400;
/// A stream that nobody stops ends by itself after this long.
const MAX_STREAM_TIME: Duration = Duration::from_secs(600);

#[derive(Clone, Debug)]
pub struct Options {
    /// The `swerve` binary.
    pub program: PathBuf,
    /// Of every interface. A packet ring's spans get more, for its header.
    pub mtu: u16,
    /// Lets any link be silenced, and not only those that the topology's faults name.
    pub patch_all: bool,
}

impl Options {
    pub fn new(program: impl Into<PathBuf>) -> Self {
        Self {
            program: program.into(),
            mtu: 1500,
            patch_all: false,
        }
    }

    /// With the running binary as the switch.
    pub fn of_this_program() -> Result<Self> {
        std::env::current_exe()
            .map(Self::new)
            .cannot("find this program's own file")
    }
}

/// Switches and hosts have the indices that they have in the topology.
pub struct Lab {
    pub topology: Topology,
    pub switches: Vec<Switch>,
    pub hosts: Vec<Host>,
    plans: Vec<SwitchPlan>,
    cabling: Mutex<Cabling>,
}

impl Lab {
    /// Builds the network, starts its switches, waits until they have found each other, and has
    /// every host that is not silent announce itself.
    pub fn start(topology: Topology, options: &Options) -> Result<Self> {
        let lab = Self::cable(topology, options)?;
        lab.switches.iter().try_for_each(Switch::start)?;
        lab.settle()?;
        (0..lab.hosts.len()).try_for_each(|host| lab.announce(host))?;
        Ok(lab)
    }

    /// Builds the network, and starts no switch.
    pub fn cable(topology: Topology, options: &Options) -> Result<Self> {
        topology.validate()?;
        check_size(&topology)?;
        let plans = topology.plans();
        for (switch, plan) in topology.switches.iter().zip(&plans) {
            let origin = format!("the configuration of switch {}", switch.name);
            Config::parse(&plan.config.to_string(), &origin)
                .map_err(|error| LabError(error.to_string()))?;
        }
        let switch =
            |plan: &SwitchPlan| Switch::new(&options.program, Namespace::quiet()?, &plan.config);
        let switches: Vec<_> = plans.iter().map(switch).collect::<Result<_>>()?;
        let hosts = topology.hosts.iter().enumerate();
        let hosts: Vec<_> = hosts
            .map(|(index, host)| Host::new(index, host))
            .collect::<Result<_>>()?;
        Ok(Self {
            cabling: Mutex::new(Cabling::new(&topology, &plans, &switches, &hosts, options)?),
            topology,
            switches,
            hosts,
            plans,
        })
    }

    /// Waits until every switch is up, and every working link and host's port is in use.
    pub fn settle(&self) -> Result<()> {
        self.switches.iter().try_for_each(Switch::wait_until_up)?;
        for (index, plan) in self.plans.iter().enumerate() {
            for port in &plan.ports {
                self.settle_port(index, port.attachment)?;
            }
        }
        Ok(())
    }

    /// Starts numbered frames, which run until they are stopped.
    pub fn stream(&self, from: usize, to: Destination, rate: u32) -> Result<Stream> {
        let flow = Flow {
            from,
            to,
            rate: rate.max(1),
            start: Duration::ZERO,
            stop: None,
        };
        Ok(self
            .prepare(&flow)?
            .start(Instant::now(), flow.frames(MAX_STREAM_TIME)))
    }

    /// The links that frames take from one host to another, by the switches' own tables, or `None`
    /// if those lead nowhere.
    pub fn path(&self, from: usize, to: usize) -> Result<Option<Vec<usize>>> {
        let mut at = self.cabling().place(from);
        let mut links = Vec::new();
        while links.len() < self.switches.len() {
            let names = self.switches[at].ports_of(self.hosts[to].mac)?;
            let port = self.plans[at]
                .ports
                .iter()
                .find(|port| names.contains(&port.name));
            match port.map(|port| port.attachment) {
                Some(Attachment::Link { link, end }) => {
                    links.push(link);
                    at = self.topology.links[link].ends[1 - end];
                }
                Some(Attachment::Host(host)) if host == to => return Ok(Some(links)),
                _ => break,
            }
        }
        Ok(None)
    }

    fn settle_port(&self, switch: usize, attachment: Attachment) -> Result<()> {
        let (in_use, joins_switches) = match attachment {
            Attachment::Link { link, .. } => (self.cabling().works(link), !self.has_edge_end(link)),
            Attachment::Host(host) => (self.cabling().place(host) == switch, false),
        };
        let mut ports = self.plans[switch].ports.iter();
        let Some(port) = ports.find(|port| in_use && port.attachment == attachment) else {
            return Ok(());
        };
        let switch = &self.switches[switch];
        wait_until(
            &format!("port {} of {} to come up", port.name, switch.name),
            || {
                switch.check_running()?;
                let state = switch.state_of(&port.name)?;
                Ok(match joins_switches {
                    true => state == "core" || state == "ring",
                    false => state != "down" && state != "listening",
                })
            },
        )
    }

    /// Whether an end of the link is set never to find a neighbour.
    fn has_edge_end(&self, link: usize) -> bool {
        let ends = self.topology.links[link].ends.into_iter().enumerate();
        ends.into_iter().any(|(end, switch)| {
            let mut ports = self.plans[switch].ports.iter();
            let port = ports.find(|port| port.attachment == Attachment::Link { link, end });
            let settings =
                port.and_then(|port| self.topology.switches[switch].ports.get(&port.name));
            settings.and_then(|settings| settings.get("role")?.as_str()) == Some("edge")
        })
    }

    fn announce(&self, host: usize) -> Result<()> {
        match self.topology.hosts[host].silent {
            true => Ok(()),
            false => self.hosts[host].announce(),
        }
    }

    fn prepare(&self, flow: &Flow) -> Result<Prepared<'_>> {
        Prepared::new(flow, &self.hosts, &self.topology.receivers(flow))
    }

    fn cabling(&self) -> MutexGuard<'_, Cabling> {
        self.cabling.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn check_size(topology: &Topology) -> Result<()> {
    let receivers = topology
        .flows
        .iter()
        .map(|flow| topology.receivers(flow).len().max(1));
    for (what, count, limit) in [
        ("switches", topology.switches.len(), MAX_SWITCHES),
        ("hosts", topology.hosts.len(), MAX_HOSTS),
        ("receivers of flows", receivers.sum(), MAX_RECEIVERS),
    ] {
        if count > limit {
            return Err(LabError(format!(
                "namespaces take at most {limit} {what}, and there are {count}; try `swerve sim`"
            )));
        }
    }
    Ok(())
}
