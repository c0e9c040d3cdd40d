//! `swerve sim`: runs a topology file, a seeded scenario, many of those, or a large fabric.

use std::error::Error;
use std::fmt::Write as _;
use std::io::Write as _;
use std::path::PathBuf;

use clap::ValueEnum as _;
use swerve_control::mesh::{Fallbacks, Method};

use super::campaign::Campaign;
use super::comparison::Comparison;
use super::variants::Variant;
use super::{Conditions, ControllerConditions, Family, Ledger, Outcome, Safeguard, Scenario};
use crate::topology::{FlowOutcome, Topology};

#[derive(Debug, clap::Args)]
#[command(group(clap::ArgGroup::new("what").required(true)))]
pub struct SimArgs {
    /// A topology file
    #[arg(group = "what")]
    file: Option<PathBuf>,
    /// Run this many random scenarios, from the seed onwards
    #[arg(long, group = "what", value_name = "COUNT")]
    random: Option<u64>,
    /// Run the random scenario of this seed, and show what happens in it
    #[arg(long, group = "what", value_name = "SEED")]
    replay: Option<u64>,
    /// The kind of network in random scenarios
    #[arg(long, value_enum, default_value_t, conflicts_with_all = ["file", "fabric"])]
    family: Family,
    /// Make every random scenario one of this special kind
    #[arg(long, value_enum, conflicts_with_all = ["file", "fabric", "family"])]
    variant: Option<Variant>,
    /// Run a random fabric of this many switches, with ten hosts on each
    #[arg(long, group = "what", value_name = "SWITCHES", value_parser = clap::value_parser!(u16).range(2..=2000))]
    fabric: Option<u16>,
    /// The fabric's repair method
    #[arg(long, requires = "fabric", default_value_t)]
    method: Method,
    /// Switch on the fabric's path proxy
    #[arg(long, requires = "fabric")]
    proxy: bool,
    /// Give the file's or the fabric's switches a controller, for cooperative repair
    #[arg(long, conflicts_with_all = ["random", "replay"])]
    controller: bool,
    /// Show the fabric's control frames and time per repair, cooperative beside distributed
    #[arg(long, requires = "fabric", conflicts_with_all = ["method", "proxy", "controller", "without"])]
    compare: bool,
    /// Decides delays and all else that is random
    #[arg(long, default_value_t = 0, conflicts_with = "replay")]
    seed: u64,
    /// Switch off a safeguard, to see the checks fail
    #[arg(long, value_name = "SAFEGUARD")]
    without: Option<Safeguard>,
    /// Write each frame and each change of a link to standard error
    #[arg(long, conflicts_with_all = ["random", "compare"])]
    trace: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(serde::Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    outcome: &'a Outcome,
    ledger: &'a Ledger,
}

impl SimArgs {
    /// Fails if a promise is broken.
    pub fn run(self) -> Result<(), Box<dyn Error>> {
        let (text, broken) = match (self.random, self.fabric) {
            (Some(count), _) => self.run_campaign(count)?,
            (_, Some(switches)) if self.compare => self.run_comparison(switches)?,
            _ => self.run_one()?,
        };
        // A reader that has gone away does not change the verdict.
        let _ = writeln!(std::io::stdout(), "{}", text.trim_end());
        if broken {
            Err("a promise was broken".into())
        } else {
            Ok(())
        }
    }

    fn random_scenario(&self, seed: u64) -> Scenario {
        let mut scenario = match self.variant {
            Some(variant) => variant.scenario(seed),
            None => self.family.scenario(seed),
        };
        scenario.conditions.without = self.without;
        scenario
    }

    /// What `--replay` needs besides the seed.
    fn options(&self) -> String {
        match self.variant.and_then(|it| it.to_possible_value()) {
            Some(variant) => format!("--variant {} ", variant.get_name()),
            None => self.family.option().to_owned(),
        }
    }

    fn run_campaign(&self, count: u64) -> Result<(String, bool), Box<dyn Error>> {
        let seeds = self.seed..self.seed.saturating_add(count);
        let campaign = Campaign::run(seeds, |seed| self.random_scenario(seed))?;
        let Campaign {
            scenarios,
            frames,
            lost,
            repairs,
            cooperative,
            fallbacks,
            returned,
            ledger,
            failures,
        } = &campaign;
        let mut text = format!(
            "{scenarios} scenarios: {repairs} repairs, {returned} frames returned, \
             {lost} of {frames} frames lost to faults\n"
        );
        text += &cooperation(*cooperative, *fallbacks);
        write!(text, "\n{ledger}\n")?;
        for failure in failures {
            writeln!(
                text,
                "swerve sim {}--replay {}: {}",
                self.options(),
                failure.seed,
                failure.violation
            )?;
        }
        if failures.is_empty() {
            text += "Every promise held.";
        }
        Ok((
            if self.json {
                serde_json::to_string(&campaign)?
            } else {
                text
            },
            !failures.is_empty(),
        ))
    }

