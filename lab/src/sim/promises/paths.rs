//! Whether a path led from one switch to another, physically or as the switches had it.

use std::time::Duration;

use swerve_dataplane::Vlan;

use crate::sim::history::{Span, overlaps};
use crate::sim::network::Network;

impl Network<'_> {
    /// Whether one path of sound links that carry the VLAN, and of which `admits` holds, joined the
    /// two switches throughout the window.
    pub fn has_path(
        &self,
        [from, to]: [usize; 2],
        vlan: Vlan,
        window: &Span,
        admits: impl Fn(usize) -> bool,
    ) -> bool {
        let mut reached = vec![false; self.sites.len()];
        let mut frontier = vec![from];
        reached[from] = true;
        while let Some(switch) = frontier.pop().filter(|_| !reached[to]) {
            for link in self.sites[switch].links() {
                let ends = self.cables[link].ends;
                let far = ends[usize::from(ends[0].0 == switch)].0;
                if !reached[far]
                    && !overlaps(&self.history.links[link].down, window)
                    && self.has_vlan(link, vlan, window.end)
                    && admits(link)
                {
                    reached[far] = true;
                    frontier.push(far);
                }
            }
        }
        reached[to] && !overlaps(&self.history.restarts[from], window)
    }

    fn has_vlan(&self, link: usize, vlan: Vlan, until: Duration) -> bool {
        let mut removals = self.history.links[link].vlan_removals.iter();
        let mut ends = self.cables[link].ends.iter();
        match removals.find(|(removed, _)| *removed == vlan) {
            Some((_, at)) => until < *at,
            None => {
                ends.all(|(switch, port)| self.sites[*switch].carries(*port, vlan))
                    && self.ends_agree(link, vlan)
            }
        }
    }
}
