//! `swerve bench`: its arguments, and the interleaved rounds that turn cases into a report.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};

use crate::cases::{self, Case};
use crate::error::{Attempt, Error, Result};
use crate::machine::{self, Cores};
use crate::measure::Subject;
use crate::plan::{Plan, Switch};
use crate::progress::Progress;
use crate::report::{CaseReport, Conditions, Report};
use crate::switches::vpp;
use crate::{chart, interrupt};

/// The arguments of `swerve bench`.
#[derive(Args)]
pub struct Bench {
    /// Cases (memif/1m), groups (pipeline) or "all" [default: a set that takes a few minutes]
    #[arg(value_name = "CASE")]
    cases: Vec<String>,
    /// Name the cases, and run none
    #[arg(long)]
    list: bool,
    /// How often to measure each figure; the median is reported
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u32).range(1..=1000))]
    rounds: u32,
    /// The length of one measurement
    #[arg(long, default_value = "1", value_parser = seconds)]
    seconds: Duration,
    /// The switches to compare [default: swerve,testpmd,ovs]
    #[arg(long, value_delimiter = ',', value_name = "NAMES")]
    switches: Vec<Switch>,
    /// Another Swerve binary, to measure in the same rounds as this one
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// VPP's binary, to add it to the switches
    #[arg(long, value_name = "FILE")]
    vpp: Option<PathBuf>,
    /// The cores to use, as WORKER,GENERATOR[,CONTROL] [default: the last three]
    #[arg(long, value_delimiter = ',')]
    cores: Vec<usize>,
    /// Run on ordinary pages, which is slower
    #[arg(long)]
    no_hugepages: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Draw the memif, interface and pipeline cases as an SVG chart
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

/// At most two minutes, so that warm-up and measurement end before a quiet host ages out.
fn seconds(text: &str) -> Result<Duration, &'static str> {
    let number = text
        .parse()
        .ok()
        .filter(|number| (0.01..=120.0).contains(number));
    number
        .map(Duration::from_secs_f64)
        .ok_or("give a number from 0.01 to 120")
}

impl Bench {
    /// Runs the chosen cases and prints the report. Leaves no process or file but the chart.
    pub fn run(self) -> Result<()> {
        if self.list {
            return print(cases::listing());
        }
        let (cases, plan) = (cases::select(&self.cases)?, self.plan()?);
        if let Some(file) = &self.chart {
            check_chart(file, &cases)?;
        }
        let subjects = cases
            .iter()
            .map(|case| case.method.prepare(case.name, &plan));
        let subjects = subjects.collect::<Result<Vec<_>>>()?;
        let steps = subjects.iter().map(Vec::len).sum::<usize>() * plan.rounds as usize;
        if steps == 0 {
            let cause = "none of these switches can run these cases";
            return Err(Error::setup(cause, "add swerve to --switches"));
        }

        interrupt::catch()?;
        machine::pin(plan.cores.generator)?;
        let mut report = Report::new(Conditions::new(&plan)?);
        self.narrate(format_args!("{}\n", report.conditions))?;
        let mut progress = Progress::new(steps);
        for (case, subjects) in cases
            .iter()
            .zip(&subjects)
            .filter(|(_, subjects)| !subjects.is_empty())
        {
            let outcome = interleave(&plan, case, subjects, &mut progress)?;
            progress.clear();
            self.narrate(format_args!("\n{outcome}"))?;
            report.cases.push(outcome);
        }

        if self.json {
            print(serde_json::to_string_pretty(&report).attempting("write JSON")? + "\n")?;
        }
        self.chart.as_ref().map_or(Ok(()), |file| {
            std::fs::write(file, chart::draw(&report)).attempting(format_args!("write {file:?}"))
        })
    }

    fn plan(&self) -> Result<Plan> {
        let is_wanted = |switch: &Switch| match switch {
            Switch::Vpp => self.vpp.is_some() || self.switches.contains(switch),
            _ => self.switches.is_empty() || self.switches.contains(switch),
        };
        let mut plan = Plan {
            rounds: self.rounds,
            span: self.seconds,
            cores: Cores::choose(&self.cores)?,
            hugepages: !self.no_hugepages,
            switches: Switch::value_variants()
                .iter()
                .copied()
                .filter(is_wanted)
                .collect(),
            program: std::env::current_exe().attempting("find this program")?,
            vpp: self.vpp.as_deref().map(vpp::binary).transpose()?,
            baseline: None,
        };
        if let Some(file) = &self.baseline {
            if !plan.switches.contains(&Switch::Swerve) {
                let cause = "the baseline would be compared with nothing";
                return Err(Error::setup(cause, "add swerve to --switches"));
            }
            plan.baseline = Some(Box::new(Plan {
                program: swerve_binary(file)?,
                switches: vec![Switch::Swerve],
                ..plan.clone()
            }));
        }
        Ok(plan)
    }

    /// Prints results as they come, unless standard output is kept for JSON.
    fn narrate(&self, text: impl Display) -> Result<()> {
        if self.json { Ok(()) } else { print(text) }
    }
}

/// Its full path, if it answers to `--version` as Swerve does.
fn swerve_binary(file: &Path) -> Result<PathBuf> {
    let refusal = |cause: &dyn Display| {
        let cause = format!("the baseline {file:?} cannot be used: {cause}");
        Error::setup(cause, "give --baseline the path of a swerve binary")
    };
    let path = file.canonicalize().map_err(|cause| refusal(&cause))?;
    let mut command = Command::new(&path);
    let version = command
        .arg("--version")
        .output()
        .map_err(|cause| refusal(&cause))?;
    match version.stdout.starts_with(b"swerve ") {
        true => Ok(path),
        false => Err(refusal(&"it is another program")),
    }
}

fn print(text: impl Display) -> Result<()> {
    write!(io::stdout(), "{text}").attempting("print the report")
}

/// Finds out now, rather than after minutes of measuring, whether there can be a chart.
fn check_chart(file: &Path, cases: &[&Case]) -> Result<()> {
    if !cases.iter().any(|case| chart::shows(case.name)) {
        let cause = "the chart would be empty";
        return Err(Error::setup(cause, "add a memif or pipeline case"));
    }
    let probe = match file.parent() {
        Some(directory) if !file.exists() => tempfile::tempfile_in(Path::new(".").join(directory)),
        _ => std::fs::File::options().append(true).open(file),
    };
    probe.map(drop).attempting(format_args!("write {file:?}"))
}

/// Measures every subject in every round, so that all meet the same changes in the machine's speed.
fn interleave(
    plan: &Plan,
    case: &Case,
    subjects: &[Subject],
    progress: &mut Progress,
) -> Result<CaseReport> {
    let mut samples: Vec<_> = subjects
        .iter()
        .map(|subject| (subject.name, Vec::new()))
        .collect();
    for round in 1..=plan.rounds {
        let mut turns: Vec<_> = subjects.iter().zip(&mut samples).collect();
        // No subject always comes before another.
        if round % 2 == 0 {
            turns.reverse();
        }
        for (subject, (name, rounds)) in turns {
            progress.begin(&format!("{}, {name}, round {round}", case.name));
            rounds.push((subject.sample)().map_err(|cause| Error::InCase {
                case: case.name,
                subject: name,
                cause: cause.into(),
            })?);
        }
    }
    Ok(CaseReport::new(case, &samples))
}
