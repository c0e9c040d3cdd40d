//! `swerve trace`: prints what became of each frame, as it happens.

use std::io::{self, Write};
use std::path::Path;

use clap::{Args, value_parser};
use serde_json::Value;
use swerve_control::management::{Request, Watched};
use swerve_control::text::printable;
use swerve_dataplane::feature::observe::MAX_TRACED;

use super::{Frames, Watch, remark};
use crate::show::cells::{items, text};
use crate::{Error, json};

#[derive(Args)]
pub struct Trace {
    #[command(flatten)]
    frames: Frames,
    /// How many frames to follow
    #[arg(short, long, default_value_t = 10, value_parser = value_parser!(u64).range(1..=MAX_TRACED))]
    count: u64,
    /// Stop after this many seconds, even with fewer
    #[arg(long, default_value_t = 30)]
    seconds: u32,
    /// Include the mesh's own frames, such as hellos
    #[arg(long)]
    mesh: bool,
    /// Print a line of JSON for each frame
    #[arg(long)]
    json: bool,
}

impl Trace {
    pub(crate) fn run(self, socket: &Path, out: &mut impl Write) -> Result<(), Error> {
        let request = Request::Trace {
            frames: self.frames.selection(Some(self.count))?,
            mesh: self.mesh,
        };
        let mut watch = Watch::start(socket, &request, Some(self.seconds))?;
        remark(format_args!("tracing on {}", watch.ports.join(", ")));
        let mut traced = 0;
        while let Some(item) = watch.next()? {
            if let Watched::Trace(frame) = item {
                traced += 1;
                match self.json {
                    true => json::write_escaped(&format!("{frame}\n"), out)?,
                    false => print(traced, &frame, out)?,
                }
            }
            out.flush()?;
        }
        if traced < self.count {
            remark(format_args!(
                "{traced} of {} came within {} s",
                self.count, self.seconds
            ));
        }
        Ok(())
    }
}

fn print(number: u64, frame: &Value, out: &mut impl Write) -> io::Result<()> {
    let [port, mode, source, destination, ether_type, length] = [
        "port",
        "mode",
        "source",
        "destination",
        "ether_type",
        "length",
    ]
    .map(|key| text(&frame[key]));
    let tag = frame["tag"].as_u64().map(|tag| format!(" tag {tag},"));
    let tag = tag.unwrap_or_default();
    let heading = format!("{source} > {destination},{tag} type {ether_type}, {length} bytes");
    writeln!(out, "frame {number}: {}", printable(&heading))?;

    let mut step = |name: &str, what: &str| writeln!(out, "  {name:<12} {}", printable(what));
    step("received", &format!("by {port} ({mode})"))?;
    match frame["stage"].as_str() {
        Some("ring") => step("taken", "by the ring, ahead of the bridge")?,
        Some("access") => step("taken", "by the access node, ahead of the bridge")?,
        Some("flows") => step("taken", "by OpenFlow's tables, ahead of the bridge")?,
        _ => {}
    }
    let lookup = &frame["lookup"];
    if lookup.is_object() {
        step("vlan", &text(&lookup["vlan"]))?;
        if lookup["mesh_flood"] == true {
            step("marked", "as unicast that another switch floods")?;
        }
        step("source", &whereabouts(&lookup["source"]))?;
        step("destination", &whereabouts(&lookup["destination"]))?;
    }
    for event in items(&frame["events"]) {
        step("counted", &explained(event))?;
    }
    let sent: Vec<_> = items(&frame["sent"]).map(place).collect();
    if !sent.is_empty() {
        step("sent", &format!("by {}", sent.join(", ")))?;
    }
    items(&frame["dropped"]).try_for_each(|drop| step("dropped", &explained(drop)))
}

fn whereabouts(host: &Value) -> String {
    let [mac, kind, port] = ["mac", "kind", "port"].map(|key| text(&host[key]));
    match &host["port"] {
        _ if host["group"] == true => format!("{mac} is a group"),
        Value::Null => format!("{mac} has no entry"),
        _ => format!("{mac} is {kind} on {port}"),
    }
}

fn place(effect: &Value) -> String {
    match effect["count"].as_u64() {
        Some(count @ 2..) => format!("{} ({count} times)", text(&effect["port"])),
        _ => text(&effect["port"]),
    }
}

fn explained(effect: &Value) -> String {
    let [name, meaning] = ["name", "meaning"].map(|key| text(&effect[key]));
    format!("{name} at {}: {meaning}", place(effect))
}
