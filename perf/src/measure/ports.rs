//! Measurements of a whole switch, through its memif ports.

use crate::error::{Error, Result};
use crate::generator::{Paced, Saturation};
use crate::plan::{Plan, Switch};
use crate::sample::{Metric, Sample};
use crate::stats::{highest_passing, percentile};
use crate::switches::{Duty, Rig};
use crate::traffic::Traffic;

/// Frames a second at which latency is compared: light for every switch.
const LATENCY_RATE: f64 = 1e6;

/// A switch that knows its hosts and has warm caches, and the rate that it reached while warming.
fn warmed(plan: &Plan, switch: Switch, duty: impl Into<Duty>) -> Result<(Rig, f64)> {
    let duty = duty.into();
    let mut rig = Rig::start(plan, switch, duty)?;
    if duty.access.is_some() {
        rig.drive(|generator| generator.lease(duty.traffic.hosts_per_port()))?;
    }
    rig.teach()?;
    let warming = rig.drive(|generator| generator.saturate(|time| time >= plan.warm_up()))?;
    Ok((rig, warming.rate()))
}

pub fn throughput(plan: &Plan, switch: Switch, duty: impl Into<Duty>) -> Result<Sample> {
    let (mut rig, _) = warmed(plan, switch, duty)?;
    saturated(plan, &mut rig)
}

pub fn saturated(plan: &Plan, rig: &mut Rig) -> Result<Sample> {
    let load = rig.drive(|generator| generator.saturate(|time| time >= plan.span))?;
    let gigabits = load.rate() * load.mean_size * 8.0 / 1e9;
    Ok(vec![
        rate(&load),
        (Metric::Bandwidth, gigabits),
        starved(&load),
    ])
}

pub fn rate(load: &Saturation) -> (Metric, f64) {
    (Metric::Throughput, load.rate() / 1e6)
}

pub fn starved(load: &Saturation) -> (Metric, f64) {
    (
        Metric::Starved,
        100.0 * load.starved.div_duration_f64(load.present),
    )
}

pub fn zero_loss(plan: &Plan, switch: Switch, traffic: Traffic) -> Result<Sample> {
    let (mut rig, ceiling) = warmed(plan, switch, traffic)?;
    let best = highest_passing(ceiling, |rate| {
        let trial = rig.drive(|generator| generator.pace(rate, plan.span))?;
        Ok((trial.lost == 0).then_some(trial))
    })?;
    let Some(mut best) = best else {
        return Ok(vec![(Metric::ZeroLoss, 0.0)]);
    };
    Ok([
        vec![(Metric::ZeroLoss, best.rate / 1e6)],
        latencies(&mut best),
    ]
    .concat())
}

pub fn latency(plan: &Plan, switch: Switch, traffic: Traffic) -> Result<Sample> {
    let (mut rig, _) = warmed(plan, switch, traffic)?;
    let mut trial = rig.drive(|generator| generator.pace(LATENCY_RATE, plan.span))?;
    if trial.latencies.is_empty() {
        return Err(Error::Delivery(
            "too few frames came out to be timed".into(),
        ));
    }
    let loss = 100.0 * trial.lost as f64 / trial.offered as f64;
    Ok([latencies(&mut trial), vec![(Metric::Loss, loss)]].concat())
}

fn latencies(trial: &mut Paced) -> Sample {
    let ranks = [
        (Metric::LatencyP50, 500),
        (Metric::LatencyP99, 990),
        (Metric::LatencyP999, 999),
    ];
    let micros = |(metric, rank)| {
        Some((
            metric,
            f64::from(percentile(&mut trial.latencies, rank)?) / 1e3,
        ))
    };
    ranks.into_iter().filter_map(micros).collect()
}

/// Every frame has a new source. The load that follows would be flooded had any not been learnt.
pub fn learning(plan: &Plan, traffic: Traffic) -> Result<Sample> {
    let mut rig = Rig::start(plan, Switch::Swerve, traffic.into())?;
    let took = rig.teach()?;
    rig.drive(|generator| generator.saturate(|time| time >= plan.span))?;
    let millions = f64::from(traffic.hosts) / 1e6;
    Ok(vec![(Metric::Learning, millions / took.as_secs_f64())])
}
