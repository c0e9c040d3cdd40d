//! Forwarding while a million other hosts, on the silent port, are flushed, aged or listed.
//! Each measurement ends by asking the switch whether the chore was really done.

use std::time::{Duration, Instant};

use swerve_dataplane::MacAddress;

use super::ports::{rate, starved};
use crate::error::{Error, Result};
use crate::generator::Saturation;
use crate::plan::{Plan, Switch};
use crate::process::PATIENCE;
use crate::sample::{Metric, Sample};
use crate::switches::{Duty, Rig, swerve};
use crate::traffic::{self, SILENT, Traffic};

const BYSTANDERS: u32 = 1_000_000;
const AGEING: Duration = Duration::from_secs(2);
/// Long enough for the switch to sweep its table after a flush, or a short ageing time.
const SWEEP: Duration = Duration::from_secs(1);
/// How often the generator looks up from its work to see whether a listing has ended.
const GLANCE: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Chore {
    Flush,
    Age,
    List,
}

pub fn during(plan: &Plan, traffic: Traffic, chore: Option<Chore>) -> Result<Sample> {
    let ageing = (chore == Some(Chore::Age)).then_some(AGEING);
    let duty = Duty {
        bystanders: BYSTANDERS,
        ageing,
        ..traffic.into()
    };
    let mut rig = Rig::start(plan, Switch::Swerve, duty)?;
    let start = Instant::now();
    let teaching = rig.drive(|generator| generator.teach(SILENT..SILENT + 1, BYSTANDERS));
    if ageing.is_some_and(|ageing| start.elapsed() > ageing) {
        let cause = "hosts aged out before the table was filled";
        return Err(Error::setup(
            cause,
            "use a release build on a quiet machine",
        ));
    }
    let teaching = teaching?;
    rig.teach()?;
    // With a short ageing time, the warm-up lasts until the first bystander is about to expire.
    let warm_up = ageing.map_or(plan.warm_up(), |ageing| ageing.saturating_sub(teaching));
    load_for(&mut rig, warm_up)?;
    let load = match chore {
        None => load_for(&mut rig, plan.span)?,
        Some(Chore::List) => list(plan, &mut rig, (BYSTANDERS + traffic.hosts) as usize)?,
        Some(Chore::Age) => lose_bystanders(plan, &mut rig, teaching + SWEEP)?,
        Some(Chore::Flush) => {
            rig.generator.unplug_silent_port();
            lose_bystanders(plan, &mut rig, SWEEP)?
        }
    };
    let stall = load.longest_stall.as_secs_f64() * 1e6;
    Ok(vec![
        rate(&load),
        (Metric::LongestStall, stall),
        starved(&load),
    ])
}

fn load_for(rig: &mut Rig, span: Duration) -> Result<Saturation> {
    rig.drive(|generator| generator.saturate(|time| time >= span))
}

fn lose_bystanders(plan: &Plan, rig: &mut Rig, span: Duration) -> Result<Saturation> {
    let load = load_for(rig, span)?;
    let last = MacAddress(traffic::address(SILENT, BYSTANDERS - 1)).to_string();
    let mut show = swerve::show(plan, &rig.scratch, &["mac", &last]);
    expect_entries(&rig.scratch.run("show", &mut show)?, 0)?;
    Ok(load)
}

fn list(plan: &Plan, rig: &mut Rig, entries: usize) -> Result<Saturation> {
    let mut show = swerve::show(plan, &rig.scratch, &["mac"]);
    let mut listing = rig.scratch.spawn("show", &mut show)?;
    let mut next_glance = GLANCE;
    let has_ended = |time| {
        let is_due = time >= next_glance;
        if is_due {
            next_glance = time + GLANCE;
        }
        is_due && (listing.ended().is_some() || time > PATIENCE)
    };
    let load = rig.drive(|generator| generator.saturate(has_ended))?;
    expect_entries(&listing.finish()?, entries)?;
    Ok(load)
}

fn expect_entries(listing: &str, expected: usize) -> Result<()> {
    match swerve::count_entries(listing)? {
        found if found == expected => Ok(()),
        found => Err(Error::Delivery(format!(
            "the switch listed {found} addresses instead of {expected}"
        ))),
    }
}
