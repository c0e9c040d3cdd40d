//! A G.8032 ring described once, by its links, in place of a section in each switch's settings.

use std::collections::BTreeMap;

use toml::{Table, Value};

use super::{Attachment, Topology};

/// One instance. A switch with only one of its links is the end of a sub-ring.
#[derive(Clone, Debug, Default)]
pub struct ErpsRing {
    pub links: Vec<usize>,
    /// The link that is blocked at rest, by the switch `owner`.
    pub rpl: usize,
    pub owner: usize,
    /// Whether the RPL's other end blocks too.
    pub has_neighbour: bool,
    /// `[[erps]]` keys for every node. Only a sub-ring's ends get `major_ring`.
    pub settings: Table,
}

impl Topology {
    /// Adds the instance to the settings of each of its switches.
    pub fn add_erps(&mut self, ring: &ErpsRing) {
        let mut nodes = BTreeMap::<usize, Vec<usize>>::new();
        for link in &ring.links {
            for end in self.links[*link].ends {
                nodes.entry(end).or_default().push(*link);
            }
        }
        let is_sub_ring = nodes.values().any(|links| links.len() == 1);
        for (switch, links) in nodes {
            let names = links.iter().filter_map(|link| self.port_on(switch, *link));
            let mut section = ring.settings.clone();
            section.insert("ports".into(), names.collect::<Vec<_>>().into());
            section.insert("sub_ring".into(), is_sub_ring.into());
            if links.len() > 1 {
                section.remove("major_ring");
            }
            let rpl = links.iter().position(|link| *link == ring.rpl);
            if let Some(rpl) = rpl.filter(|_| switch == ring.owner || ring.has_neighbour) {
                let role = if switch == ring.owner {
                    "owner"
                } else {
                    "neighbour"
                };
                section.insert("role".into(), role.into());
                section.insert("rpl".into(), (rpl as i64).into());
            }
            let settings = &mut self.switches[switch].settings;
            let mut sections = match settings.remove("erps") {
                Some(Value::Array(sections)) => sections,
                other => Vec::from_iter(other),
            };
            sections.push(section.into());
            settings.insert("erps".into(), sections.into());
        }
    }

    /// Makes all links one ring, with the first switch as owner and the last link as RPL, as
    /// suits [`super::generate::ring`].
    pub fn protect_ring(&mut self, settings: Table) {
        self.add_erps(&ErpsRing {
            links: (0..self.links.len()).collect(),
            rpl: self.links.len() - 1,
            settings,
            ..ErpsRing::default()
        });
    }

    /// The name of a switch's port on a link.
    pub fn port_on(&self, switch: usize, wanted: usize) -> Option<String> {
        let mut ports = self.ports().swap_remove(switch).into_iter();
        let port = ports.find(
            |port| matches!(port.attachment, Attachment::Link { link, .. } if link == wanted),
        );
        port.map(|port| port.name)
    }
}
