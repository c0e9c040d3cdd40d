//! What a cut costs a one-way stream on a G.8032 ring of four, with few addresses learnt or many.
//!
//! Numbered broadcasts run beside it from before the first start until after the revert.

use std::time::Duration;

use swerve_dataplane::MacAddress;
use swerve_lab::netns::{self, Lab, Options, Tap, frame, wait_until};
use swerve_lab::topology::{Action, Destination, generate};

use crate::error::{Attempt, Result};
use crate::plan::Plan;
use crate::sample::{Metric, Sample};
use crate::{interrupt, machine};

/// Frames a second: of the stream, and of the broadcasts.
const RATE: u32 = 5000;
const BROADCAST_RATE: u32 = 1000;
/// The frames by which a stream shows that it flows.
const PROOF: u64 = 200;
/// The stream's own link. Its way round then crosses every other link, and the RPL among them.
const CUT: usize = 1;
/// Addresses taught at once: fewer than a port's queue holds.
const BATCH: u32 = 1000;

pub fn sample(plan: &Plan, addresses: u32) -> Result<Sample> {
    machine::unpinned(&plan.cores, || run(plan, addresses))
}

fn run(plan: &Plan, addresses: u32) -> Result<Sample> {
    let mut topology = generate::ring(4);
    topology.protect_ring(toml::toml! { wait_to_restore = "1s" });
    topology.overlay_settings(&toml::toml! { mac.capacity = 2097152 });
    for switch in [1, 2, 0, 3] {
        let host = topology.add_host(switch);
        topology.hosts[host].silent = true;
    }
    let lab = Lab::cable(topology, &Options::new(&plan.program))?;
    let mut duplicated = 0;
    let mut count_duplicates = |broadcasts: netns::Stream| -> Result<()> {
        broadcasts.wait_for_frames(PROOF)?;
        duplicated += broadcasts
            .stop()?
            .iter()
            .map(|it| it.duplicated)
            .sum::<u64>();
        Ok(())
    };
    let broadcasts = lab.stream(3, Destination::Broadcast, BROADCAST_RATE)?;
    lab.switches.iter().try_for_each(netns::Switch::start)?;
    lab.settle()?;
    wait_for_state(&lab, "idle")?;
    count_duplicates(broadcasts)?;

    teach(&lab, addresses)?;
    lab.hosts[1].announce()?;
    let broadcasts = lab.stream(3, Destination::Broadcast, BROADCAST_RATE)?;
    let stream = lab.stream(0, Destination::Host(1), RATE)?;
    stream.wait_for_frames(PROOF)?;
    lab.apply(Action::Cut { link: CUT })?;
    // Long enough for the switches to sweep up what they have flushed.
    interrupt::sleep(Duration::from_millis(300))?;
    stream.wait_for_frames(PROOF)?;
    let outcome =
        (stream.stop()?.pop().ok_or("it has no receiver")).attempting("count the stream")?;
    lab.apply(Action::Restore { link: CUT })?;
    wait_for_state(&lab, "idle")?;
    count_duplicates(broadcasts)?;
    Ok(vec![
        (Metric::FramesLost, outcome.lost as f64),
        (
            Metric::FramesDuplicated,
            (duplicated + outcome.duplicated) as f64,
        ),
        (Metric::Outage, outcome.longest_gap.as_secs_f64() * 1e3),
        (
            Metric::StreamLost,
            outcome.lost as f64 * 1e3 / f64::from(RATE),
        ),
    ])
}

fn wait_for_state(lab: &Lab, state: &str) -> netns::Result<()> {
    lab.switches.iter().try_for_each(|switch| {
        wait_until(&format!("{} to be {state}", switch.name), || {
            Ok(switch.show("erps")?[0]["state"] == state)
        })
    })
}

/// Has every switch learn so many more addresses, by floods from the stream's receiver.
fn teach(lab: &Lab, addresses: u32) -> Result<()> {
    let tap = Tap::sender(&lab.hosts[1].namespace, netns::Host::INTERFACE)?;
    let fewest = || -> Result<u64> {
        let mut fewest = u64::MAX;
        for switch in &lab.switches {
            let ports = switch.rows("ports")?;
            fewest = fewest.min(
                ports
                    .iter()
                    .filter_map(|port| port["addresses"].as_u64())
                    .sum(),
            );
        }
        Ok(fewest)
    };
    let (wanted, mut next) = (fewest()? + u64::from(addresses), 0u32);
    // A frame that a full queue loses is made up for with another address.
    while let missing @ 1.. = wanted.saturating_sub(fewest()?) {
        if next > 2 * addresses + BATCH {
            return Err("the switches lose most frames").attempting("teach the addresses");
        }
        for _ in 0..missing {
            let [a, b, c, d] = next.to_be_bytes();
            tap.send(&frame(
                MacAddress::BROADCAST,
                MacAddress([6, 0, a, b, c, d]),
                0x88b6,
                &[0; 46],
            ))?;
            next += 1;
            if next.is_multiple_of(BATCH) {
                interrupt::sleep(Duration::from_millis(4))?;
            }
        }
        interrupt::sleep(Duration::from_millis(50))?;
    }
    Ok(())
}
