//! `swerve rpr`: commands for packet rings.

use std::io::Write;
use std::path::Path;

use clap::{Subcommand, ValueEnum};
use swerve_control::management::{Request, ask};
use swerve_control::text::printable;
use swerve_dataplane::feature::rpr::Ringlet;

use crate::{Error, json};

#[derive(Subcommand)]
#[non_exhaustive]
pub enum Rpr {
    /// Ask another station for a reply, and time it
    Echo {
        /// Its name or address
        station: String,
        /// Send it this way round, in place of the way that data goes
        #[arg(long)]
        ringlet: Option<Way>,
        /// Print JSON, for programs
        #[arg(long)]
        json: bool,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Way {
    East,
    West,
}

impl Rpr {
    pub(crate) fn run(self, socket: &Path, out: &mut impl Write) -> Result<(), Error> {
        let Self::Echo {
            station,
            ringlet,
            json,
        } = self;
        let ringlet = ringlet.map(|way| match way {
            Way::East => Ringlet::East,
            Way::West => Ringlet::West,
        });
        let reply = ask(socket, &Request::RprEcho { station, ringlet })?;
        if json {
            return json::print(reply, out);
        }
        let echo = json::only_item(reply)?;
        let word = |key: &str| printable(echo[key].as_str().unwrap_or("-")).to_string();
        Ok(writeln!(
            out,
            "reply from {}: ringlet {}, hops {}, {:.3} ms",
            word("station"),
            word("ringlet"),
            echo["hops"],
            echo["round_trip_seconds"].as_f64().unwrap_or_default() * 1e3
        )?)
    }
}
