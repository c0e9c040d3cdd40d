//! `swerve demo`: five real switches, two real hosts, and a link cut under their traffic.
//!
//! Every path and figure that it prints is read from the running switches and hosts.

mod drawing;
mod style;

use std::io::{self, Write};
use std::time::Duration;

use crate::netns::{Context, Lab, Options, Result, gain_privileges, wait_for};
use crate::topology::{Action, Destination, FlowOutcome, generate};
use style::Style;

const FROM: usize = 0;
const TO: usize = 1;
/// Frames a second.
const RATE: u32 = 2000;

#[derive(clap::Args)]
pub struct DemoArgs {}

impl DemoArgs {
    pub fn run(self) -> Result<()> {
        gain_privileges()?;
        let style = Style::of_standard_output();
        say(&style.strong("1. Five switches, eight links, no spanning tree"))?;
        say(
            "\n   Each switch is a `swerve run` on DPDK, and each host is Linux.\n   They live in network namespaces, cabled with veth pairs.\n",
        )?;
        say(&drawing::draw(&[], None, style))?;
        let lab = Lab::start(generate::five_switch_mesh(), &Options::of_this_program()?)?;
        say("   The switches have found each other, and all eight links forward.\n")?;
        let demo = Demo { lab, style };
        demo.ping()?;
        demo.cut_under_traffic()?;
        drop(demo);
        say("The switches, hosts and cables are gone again. Next:\n")?;
        say("   swerve lab FILE         your own topology and faults, with real switches")?;
        say("   swerve run eth1 eth2    a switch on this machine's interfaces")
    }
}

struct Demo {
    lab: Lab,
    style: Style,
}

impl Demo {
    fn ping(&self) -> Result<()> {
        self.heading("2. h1 pings h2")?;
        let line = format!("ping -n -c 3 -i 0.2 -w 30 {}", self.lab.hosts[TO].ip);
        let printed = self.lab.hosts[FROM].namespace.run(&line)?;
        let told = printed
            .lines()
            .filter(|line| line.contains("bytes from") || line.contains("transmitted"));
        told.into_iter()
            .try_for_each(|line| say(&format!("   {line}")))?;
        say("")
    }

    fn cut_under_traffic(&self) -> Result<()> {
        let lab = &self.lab;
        self.heading(&format!("3. h1 sends h2 {RATE} numbered frames a second"))?;
        let stream = lab.stream(FROM, Destination::Host(TO), RATE)?;
        stream.wait_for_frames(RATE.into())?;
        let old = self.path()?;
        say(&drawing::draw(&old, None, self.style))?;

        // The last link, so that the frames already under way have to be sent back.
        let link = old.last().copied().unwrap_or_default();
        self.heading(&format!(
            "4. The link {} is cut while they flow",
            lab.topology.link_name(link)
        ))?;
        lab.apply(Action::Cut { link })?;
        stream.wait_for_frames(RATE.into())?;
        let new = self.path()?;
        say(&drawing::draw(&new, Some(link), self.style))?;

        self.heading("5. What the cut cost")?;
        self.fact("Old path", &self.route(&old))?;
        self.fact("New path", &self.route(&new))?;
        let outcomes = stream.stop()?;
        self.repairs()?;
        outcomes
            .iter()
            .try_for_each(|outcome| self.frames(outcome))?;
        say("")
    }

    fn repairs(&self) -> Result<()> {
        for switch in &self.lab.switches {
            let time = &switch.show("repair")?["time"];
            if let (Some(count @ 1..), Some(sum)) =
                (time["count"].as_u64(), time["sum_seconds"].as_f64())
            {
                let mean = Duration::from_secs_f64(sum / count as f64);
                self.fact("Repaired", &format!("by {} in {mean:.1?}", switch.name))?;
            }
        }
        Ok(())
    }

    fn frames(&self, outcome: &FlowOutcome) -> Result<()> {
        let judged = |count: u64| match count {
            0 => self.style.good("0"),
            _ => self.style.bad(&count.to_string()),
        };
        self.fact("Frames sent", &outcome.sent.to_string())?;
        self.fact("Frames lost", &judged(outcome.lost))?;
        self.fact("Duplicated", &judged(outcome.duplicated))?;
        self.fact("Reordered", &judged(outcome.reordered))
    }

    fn path(&self) -> Result<Vec<usize>> {
        wait_for("a path from h1 to h2", || self.lab.path(FROM, TO))
    }

    /// The names along a path.
    fn route(&self, links: &[usize]) -> String {
        let topology = &self.lab.topology;
        let mut at = topology.hosts[FROM].switch;
        let mut names = vec![&*topology.hosts[FROM].name, &topology.switches[at].name];
        for &link in links {
            let [a, b] = topology.links[link].ends;
            at = if at == a { b } else { a };
            names.push(&topology.switches[at].name);
        }
        names.push(&topology.hosts[TO].name);
        names.join(" → ")
    }

    fn heading(&self, text: &str) -> Result<()> {
        say(&format!("{}\n", self.style.strong(text)))
    }

    fn fact(&self, label: &str, value: &str) -> Result<()> {
        say(&format!("   {label:<14}{value}"))
    }
}

fn say(line: &str) -> Result<()> {
    writeln!(io::stdout(), "{line}").cannot("print")
}
