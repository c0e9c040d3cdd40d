//! The access node: granting leases, reloading them, and forwarding among bound hosts.

use std::time::Instant;

use serde_json::Value;

use crate::error::{Attempt, Error, Result};
use crate::plan::{Plan, Switch};
use crate::sample::{Metric, Sample};
use crate::switches::{Access, Duty, Rig, swerve};
use crate::traffic::Traffic;

/// Fails unless the switch, killed and started again, has every binding.
pub fn leases(plan: &Plan, traffic: Traffic) -> Result<Sample> {
    let (duty, hosts) = (
        Duty::of_access_node(traffic, Access::Bound),
        traffic.hosts_per_port(),
    );
    let mut rig = Rig::start(plan, Switch::Swerve, duty)?;
    let took = rig.drive(|generator| generator.lease(hosts))?;
    let scratch = rig.kill();

    let start = Instant::now();
    let mut switch = swerve::start(plan, &scratch, duty)?;
    let mut show = swerve::show(plan, &scratch, &["dhcp", "--summary"]);
    let summary = switch.wait_until("start again", || scratch.run("show", &mut show))?;
    let restart = start.elapsed();
    let summary: Value = serde_json::from_str(&summary).attempting("read the summary")?;
    if summary["bindings"] != hosts {
        return Err(Error::Delivery(format!(
            "{} of {hosts} bindings came back",
            summary["bindings"]
        )));
    }
    Ok(vec![
        (Metric::Exchanges, f64::from(hosts) / took.as_secs_f64()),
        (Metric::StartTime, restart.as_secs_f64() * 1e3),
    ])
}
