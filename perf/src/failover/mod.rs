//! What a failed link costs a one-way stream, in five switches and eight links made of namespaces.

pub mod repair;
mod rstp;

use std::cell::Cell;
use std::time::Duration;

use swerve_lab::netns::{self, Lab, LabError, Options, wait_for};
use swerve_lab::topology::{Action, Attachment, Destination, Topology, generate};

use crate::error::{Attempt, Error, Result};
use crate::plan::{Plan, Switch};
use crate::sample::{Metric, Sample};
use crate::{interrupt, machine};

/// Frames a second.
const RATE: u32 = 2000;
/// The frames by which a stream shows that it flows, and by which links.
const PROOF: u64 = 200;
/// The fault comes at a random point of this time, the longest between either switch's hellos.
const HELLO_PERIOD: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Failure {
    /// Both ends lose carrier.
    Cut,
    /// Frames vanish, and carrier stays up.
    Silent,
    /// As `Cut`, in a packet ring of five stations.
    RingCut,
}

impl From<LabError> for Error {
    fn from(error: LabError) -> Self {
        Self::Failed {
            action: "run the network".into(),
            cause: error.to_string(),
        }
    }
}

/// Takes samples, each with the next link along the path as the one that fails.
pub fn sampler(
    plan: &Plan,
    switch: Switch,
    failure: Failure,
) -> Result<impl Fn() -> Result<Sample>> {
    switch.check(plan)?;
    machine::require_root("a failover case", "name other cases (see --list)")?;
    let rounds = Cell::new(0);
    Ok(move || {
        let round = rounds.replace(rounds.get() + 1);
        machine::unpinned(&plan.cores, || sample(plan, switch, failure, round))
    })
}

fn sample(plan: &Plan, switch: Switch, failure: Failure, round: usize) -> Result<Sample> {
    let mut topology = match failure {
        Failure::RingCut => five_station_ring(),
        _ => generate::five_switch_mesh(),
    };
    topology
        .hosts
        .iter_mut()
        .for_each(|host| host.silent = true);
    let options = Options {
        patch_all: failure == Failure::Silent,
        ..Options::new(&plan.program)
    };
    let (lab, _peers) = if switch == Switch::Ovs {
        let lab = Lab::cable(topology, &options)?;
        let peers = rstp::start(&lab)?;
        (lab, peers)
    } else {
        (Lab::start(topology, &options)?, Vec::new())
    };

    // This stream lasts until the switches have learnt the path, and counts for nothing.
    let warm_up = lab.stream(0, Destination::Host(1), RATE)?;
    let path = wait_for("frames to take a single path", || {
        lab.hosts[1].announce()?;
        let before = frames_by_link(&lab)?;
        warm_up.wait_for_frames(PROOF)?;
        let counts = frames_by_link(&lab)?.into_iter().zip(before).enumerate();
        let busy = counts.filter(|(_, (after, before))| after - before > PROOF / 2);
        let busy: Vec<usize> = busy.map(|(link, _)| link).collect();
        Ok(is_one_path(&lab, &busy).then_some(busy))
    })?;
    warm_up.stop()?;

    let stream = lab.stream(0, Destination::Host(1), RATE)?;
    stream.wait_for_frames(PROOF)?;
    let link = path[round % path.len()];
    lab.apply(match failure {
        Failure::Cut | Failure::RingCut => Action::Cut { link },
        Failure::Silent => {
            interrupt::sleep(HELLO_PERIOD.mul_f64(fastrand::f64()))?;
            Action::Silence { link }
        }
    })?;
    stream.wait_for_frames(PROOF)?;
    interrupt::sleep(plan.span)?;
    let outcome = stream
        .stop()?
        .pop()
        .ok_or("it has no receiver")
        .attempting("count the stream")?;
    Ok(vec![
        (Metric::FramesLost, outcome.lost as f64),
        (Metric::FramesDuplicated, outcome.duplicated as f64),
        (Metric::Outage, outcome.longest_gap.as_secs_f64() * 1e3),
    ])
}

/// The stream crosses two spans, so that cuts fall beside its source and further on in turn.
fn five_station_ring() -> Topology {
    let mut topology = Topology::packet_ring(5);
    topology.add_host(0);
    topology.add_host(2);
    topology
}

/// The frames that have crossed each link, by the kernel's count, which serves any switch.
fn frames_by_link(lab: &Lab) -> netns::Result<Vec<u64>> {
    let mut frames = vec![0; lab.topology.links.len()];
    for (switch, plan) in lab.switches.iter().zip(lab.topology.plans()) {
        let table = switch
            .namespace
            .enter(|| std::fs::read_to_string("/proc/thread-self/net/dev"))?;
        for port in plan.ports {
            if let Attachment::Link { link, .. } = port.attachment {
                frames[link] += frames_received(&table, &port.interface).unwrap_or(0);
            }
        }
    }
    Ok(frames)
}

fn frames_received(table: &str, interface: &str) -> Option<u64> {
    let mut rows = table.lines().filter_map(|line| line.trim().split_once(':'));
    let (_, figures) = rows.find(|(name, _)| *name == interface)?;
    figures.split_whitespace().nth(1)?.parse().ok()
}

/// Whether the links run from one host's switch to the other's, with no branch as a flood has.
fn is_one_path(lab: &Lab, links: &[usize]) -> bool {
    let topology = &lab.topology;
    let ends = links.iter().flat_map(|link| topology.links[*link].ends);
    let mut degrees = vec![0; topology.switches.len()];
    ends.chain(topology.hosts.iter().map(|host| host.switch))
        .for_each(|switch| degrees[switch] += 1);
    degrees.iter().all(|degree| matches!(degree, 0 | 2))
}
