//! The switches under test. Each serves the same memif ports, with one polling thread on the
//! worker's core, and keeps all its files in a scratch directory.

pub mod ovs;
pub mod swerve;
mod testpmd;
pub mod vpp;

use std::any::Any;
use std::net::SocketAddr;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::generator::Generator;
use crate::memif::Link;
use crate::plan::{Plan, Switch};
use crate::process::{Process, Scratch, locate};
use crate::traffic::{Destination, Traffic};

const MEMIF_SOCKET: &str = "memif.sock";
/// The memory that a peer may take, which also covers Swerve's pools.
pub const MEGABYTES: u64 = 512;

impl Switch {
    pub fn carries(self, traffic: Traffic) -> bool {
        match self {
            Self::Swerve | Self::Vpp => true,
            Self::Testpmd => traffic.destination != Destination::Broadcast,
            Self::Ovs => traffic.hosts <= ovs::MAX_HOSTS,
        }
    }

    /// What it is given in place of `traffic`: testpmd can only join ports in pairs.
    pub fn version_of(self, traffic: Traffic) -> Traffic {
        match (self, traffic.destination) {
            (Self::Testpmd, Destination::Scattered) => traffic.to(Destination::Paired),
            _ => traffic,
        }
    }

    /// Whether it has OpenFlow, and a way round a failed link.
    pub fn is_managed(self) -> bool {
        matches!(self, Self::Swerve | Self::Ovs)
    }

    /// An error, with the remedy, unless the switch can be started here.
    pub fn check(self, plan: &Plan) -> Result<()> {
        match self {
            Self::Swerve => Ok(()),
            Self::Testpmd => testpmd::program().map(drop),
            Self::Ovs => ovs::check(),
            Self::Vpp => vpp::check(plan),
        }
    }

    /// The first of `programs` that is installed.
    fn require(self, programs: &[&str], package: &str) -> Result<std::path::PathBuf> {
        let found = programs.iter().find_map(|program| locate(program));
        found.ok_or_else(|| {
            let name: &str = self.into();
            Error::setup(
                format!("{} is not installed", programs[0]),
                format!("run `sudo apt install {package}`, or leave {name} out of --switches"),
            )
        })
    }
}

/// What a switch must be configured for.
#[derive(Clone, Copy)]
pub struct Duty {
    pub traffic: Traffic,
    /// Hosts on the silent port.
    pub bystanders: u32,
    /// In place of the default ageing time.
    pub ageing: Option<Duration>,
    /// Where Swerve listens for OpenFlow.
    pub openflow: Option<SocketAddr>,
    /// Makes the first loaded port a subscriber port.
    pub access: Option<Access>,
    /// Interface ports whose links are up, and carry nothing.
    pub idle_ports: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Only hosts with a lease pass.
    Bound,
    /// With source guard, ARP inspection and isolation too.
    Guarded,
}

impl Duty {
    pub fn of_access_node(traffic: Traffic, access: Access) -> Self {
        Self {
            access: Some(access),
            ..traffic.into()
        }
    }
}

impl From<Traffic> for Duty {
    fn from(traffic: Traffic) -> Self {
        Self {
            traffic,
            bystanders: 0,
            ageing: None,
            openflow: None,
            access: None,
            idle_ports: 0,
        }
    }
}

/// A running switch, cabled to the generator and forwarding.
pub struct Rig {
    // Dropped in this order: DPDK's memif driver can crash if its peer leaves first.
    switch: Process,
    /// What must outlast the switch.
    _helper: Option<Box<dyn Any>>,
    pub generator: Generator,
    pub scratch: Scratch,
    traffic: Traffic,
}

impl Rig {
    pub fn start(plan: &Plan, kind: Switch, duty: Duty) -> Result<Self> {
        let scratch = Scratch::new(&[plan.cores.control])?;
        let ports = duty.traffic.ports();
        // The helper is declared first, so that it outlasts the switch after an error too.
        let (helper, mut switch, queues): (Option<Box<dyn Any>>, _, _) = match kind {
            Switch::Swerve => (None, swerve::start(plan, &scratch, duty)?, 1),
            Switch::Testpmd => (None, testpmd::start(plan, &scratch, ports)?, 1),
            Switch::Ovs => {
                let (switch, database) = ovs::start(plan, &scratch, ports)?;
                (Some(Box::new(database)), switch, ovs::TRANSMIT_QUEUES)
            }
            Switch::Vpp => {
                let (switch, segments) = vpp::start(plan, &scratch, duty.traffic)?;
                (Some(Box::new(segments)), switch, 1)
            }
        };
        let socket = scratch.path(MEMIF_SOCKET);
        let connect =
            |id| switch.wait_until("accept a link", || Link::connect(&socket, id, queues));
        let links = (0..ports as u32).map(connect).collect::<Result<_>>()?;
        let mut rig = Self {
            switch,
            _helper: helper,
            generator: Generator::new(links, duty.traffic),
            scratch,
            traffic: duty.traffic,
        };
        if duty.access.is_some() {
            // Without a lease, the first host could not greet.
            rig.drive(|generator| generator.lease(1))?;
        }
        let floods = kind != Switch::Testpmd && duty.traffic.destination != Destination::Transit;
        rig.drive(|generator| generator.greet(floods))?;
        Ok(rig)
    }

    /// Kills the switch, and leaves its files.
    pub fn kill(self) -> Scratch {
        self.switch.kill();
        self.scratch
    }

    /// Teaches the loaded ports' hosts, and says how long that took.
    pub fn teach(&mut self) -> Result<Duration> {
        let (loaded, hosts) = (self.traffic.loaded_ports(), self.traffic.hosts_per_port());
        self.drive(|generator| generator.teach(0..loaded, hosts))
    }

    /// Runs a job of the generator's. If the switch has died, that is the error reported.
    pub fn drive<T>(&mut self, job: impl FnOnce(&mut Generator) -> Result<T>) -> Result<T> {
        let outcome = job(&mut self.generator);
        self.switch.check_alive()?;
        outcome
    }
}

/// DPDK's description of each port.
fn devices(scratch: &Scratch, ports: usize) -> impl Iterator<Item = String> {
    let socket = scratch.path(MEMIF_SOCKET);
    (0..ports).map(move |id| {
        let socket = socket.display();
        format!("net_memif{id},role=server,id={id},socket-abstract=no,socket={socket}")
    })
}

/// DPDK options that touch no NIC and leave no file. `--no-huge` implies `--legacy-mem`, but Open
/// vSwitch adds the incompatible `--in-memory` unless it sees it.
pub fn eal_options(hugepages: bool) -> Vec<String> {
    let memory = match hugepages {
        true => "--in-memory".to_owned(),
        false => format!("--no-huge --legacy-mem --no-shconf -m {MEGABYTES}"),
    };
    let options = memory.split(' ').chain(["--no-pci", "--no-telemetry"]);
    options.map(str::to_owned).collect()
}