    fn run_comparison(&self, switches: u16) -> Result<(String, bool), Box<dyn Error>> {
        let comparison = Comparison::run(switches.into(), self.seed)?;
        let text = match self.json {
            true => serde_json::to_string(&comparison)?,
            false => comparison.to_string(),
        };
        Ok((text, comparison.breaks_a_promise()))
    }

    fn run_one(&self) -> Result<(String, bool), Box<dyn Error>> {
        let mut scenario = match (&self.file, self.fabric) {
            (Some(file), _) => Scenario {
                topology: Topology::load(file)?,
                conditions: Conditions::calm(self.seed),
            },
            (_, Some(switches)) => Scenario::fabric(
                switches.into(),
                &self.method.to_string(),
                self.proxy,
                self.seed,
            ),
            _ => self.random_scenario(self.replay.unwrap_or_default()),
        };
        scenario.conditions.without = self.without;
        if self.controller {
            scenario.conditions.controller = Some(ControllerConditions::calm());
        }
        scenario.conditions.trace = self.trace;
        let (outcome, ledger) = &scenario.run_with_ledger()?;
        let text = match self.json {
            true => serde_json::to_string(&Report { outcome, ledger })?,
            false if self.replay.is_some() => describe(&scenario)? + &report(outcome, ledger)?,
            false => report(outcome, ledger)?,
        };
        Ok((text, !outcome.violations.is_empty()))
    }
}

fn describe(
    Scenario {
        topology,
        conditions,
    }: &Scenario,
) -> Result<String, std::fmt::Error> {
    let mut text = String::from("Links:");
    for (index, link) in topology.links.iter().enumerate() {
        write!(
            text,
            " {} ({:?})",
            topology.link_name(index),
            link.delay.unwrap_or_default()
        )?;
    }
    text += "\nHosts:";
    for host in &topology.hosts {
        let silent = if host.silent { " (silent)" } else { "" };
        write!(
            text,
            " {} on {}{silent};",
            host.name, topology.switches[host.switch].name
        )?;
    }
    let settings = topology.settings.to_string().replace('\n', " ");
    writeln!(text, "\nSettings: {settings}\n{conditions:?}")?;
    let switches = topology.switches.iter();
    for switch in switches.filter(|it| !it.settings.is_empty() || !it.ports.is_empty()) {
        let mut settings = switch.settings.clone();
        let ports = switch.ports.iter();
        settings.extend(ports.map(|(name, keys)| (format!("port {name}"), keys.clone().into())));
        let settings = settings.to_string().replace('\n', " ");
        writeln!(text, "{}: {settings}", switch.name)?;
    }
    for flow in &topology.flows {
        writeln!(text, "{flow:?}")?;
    }
    for fault in topology.timeline() {
        writeln!(
            text,
            "{:>10.6} s  {}",
            fault.at.as_secs_f64(),
            topology.describe(fault.action)
        )?;
    }
    Ok(text + "\n")
}

/// A line, unless no controller had a part.
fn cooperation(cooperative: u64, fallbacks: Fallbacks) -> String {
    let Fallbacks {
        no_controller,
        no_answer,
        declined,
    } = fallbacks;
    match cooperative + no_controller + no_answer + declined {
        0 => String::new(),
        _ => format!(
            "Cooperative repairs: {cooperative}. Fall-backs: {no_controller} with no controller, \
             {no_answer} with no answer, {declined} declined.\n"
        ),
    }
}

fn report(outcome: &Outcome, ledger: &Ledger) -> Result<String, std::fmt::Error> {
    let Outcome {
        flows,
        repairs,
        unanswered,
        cooperative,
        fallbacks,
        seconds_per_repair,
        returned,
        control_frames,
        drops,
        ring_load,
        violations,
    } = outcome;
    let mut text = FlowOutcome::table(flows);
    writeln!(
        text,
        "\nRepairs: {repairs} completed, {unanswered} found nobody. Frames returned: {returned}."
    )?;
    if *repairs > 0 {
        writeln!(
            text,
            "A repair took {:.2} ms on average.",
            seconds_per_repair * 1e3
        )?;
    }
    text += &cooperation(*cooperative, *fallbacks);
    let total: u64 = control_frames.values().sum();
    write!(text, "Control frames: {total}")?;
    if let Some(each) = total.checked_div(*repairs) {
        write!(text, ", {each} a repair")?;
    }
    for (kind, count) in control_frames {
        write!(text, "; {} {count}", <&str>::from(kind))?;
    }
    let drops: Vec<String> = drops
        .iter()
        .map(|(reason, count)| format!("{reason} {count}"))
        .collect();
    writeln!(
        text,
        ".\nDrops: {}.",
        if drops.is_empty() {
            "none".to_owned()
        } else {
            drops.join("; ")
        }
    )?;
    if let Some(load) = ring_load {
        writeln!(text, "{load}")?;
    }
    write!(text, "\n{ledger}\n")?;
    for violation in violations {
        writeln!(text, "BROKEN: {violation}")?;
    }
    Ok(if violations.is_empty() {
        text + "Every promise held."
    } else {
        text
    })
}
