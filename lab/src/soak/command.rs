//! `swerve soak`.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::report::counts;
use super::{News, Soak};
use crate::netns::{Context, LabError, Options, Result, gain_privileges, progress};

const LONGEST: Duration = Duration::from_secs(24 * 3600);

#[derive(clap::Args)]
pub struct SoakArgs {
    /// How long faults go on, up to 24h
    #[arg(long, default_value = "30m", value_parser = duration)]
    duration: Duration,
    /// Chooses the faults; random by default
    #[arg(long)]
    seed: Option<u64>,
    /// Frames a second, from all hosts together
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(50..=10_000))]
    rate: u32,
    /// Keep every program's log, and the list of faults, in this directory
    #[arg(long, value_name = "DIRECTORY")]
    logs: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

impl SoakArgs {
    pub fn run(self) -> Result<()> {
        gain_privileges()?;
        if let Some(directory) = &self.logs {
            fs::create_dir_all(directory).cannot(format_args!("make {directory:?}"))?;
        }
        let seed = self.seed.unwrap_or_else(|| fastrand::u32(..).into());
        let length = humantime::format_duration(self.duration);
        progress(&format!("Soaking for {length} with seed {seed}"));
        let mut soak = Soak::start(&Options::of_this_program()?.program, self.rate)?;
        let mut steps = String::new();
        let report = soak.run(seed, self.duration, |news| match news {
            News::Step(at, step) => {
                // The switches' logs go by the wall clock.
                let wall = humantime::format_rfc3339_millis(SystemTime::now());
                steps += &format!("{wall} {:8.3} s  {step}\n", at.as_secs_f64());
            }
            News::Finding(finding) => progress(&finding.to_string()),
            News::Round(at) => progress(&format!("{:8.3} s  a round has ended", at.as_secs_f64())),
        });
        if let Some(directory) = &self.logs {
            let mut logs = soak.site.logs().chain([("faults", steps)]);
            logs.try_for_each(|(name, log)| keep(directory, name, &log))?;
        }
        let report = report?;
        let text = match self.json {
            true => serde_json::to_string_pretty(&report).cannot("print the report")? + "\n",
            false => report.to_string(),
        };
        (io::stdout().write_all(text.as_bytes())).cannot("print the report")?;
        match counts(&report.findings.failed) {
            failed if failed.is_empty() => Ok(()),
            failed => Err(LabError(format!(
                "checks failed ({failed}); --seed {seed} --logs DIRECTORY repeats the faults and keeps the logs"
            ))),
        }
    }
}

fn keep(directory: &Path, name: &str, log: &str) -> Result<()> {
    let file = directory.join(format!("{name}.log"));
    fs::write(&file, log).cannot(format_args!("write {file:?}"))
}

fn duration(text: &str) -> std::result::Result<Duration, String> {
    let length = humantime::parse_duration(text).ok();
    let length = length.filter(|length| !length.is_zero() && *length <= LONGEST);
    length.ok_or_else(|| "write it as \"90s\" or \"30m\", more than 0s and at most 24h".into())
}
