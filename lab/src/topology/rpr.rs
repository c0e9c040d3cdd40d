//! Packet rings in a topology. They are described by each switch's own `rpr` settings.

use toml::{Table, Value};

use super::{Topology, generate, overlay};

impl Topology {
    /// A packet ring of three or more enhanced bridges. Link `n` leads east from switch `n`.
    pub fn packet_ring(stations: usize) -> Self {
        let mut topology = generate::ring(stations);
        topology.make_stations(&Vec::from_iter(0..stations));
        topology
    }

    /// Makes a packet ring of three or more switches that are cabled in a circle, each to the east
    /// of the one before.
    pub fn make_stations(&mut self, switches: &[usize]) {
        for (place, switch) in switches.iter().enumerate() {
            let [west, east] = [switches.len() - 1, 1]
                .map(|step| switches[(place + step) % switches.len()])
                .map(|neighbour| self.switches[neighbour].name.clone());
            let ring = toml::toml! {
                west = west
                east = east
            };
            let settings = &mut self.switches[*switch].settings;
            settings.insert("rpr".into(), vec![ring].into());
        }
    }

    /// Lays more keys over those of the switch's packet rings.
    pub fn overlay_packet_ring(&mut self, switch: usize, settings: &Table) {
        let rings = self.switches[switch].settings.get_mut("rpr");
        for ring in rings.and_then(Value::as_array_mut).into_iter().flatten() {
            if let Value::Table(ring) = ring {
                overlay(ring, settings);
            }
        }
    }

    /// Whether a packet ring's section names the port at an end of this link.
    pub(crate) fn is_span(&self, link: usize) -> bool {
        let plans = self.ports();
        self.links[link]
            .ends
            .iter()
            .enumerate()
            .any(|(end, switch)| {
                let attachment = super::Attachment::Link { link, end };
                let port = plans[*switch].iter().find(|it| it.attachment == attachment);
                let rings = self.switches[*switch].settings.get("rpr");
                let rings = rings.or(self.settings.get("rpr"));
                let sides = rings
                    .into_iter()
                    .flat_map(|it| {
                        it.as_array()
                            .map_or(std::slice::from_ref(it), Vec::as_slice)
                    })
                    .flat_map(|ring| [ring.get("west"), ring.get("east")]);
                sides
                    .flatten()
                    .any(|name| name.as_str() == port.map(|port| port.name.as_str()))
            })
    }
}
