//! Random faults and reloads in every part. They come in clusters, and all of them end.

use std::time::Duration;

use swerve_control::config::LldpMode;
use swerve_control::mesh::Method;
use swerve_dataplane::Vlan;

use crate::sim::random::{Maker, millis};
use crate::sim::{Reload, Setting};
use crate::topology::{Action, Attachment, Fault, Topology};

/// Clusters begin within this time.
const BOUT: Duration = millis(2500);
/// No host is in it.
const SPARE_VLAN: u16 = 30;

impl Maker {
    /// Returns when it is all over.
    pub(super) fn add_trouble(
        &mut self,
        topology: &mut Topology,
        gateways: [usize; 2],
        has_ccm: bool,
    ) -> Duration {
        let (mut at, mut link, mut over) = (Duration::ZERO, 0, Duration::ZERO);
        for fault in 0..self.random.usize(4..20) {
            at = match self.random.u32(..3) {
                0 if fault > 0 => at + self.up_to(millis(3)),
                1 if fault > 0 => at + self.up_to(millis(60)),
                _ => self.up_to(BOUT),
            };
            // The hard cases are where two parts meet, or close to the last fault.
            let switch = match self.random.bool() {
                true => self.pick(gateways),
                false => topology.links[link].ends[self.random.usize(..2)],
            };
            let is_near = !self.one_in(3);
            let links = (0..topology.links.len())
                .filter(|link| !is_near || topology.links[*link].ends.contains(&switch));
            link = self.random.choice(Vec::from_iter(links)).unwrap_or(link);
            over = over.max(self.add_fault(topology, at, link, has_ccm));
        }
        over
    }

    /// Something goes wrong with `link` or a switch at its end. Returns when that is over.
    fn add_fault(
        &mut self,
        topology: &mut Topology,
        at: Duration,
        link: usize,
        has_ccm: bool,
    ) -> Duration {
        let (end, longest) = (self.random.usize(..2), millis(self.pick([1, 30, 300, 900])));
        let (switch, length) = (topology.links[link].ends[end], self.up_to(longest));
        let (port, ends) = (Attachment::Link { link, end }, topology.links[link].ends);
        let is_in = |section| {
            ends.iter()
                .all(|end| topology.switches[*end].settings.contains_key(section))
        };
        // Without continuity checks, a G.8032 ring does not notice a silent link.
        let (is_watched, is_mesh) = (has_ccm || !is_in("erps"), !is_in("erps") && !is_in("rpr"));
        let mut add = |at, action| topology.faults.push(Fault { at, action });
        let failure = match self.random.u32(..16) {
            0 if is_watched => Action::Silence { link },
            1 if is_watched => Action::OneWay { link, from: switch },
            2..5 => {
                add(at, Action::Restart { switch });
                return at + self.conditions.downtime;
            }
            5 | 6 => {
                let length = millis(self.pick([3, 20, 20, 100, 100, 280, 700]));
                add(at, Action::Stall { switch, length });
                return at + length;
            }
            7 => {
                let flaps = self.random.u32(2..5);
                let period = length / flaps + Duration::from_micros(2);
                for flap in 0..flaps {
                    add(at + period * flap, Action::Cut { link });
                    add(at + period * flap + period / 2, Action::Restore { link });
                }
                return at + period * flaps;
            }
            8 => return self.shut(switch, port, at, length),
            9 => {
                let host = self.random.usize(..topology.hosts.len());
                return self.shut(
                    topology.hosts[host].switch,
                    Attachment::Host(host),
                    at,
                    length,
                );
            }
            10 | 11 => {
                let setting = self.any_setting(port, is_mesh, is_in("rpr"));
                self.conditions.reloads.push(Reload {
                    at,
                    switch,
                    setting,
                });
                return at;
            }
            _ => Action::Cut { link },
        };
        add(at, failure);
        add(at + length, Action::Restore { link });
        at + length
    }

    fn shut(
        &mut self,
        switch: usize,
        port: Attachment,
        at: Duration,
        length: Duration,
    ) -> Duration {
        for (at, is_shut) in [(at, true), (at + length, false)] {
            let setting = Setting::Shutdown(port, is_shut);
            self.conditions.reloads.push(Reload {
                at,
                switch,
                setting,
            });
        }
        at + length
    }

    /// A packet ring's two ports must keep the same VLANs, and only the mesh's have a role.
    fn any_setting(&mut self, port: Attachment, is_mesh: bool, is_span: bool) -> Setting {
        match (self.random.u32(..8), Vlan::new(SPARE_VLAN)) {
            (0 | 1, Some(vlan)) if !is_span => Setting::AddVlan(port, vlan),
            (2, _) if is_mesh => Setting::CoreRole(port),
            (3, _) => Setting::Method(self.pick([Method::Forward, Method::Backward, Method::Arp])),
            (4, _) => Setting::Proxy(self.random.bool()),
            (5, _) => Setting::Hello(millis(50)),
            (6, _) => Setting::Ageing(millis(self.pick([1000, 300_000]))),
            _ => Setting::Lldp(self.pick([LldpMode::Off, LldpMode::On])),
        }
    }
}
