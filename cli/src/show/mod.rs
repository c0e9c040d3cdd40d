//! `swerve show`. A new subject is a variant of [`Subject`], a request and a layout.

pub(crate) mod cells;
mod controller;
mod dhcp;
mod erps;
mod layout;
pub(crate) mod lists;
mod mesh;
mod openflow;
mod rpr;
mod summaries;

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use swerve_control::management::{Request, ask};

use crate::Error;
use crate::hosts::Hosts;
use crate::json::{self, only_item};
pub(crate) use controller::ShowController;

#[derive(Args)]
pub struct Show {
    #[command(subcommand)]
    subject: Subject,
    /// Print JSON, for programs
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Clone, Subcommand)]
enum Subject {
    /// Each port's link, state, VLANs and traffic
    Ports,
    /// The MAC table
    Mac(Hosts),
    /// Frames, drops by reason, buffers and workers
    Counters,
    /// The Swerve switches at the other ends of the links
    #[command(alias = "neighbors")]
    Neighbours,
    /// The devices, of any make, that ports hear by LLDP
    Lldp,
    /// A drawing of the mesh, as this switch and any others see it
    Mesh {
        /// The management sockets of more switches
        #[arg(value_name = "SOCKET")]
        others: Vec<PathBuf>,
        /// Print Graphviz's DOT
        #[arg(long, conflicts_with = "json")]
        dot: bool,
    },
    /// Repairs of routes, and their control frames
    Repair,
    /// Controllers, the mode in force, and how many flows there are
    Openflow,
    /// Subscribers' DHCP bindings
    Dhcp {
        #[command(flatten)]
        hosts: Hosts,
        /// The access node's settings, storage and counters instead
        #[arg(long, conflicts_with = "Hosts")]
        summary: bool,
    },
    /// Each packet ring's spans, stations and clients
    Rpr,
    /// G.8032 rings: their states, blocks and alarms
    Erps,
    /// The running configuration, with its defaults, as a file
    #[command(alias = "running-config")]
    Config,
    /// The switch's name, address, version and uptime
    Switch,
}

impl Show {
    pub(crate) fn run(self, socket: &Path, out: &mut impl Write) -> Result<(), Error> {
        let request = match self.subject.clone() {
            Subject::Ports => Request::ShowPorts,
            Subject::Mac(hosts) => Request::ShowMac(hosts.filter()),
            Subject::Counters => Request::ShowCounters,
            Subject::Neighbours => Request::ShowNeighbours,
            Subject::Erps => Request::ShowErps,
            Subject::Lldp => Request::ShowLldp,
            Subject::Mesh { others, dot } => {
                let others = others.iter().map(PathBuf::as_path);
                let mesh = mesh::Mesh::gather([socket].into_iter().chain(others))?;
                return Ok(match (self.json, dot) {
                    (true, _) => mesh.print_json(out),
                    (_, true) => mesh.print_dot(out),
                    _ => mesh.print_text(out),
                }?);
            }
            Subject::Repair => Request::ShowRepair,
            Subject::Openflow => Request::ShowOpenflow,
            Subject::Dhcp { summary: true, .. } => Request::ShowDhcpSummary,
            Subject::Dhcp { hosts, .. } => Request::ShowDhcp(hosts.filter()),
            Subject::Rpr => Request::ShowRpr,
            Subject::Config if self.json => Request::ShowConfig,
            Subject::Config => Request::ShowConfigFile,
            Subject::Switch => Request::ShowSwitch,
        };
        let reply = ask(socket, &request)?;
        match self.subject {
            _ if self.json => json::print(reply, out)?,
            Subject::Ports => lists::print(lists::PORTS, reply, out)?,
            Subject::Mac(_) => lists::print(lists::MAC, reply, out)?,
            Subject::Neighbours => lists::print(lists::NEIGHBOURS, reply, out)?,
            Subject::Lldp => lists::print(lists::LLDP, reply, out)?,
            Subject::Mesh { .. } => {}
            Subject::Rpr => rpr::print(reply, out)?,
            Subject::Erps => lists::print(erps::RINGS, reply, out)?,
            Subject::Counters => summaries::counters(&only_item(reply)?, out)?,
            Subject::Repair => summaries::repair(&only_item(reply)?, out)?,
            Subject::Openflow => openflow::agent(&only_item(reply)?, out)?,
            Subject::Dhcp { summary: true, .. } => dhcp::summary(&only_item(reply)?, out)?,
            Subject::Dhcp { .. } => lists::print(dhcp::BINDINGS, reply, out)?,
            Subject::Switch => summaries::switch(&only_item(reply)?, out)?,
            Subject::Config => json::write_escaped(&cells::text(&only_item(reply)?), out)?,
        }
        Ok(())
    }
}
