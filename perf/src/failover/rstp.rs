//! Open vSwitch with RSTP and its userspace datapath, in place of each of a lab's switches.

use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use swerve_lab::netns::{Lab, Namespace, Process, Scratch, output, wait_until};
use swerve_lab::topology::{Attachment, Port};

use crate::error::Result;
use crate::process::OVS_DIRECTORIES;
use crate::switches::ovs;

/// One switch with a database and a directory of its own, until this is dropped.
pub struct Peer {
    daemons: Vec<Process>,
    namespace: Namespace,
    directory: Scratch,
}

/// Starts the switches, and waits until their tree has settled.
pub fn start(lab: &Lab) -> Result<Vec<Peer>> {
    let plans = lab.topology.plans();
    let switches = lab.switches.iter().zip(&plans);
    let peers = switches.map(|(switch, plan)| Peer::start(&switch.namespace, &plan.ports));
    let peers = peers.collect::<Result<Vec<_>>>()?;

    // A tree has one link fewer than it has switches, and every other link has one end blocked.
    let spare_links = lab.topology.links.len() + 1 - peers.len();
    let ports: usize = plans.iter().map(|plan| plan.ports.len()).sum();
    wait_until("RSTP to settle", || {
        let mut states = String::new();
        for peer in &peers {
            states += &output(peer.vsctl().args(["--columns=rstp_status", "list", "Port"]))?;
        }
        let count = |text| states.matches(text).count();
        Ok(count("Alternate") == spare_links && count("Forwarding") == ports - spare_links)
    })?;
    Ok(peers)
}

impl Peer {
    fn start(namespace: &Namespace, ports: &[Port]) -> Result<Self> {
        let mut peer = Self {
            daemons: Vec::new(),
            namespace: namespace.clone(),
            directory: Scratch::new()?,
        };
        let [file, socket] = ["conf.db", "db.sock"].map(|name| peer.directory.path().join(name));
        output(peer.command("ovsdb-tool").arg("create").arg(&file))?;
        let mut database = peer.command("ovsdb-server");
        database
            .arg(&file)
            .arg(format!("--remote=punix:{}", socket.display()));
        peer.keep(database)?;
        wait_until("ovsdb-server to listen", || {
            Ok(UnixStream::connect(&socket).is_ok())
        })?;
        output(peer.vsctl().args(["--no-wait", "init"]))?;
        peer.keep(peer.command(ovs::daemon()?))?;

        let mut settings =
            "add-br br0 -- set Bridge br0 datapath_type=netdev rstp_enable=true".to_owned();
        for Port {
            interface,
            attachment,
            ..
        } in ports
        {
            let is_edge = matches!(attachment, Attachment::Host(_));
            settings += &format!(
                " -- add-port br0 {interface} other_config:rstp-port-admin-edge={is_edge}"
            );
        }
        output(peer.vsctl().args(settings.split(' ')))?;
        Ok(peer)
    }

    fn keep(&mut self, mut daemon: Command) -> Result<()> {
        daemon.stdout(Stdio::null()).stderr(Stdio::null());
        self.daemons.push(Process::spawn(daemon)?);
        Ok(())
    }

    fn vsctl(&self) -> Command {
        let mut command = self.command("ovs-vsctl");
        command.args(["--timeout=60", "--no-syslog"]);
        command
    }

    /// Every one of these programs finds the database's socket by the directory.
    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = self.namespace.command(program);
        command.envs(OVS_DIRECTORIES.map(|name| (name, self.directory.path())));
        command.env("OVS_SYSLOG_METHOD", "null");
        command
    }
}
