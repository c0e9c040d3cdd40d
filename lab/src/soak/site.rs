//! Everything that runs in the soak, and doing a fault's steps to it.

use std::fs;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use rustix::thread::{CpuSet, sched_getaffinity};
use swerve_control::management::Request;
use toml::{Table, Value, toml};

use super::checks::LEASE;
use super::network::{self, CONTROLLER_PORT, HOSTS, SERVER};
use super::schedule::Step;
use crate::netns::{Context, Lab, Options, Peer, Result, Signal, Switch};
use crate::topology::overlay;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Running,
    Paused,
    Killed,
}

pub struct Site {
    pub lab: Lab,
    /// What each switch is meant to be.
    pub states: Vec<State>,
    /// With their hosts.
    pub clients: Vec<(usize, Peer)>,
    server: Peer,
    controller: Peer,
    program: PathBuf,
}

impl Site {
    pub fn start(program: &Path) -> Result<Self> {
        let options = Options {
            patch_all: true,
            ..Options::new(program)
        };
        let allowed = sched_getaffinity(None).cannot("list this process's cores")?;
        let cores = (0..CpuSet::MAX_CPU as u32).filter(|core| allowed.is_set(*core as usize));
        let lab = Lab::cable(network::topology(&Vec::from_iter(cores.take(2))), &options)?;
        let range = format!(
            "--dhcp-range=10.0.1.1,10.0.1.200,255.255.0.0,{}",
            LEASE.as_secs()
        );
        let mut site = Self {
            states: vec![State::Running; lab.switches.len()],
            clients: Vec::new(),
            server: Peer::dnsmasq(&lab.hosts[SERVER], &range)?,
            controller: Peer::new(&lab.open_office()?)?,
            program: program.to_owned(),
            lab,
        };
        site.take(Step::StartController)?;
        site.lab.switches.iter().try_for_each(Switch::start)?;
        for host in network::subscribers() {
            let client = Peer::udhcpc(&site.lab.hosts[host])?;
            site.clients.push((host, client));
        }
        Ok(site)
    }

    pub fn take(&mut self, step: Step) -> Result<()> {
        let switches = &self.lab.switches;
        let mut set = |switch: usize, state| {
            self.states[switch] = state;
            &switches[switch]
        };
        match step {
            Step::Link(action) => self.lab.apply(action),
            Step::Kill(switch) => set(switch, State::Killed).signal(Signal::KILL),
            Step::Start(switch) => set(switch, State::Running).start(),
            Step::Pause(switch) => set(switch, State::Paused).signal(Signal::STOP),
            Step::Resume(switch) => set(switch, State::Running).signal(Signal::CONT),
            Step::Reload(switch, choice) => reload(&switches[switch], &mut Rng::with_seed(choice)),
            Step::KillController => {
                self.controller.kill();
                Ok(())
            }
            Step::StartController => {
                let options = format!("--listen {}:{CONTROLLER_PORT}", Lab::OFFICE);
                self.controller.start_controller(&self.program, &options)
            }
        }
    }

    /// Fails if any program has ended that the soak did not kill.
    pub fn check_running(&mut self) -> Result<()> {
        let switches = self.lab.switches.iter().zip(&self.states);
        switches
            .filter(|(_, state)| **state != State::Killed)
            .try_for_each(|(switch, _)| switch.check_running())?;
        self.controller.check_running("the controller")?;
        self.server.check_running("dnsmasq")?;
        (self.clients.iter_mut()).try_for_each(|(_, client)| client.check_running("udhcpc"))
    }

    /// Each program's name and log.
    pub fn logs(&self) -> impl Iterator<Item = (&str, String)> {
        let switches = self.lab.switches.iter().map(|it| (&*it.name, it.log()));
        let clients = self.clients.iter().map(|(host, it)| (HOSTS[*host].0, it));
        let peers = clients.chain([("controller", &self.controller), ("dnsmasq", &self.server)]);
        switches.chain(peers.map(|(name, peer)| (name, peer.log())))
    }
}

/// Changes the method of repair, the ageing time and one port's VLANs.
fn reload(switch: &Switch, random: &mut Rng) -> Result<()> {
    let text = fs::read_to_string(switch.config_file()).cannot("read a configuration")?;
    let mut config: Table = text.parse().cannot("read a configuration")?;
    let method = ["forward", "backward", "arp"][random.usize(..3)];
    let (proxy, ageing) = (random.bool(), [10, 300][random.usize(..2)]);
    let changes = toml! {
        mesh = { method = method, proxy = proxy }
        mac = { ageing = ageing }
    };
    overlay(&mut config, &changes);
    // A packet ring has the VLANs of its west port.
    let east = config
        .get("rpr")
        .and_then(|rings| rings.get(0)?.get("east").cloned());
    let ports = config.get_mut("port").and_then(Value::as_array_mut);
    let port = ports.and_then(|ports| random.choice(ports));
    if let Some(Value::Table(port)) = port.filter(|port| port.get("name") != east.as_ref()) {
        let vlan = random.u32(2..100);
        port.extend(toml! {
            trunk_vlans = [vlan]
            native_vlan = 1
        });
    }
    fs::write(switch.config_file(), config.to_string()).cannot("write a configuration")?;
    switch.request(&Request::Reload).map(drop)
}
