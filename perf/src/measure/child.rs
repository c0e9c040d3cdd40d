//! A sample that a Swerve binary takes itself, of code that runs within its `bench` command.

use serde::Deserialize;

use crate::error::{Attempt, Result};
use crate::plan::Plan;
use crate::process::{PATIENCE, Scratch};
use crate::sample::Sample;

/// As much of `swerve bench --json` as is needed.
#[derive(Deserialize)]
struct Report {
    cases: [Case; 1],
}

#[derive(Deserialize)]
struct Case {
    figures: Vec<Figure>,
}

#[derive(Deserialize)]
struct Figure {
    subject: String,
    metric: String,
    median: f64,
}

/// Whether the plan's program knows `case`.
pub fn has_case(plan: &Plan, case: &str) -> Result<bool> {
    let scratch = Scratch::new(&plan.cores.allowed)?;
    let mut command = scratch.command(&plan.program);
    let listing = scratch.run("bench", command.args(["bench", "--list"]))?;
    Ok((listing.lines()).any(|line| line.split(' ').next() == Some(case)))
}

/// One round of `case` by the plan's program. Metrics that only it knows are left out.
pub fn sample(plan: &Plan, case: &str, subject: &str) -> Result<Sample> {
    let (cores, scratch) = (&plan.cores, Scratch::new(&plan.cores.allowed)?);
    let mut command = scratch.command(&plan.program);
    command.args(["bench", case, "--json", "--rounds=1"]);
    command.arg(format!("--seconds={}", plan.span.as_secs_f64()));
    let [worker, generator, control] = [cores.worker, cores.generator, cores.control];
    command.arg(format!("--cores={worker},{generator},{control}"));
    command.args((!plan.hugepages).then_some("--no-hugepages"));

    // A case has at most two subjects, each to be taught, warmed and measured.
    let patience = 2 * (PATIENCE + plan.warm_up() + plan.span);
    let json = scratch.standard_output("bench", &mut command, patience)?;
    let report = serde_json::from_str(&json);
    let Report { cases: [case] } =
        report.attempting(format_args!("read the report of {:?}", plan.program))?;
    let figures = case.figures.iter().filter(|it| it.subject == subject);
    Ok(figures
        .filter_map(|figure| Some((figure.metric.parse().ok()?, figure.median)))
        .collect())
}
