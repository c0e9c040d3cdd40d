//! What one repair costs in control frames and time, with `swerve controller` and without.

use serde_json::Value;
use swerve_lab::netns::{self, Lab, Options, Peer, wait_until};
use swerve_lab::topology::{Action, Destination, generate};

use super::{PROOF, RATE};
use crate::error::{Attempt, Result};
use crate::machine;
use crate::plan::Plan;
use crate::sample::{Metric, Sample};

/// Each link of the path in turn is cut this often in all, and restored.
const CUTS: usize = 4;

pub fn check() -> Result<()> {
    machine::require_root("a repair case", "name other cases (see --list)")
}

pub fn sample(plan: &Plan, cooperative: bool) -> Result<Sample> {
    machine::unpinned(&plan.cores, || measure(plan, cooperative))
}

fn measure(plan: &Plan, cooperative: bool) -> Result<Sample> {
    let (mut topology, options) = (generate::five_switch_mesh(), Options::new(&plan.program));
    let address = format!("{}:6653", Lab::OFFICE);
    if cooperative {
        let address = address.as_str();
        topology.overlay_settings(&toml::toml! {
            [openflow]
            controllers = [address]
            max_backoff = "100ms"
        });
    }
    let lab = Lab::start(topology, &options)?;
    let controller = cooperative.then(|| start_controller(&lab, &options, &address));
    let _controller = controller.transpose()?;

    let stream = lab.stream(0, Destination::Host(1), RATE)?;
    stream.wait_for_frames(PROOF)?;
    let before = Totals::of(&lab)?;
    for cut in 0..CUTS {
        let path = netns::wait_for("a path", || lab.path(0, 1))?;
        let link = path[cut % path.len()];
        lab.apply(Action::Cut { link })?;
        stream.wait_for_frames(PROOF)?;
        lab.apply(Action::Restore { link })?;
        lab.settle()?;
    }
    let (after, outcomes) = (Totals::of(&lab)?, stream.stop()?);
    let repairs = Some(after.repairs - before.repairs).filter(|repairs| *repairs > 0.0);
    let repairs = repairs
        .ok_or("no switch counted one")
        .attempting("measure a repair")?;
    let lost: u64 = outcomes.iter().map(|outcome| outcome.lost).sum();
    Ok(vec![
        (
            Metric::ControlFrames,
            (after.frames - before.frames) / repairs,
        ),
        (
            Metric::RepairTime,
            (after.seconds - before.seconds) / repairs * 1e3,
        ),
        (
            Metric::Cooperative,
            (after.cooperative - before.cooperative) / repairs * 100.0,
        ),
        (Metric::FramesLost, lost as f64 / CUTS as f64),
    ])
}

/// Returns once every switch has connected.
fn start_controller(lab: &Lab, options: &Options, address: &str) -> netns::Result<Peer> {
    let mut controller = Peer::new(&lab.open_office()?)?;
    controller.start_controller(&options.program, &format!("--listen {address}"))?;
    for switch in &lab.switches {
        wait_until("the controller", || {
            Ok(switch.show("repair")?["controller"] == "connected")
        })?;
    }
    Ok(controller)
}

/// From `show repair`, over all switches.
#[derive(Default)]
struct Totals {
    repairs: f64,
    cooperative: f64,
    seconds: f64,
    /// On links and on controllers' channels, hellos aside.
    frames: f64,
}

impl Totals {
    fn of(lab: &Lab) -> netns::Result<Self> {
        let (mut totals, number) = (Self::default(), |value: &Value| {
            value.as_f64().unwrap_or(0.0)
        });
        for switch in &lab.switches {
            let repair = switch.show("repair")?;
            totals.repairs += number(&repair["time"]["count"]);
            totals.cooperative += number(&repair["completed"]["cooperative"]);
            totals.seconds += number(&repair["time"]["sum_seconds"]);
            let sent = repair["sent"].as_object().into_iter().flatten();
            totals.frames += sent
                .filter(|(kind, _)| *kind != "hello")
                .map(|(_, count)| number(count))
                .sum::<f64>();
            // The controller answers each request once.
            totals.frames += number(&repair["sent"]["repair-request"]);
        }
        Ok(totals)
    }
}
