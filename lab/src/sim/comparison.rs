//! What a repair costs in one fabric, by each way of making it.

use std::fmt;

use serde::Serialize;

use super::{ControllerConditions, Scenario, SimError};

#[derive(Debug, Serialize)]
pub struct Comparison(pub Vec<Cost>);

#[derive(Debug, Serialize)]
pub struct Cost {
    pub way: &'static str,
    pub repairs: u64,
    /// On links and on controllers' channels.
    pub control_frames_per_repair: f64,
    pub seconds_per_repair: f64,
    pub violations: usize,
}

impl Comparison {
    pub fn run(switches: usize, seed: u64) -> Result<Self, SimError> {
        let ways = [
            (
                "cooperative",
                "forward",
                false,
                Some(ControllerConditions::calm()),
            ),
            ("forward", "forward", false, None),
            ("forward, proxy", "forward", true, None),
            ("backward", "backward", false, None),
            ("backward, proxy", "backward", true, None),
        ];
        let cost = |(way, method, proxy, controller)| {
            let mut scenario = Scenario::fabric(switches, method, proxy, seed);
            scenario.conditions.controller = controller;
            let outcome = scenario.run()?;
            let frames: u64 = outcome.control_frames.values().sum();
            Ok(Cost {
                way,
                repairs: outcome.repairs,
                control_frames_per_repair: frames as f64 / outcome.repairs.max(1) as f64,
                seconds_per_repair: outcome.seconds_per_repair,
                violations: outcome.violations.len(),
            })
        };
        ways.into_iter()
            .map(cost)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub fn breaks_a_promise(&self) -> bool {
        self.0.iter().any(|cost| cost.violations > 0)
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            out,
            "REPAIR           REPAIRS  CONTROL FRAMES EACH  TIME EACH"
        )?;
        for cost in &self.0 {
            let (frames, millis) = (
                cost.control_frames_per_repair,
                cost.seconds_per_repair * 1e3,
            );
            let note = if cost.violations > 0 { "  BROKEN" } else { "" };
            writeln!(
                out,
                "{:<17}{:>7}{frames:>21.0}{millis:>8.2} ms{note}",
                cost.way, cost.repairs
            )?;
        }
        Ok(())
    }
}
