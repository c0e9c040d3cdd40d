//! `swerve controller show`.

use std::io::{self, Write};
use std::path::Path;

use clap::{Args, Subcommand};
use serde_json::Value;
use swerve_control::management::{ClientError, Request, ask};

use super::cells::{text, time};
use super::layout::{facts, nonzero, print_all};
use super::lists::{self, Column};
use crate::Error;
use crate::json::{self, only_item};
use crate::table::Align::{Left, Right};

#[derive(Args)]
pub(crate) struct ShowController {
    #[command(subcommand)]
    subject: Subject,
    /// Print JSON, for programs
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Clone, Copy, Subcommand)]
enum Subject {
    /// The switches that are connected
    Switches,
    /// Each host's edge switch
    Hosts,
    /// Reports, repair requests and their answers
    Counters,
}

const SWITCHES: &[Column] = &[
    ("DATAPATH ID", Left, |switch| text(&switch["datapath_id"])),
    ("ADDRESS", Left, |switch| text(&switch["address"])),
    ("HOSTS", Right, |switch| text(&switch["hosts"])),
    ("UP", Right, |switch| time(&switch["up_seconds"])),
];

const HOSTS: &[Column] = &[
    ("MAC", Left, |host| text(&host["mac"])),
    ("VLAN", Right, |host| text(&host["vlan"])),
    ("SWITCH", Left, |host| text(&host["switch"])),
];

impl ShowController {
    pub(crate) fn run(self, socket: &Path, out: &mut impl Write) -> Result<(), Error> {
        let request = match self.subject {
            Subject::Switches => Request::ShowControllerSwitches,
            Subject::Hosts => Request::ShowControllerHosts,
            Subject::Counters => Request::ShowControllerCounters,
        };
        let reply = ask(socket, &request).map_err(|error| match error {
            ClientError::NotRunning(socket) => Error::NoController(socket),
            other => other.into(),
        })?;
        match self.subject {
            _ if self.json => json::print(reply, out)?,
            Subject::Switches => lists::print(SWITCHES, reply, out)?,
            Subject::Hosts => lists::print(HOSTS, reply, out)?,
            Subject::Counters => counters(&only_item(reply)?, out)?,
        }
        Ok(())
    }
}

fn counters(controller: &Value, out: &mut impl Write) -> io::Result<()> {
    let facts = facts([
        ("Listening on", text(&controller["listen"])),
        ("Up for", time(&controller["up_seconds"])),
        ("Switches", text(&controller["switches"])),
        ("Hosts", text(&controller["hosts"])),
    ]);
    let repairs = nonzero("REPAIR EVENT", &controller["repairs"]);
    let channels = nonzero("CHANNEL EVENT", &controller["channels"]);
    print_all([Some(facts), repairs, channels], out)
}
