//! A cable between two simulated switches, and the frames on it.

use std::collections::VecDeque;
use std::time::Duration;

use swerve_dataplane::PortId;

use crate::sim::Conditions;
use crate::sim::frame::Frame;
use crate::sim::site::{Part, Site};
use crate::topology::{Attachment, Topology};

/// Preamble, checksum and the gap between frames.
const WIRE_OVERHEAD: usize = 24;

pub struct Cable {
    pub part: Part,
    pub ends: [(usize, PortId); 2],
    pub is_cut: bool,
    pub cuts: u32,
    /// For each end, whether an operator's forced switch blocks it.
    pub is_forced: [bool; 2],
    /// Whether it is a sound link of the mesh, and both ends take it for a host's.
    pub is_mistaken: bool,
    /// When something last happened to it, or to a switch at its end.
    pub changed_at: Duration,
    /// For the frames that each end sends: since when they vanish.
    pub silent_since: [Option<Duration>; 2],
    /// The frames on their way to each end.
    pub flying: [VecDeque<Frame>; 2],
    /// Without a speed, frames take no time to send.
    pub megabits: Option<u32>,
    pub delay: Duration,
    pub last_arrival: [Duration; 2],
}

impl Cable {
    /// One for each link.
    pub fn all(topology: &Topology, conditions: &Conditions, sites: &[Site]) -> Vec<Self> {
        let mut ends = vec![[(0, PortId::FIRST); 2]; topology.links.len()];
        for (switch, site) in sites.iter().enumerate() {
            for (port, attachment) in PortId::all(site.attachments.len()).zip(&site.attachments) {
                if let Attachment::Link { link, end } = *attachment {
                    ends[link][end] = (switch, port);
                }
            }
        }
        let speed = |(switch, port): (usize, PortId)| sites[switch].span_megabits(port.index());
        let part = |(switch, port): (usize, PortId)| sites[switch].parts[port.index()];
        let cables = topology.links.iter().zip(ends).map(|(link, ends)| Self {
            part: part(ends[0]).max(part(ends[1])),
            ends,
            is_cut: false,
            cuts: 0,
            is_forced: [false; 2],
            is_mistaken: false,
            changed_at: Duration::ZERO,
            silent_since: [None; 2],
            flying: Default::default(),
            megabits: ends.into_iter().filter_map(speed).min(),
            delay: link.delay.unwrap_or(conditions.link_delay),
            last_arrival: Default::default(),
        });
        cables.collect()
    }
}

/// How long a frame takes to leave by a cable of this speed.
pub fn sending_time(bytes: usize, megabits: Option<u32>) -> Duration {
    let nanos = |megabits| (bytes + WIRE_OVERHEAD) as u64 * 8000 / u64::from(megabits);
    Duration::from_nanos(megabits.map_or(0, nanos))
}
