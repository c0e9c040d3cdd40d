//! The sections that name ports.

use super::Config;

impl Config {
    /// Gives every port for which `new_name` has one that name, wherever it is used.
    pub(super) fn rename_ports(&mut self, new_name: impl Fn(&str) -> Option<String>) {
        let own = self.ports.iter_mut().map(|port| &mut port.name);
        let erps = self.erps.iter_mut().flat_map(|ring| &mut ring.ports);
        let rpr = (self.rpr.iter_mut()).flat_map(|ring| [&mut ring.west, &mut ring.east]);
        let mirrors = (self.mirrors.iter_mut())
            .flat_map(|mirror| mirror.ports.iter_mut().chain([&mut mirror.to]));
        let statics = (self.mac.static_entries.iter_mut()).map(|entry| &mut entry.port);
        for name in own.chain(erps).chain(rpr).chain(mirrors).chain(statics) {
            if let Some(new) = new_name(name) {
                *name = new;
            }
        }
    }

    pub(super) fn is_ring_port(&self, name: &str) -> bool {
        self.ring_with(name).is_some()
    }

    /// What keeps a port from being removed, and the remedy, as the rest of a sentence about it.
    pub(super) fn user_of(&self, name: &str) -> Option<String> {
        if let Some(ring) = self.ring_with(name) {
            return Some(format!(
                "is in {ring}; take it out of the ring in the file, and restart the switch"
            ));
        }
        let mut mirrors = self.mirrors.iter();
        if let Some(mirror) = mirrors.find(|it| it.to == name || has(&it.ports, name)) {
            return Some(format!(
                "is in the mirror to {:?}; take it out of that [[mirror]] in the file, and reload",
                mirror.to
            ));
        }
        let entry = (self.mac.static_entries.iter()).find(|entry| entry.port == name)?;
        Some(format!(
            "has a static entry for {0}; remove that first, with `static remove {0}`",
            entry.mac
        ))
    }

    fn ring_with(&self, name: &str) -> Option<String> {
        if let Some(ring) = self.erps.iter().find(|ring| has(&ring.ports, name)) {
            return Some(format!("G.8032 ring {} ([[erps]])", ring.ring_id));
        }
        let ring = self.rpr.iter().find(|ring| ring.has_port(name))?;
        Some(format!(
            "the packet ring of {:?} and {:?} ([[rpr]])",
            ring.west, ring.east
        ))
    }
}

fn has(names: &[String], name: &str) -> bool {
    names.iter().any(|other| other == name)
}
