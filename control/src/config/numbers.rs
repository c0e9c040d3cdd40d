//! Ports' numbers: those that a configuration gives, and those that a running switch keeps.
//!
//! A port's number is its slot in the data plane, plus one.

use std::collections::VecDeque;

use swerve_dataplane::{MAX_PORTS, PortId, PortSet};

use super::{Config, Port};

/// How many removed ports can get their numbers back by name.
const MAX_REMEMBERED: usize = 4096;

pub(crate) fn number_of(id: PortId) -> u16 {
    id.index() as u16 + 1
}

impl Port {
    fn asked_id(&self) -> Option<PortId> {
        PortId::new(usize::from(self.number?).checked_sub(1)?)
    }
}

/// Each port's slot, in the ports' order. Those without a number take the lowest that are free.
pub(super) fn ids(ports: &[Port]) -> impl Iterator<Item = PortId> {
    let asked: PortSet = ports.iter().filter_map(Port::asked_id).collect();
    let mut free = PortId::all(MAX_PORTS).filter(move |id| !asked.contains(*id));
    (ports.iter()).map_while(move |port| port.asked_id().or_else(|| free.next()))
}

/// For each port of `new`, the place in `old` of the port that it continues: the one with its
/// device, whatever its name, or else the one with its name.
pub(super) fn predecessors(old: &[Port], new: &[Port]) -> Vec<Option<usize>> {
    let by_device = |port: &Port| old.iter().position(|old| old.device.is(&port.device));
    let mut found: Vec<_> = new.iter().map(by_device).collect();
    for (at, port) in new.iter().enumerate() {
        let by_name = || old.iter().position(|old| old.name == port.name);
        found[at] = found[at].or_else(|| by_name().filter(|old| !found.contains(&Some(*old))));
    }
    found
}

/// Takes the number from as many ports as their order gives the same. Every port must have one.
fn drop_implied(ports: &mut [Port], may_drop: impl Fn(usize) -> bool) {
    let numbers: Vec<_> = ports.iter().map(|port| port.number).collect();
    let gap = (1..).map(Some).find(|number| !numbers.contains(number));
    // The ports without a number count upwards, and none passes a gap: the longest rising run.
    let mut runs: Vec<Vec<usize>> = vec![Vec::new()];
    for at in (0..ports.len()).filter(|at| Some(numbers[*at]) < gap && may_drop(*at)) {
        let is_below = |run: &Vec<usize>| run.last().is_none_or(|end| numbers[*end] < numbers[at]);
        let length = runs.partition_point(is_below);
        let run = [&runs[length - 1][..], &[at]].concat();
        match runs.get_mut(length) {
            Some(higher) => *higher = run,
            None => runs.push(run),
        }
    }
    for at in runs.pop().unwrap_or_default() {
        ports[at].number = None;
    }
}

impl Config {
    /// Writes out every port's number, so that it stays when others come and go.
    pub(super) fn pin_numbers(&mut self) {
        let ids: Vec<_> = ids(&self.ports).collect();
        for (port, id) in self.ports.iter_mut().zip(ids) {
            port.number = Some(number_of(id));
        }
    }

    /// The form in which a switch runs it: ports in the order of their numbers, which are written
    /// only where that order would give another.
    pub(crate) fn in_number_order(mut self) -> Self {
        self.pin_numbers();
        self.ports.sort_by_key(|port| port.number);
        drop_implied(&mut self.ports, |_| true);
        self
    }

    /// The same ports and numbers in the order of `file`, with its written numbers. New ports come last.
    pub(crate) fn in_order_of(mut self, file: &Self) -> Self {
        self.pin_numbers();
        let places = predecessors(&file.ports, &self.ports);
        let mut ports: Vec<_> = places.into_iter().zip(self.ports).collect();
        ports.sort_by_key(|(place, _)| place.unwrap_or(usize::MAX));
        let places: Vec<_>;
        (places, self.ports) = ports.into_iter().unzip();
        drop_implied(&mut self.ports, |at| {
            places[at].is_none_or(|place| file.ports[place].number.is_none())
        });
        self
    }

    /// What the port in this slot is in `new`. `None` if it is removed, or gets another number.
    pub(crate) fn successor<'a>(&self, id: PortId, new: &'a Self) -> Option<&'a Port> {
        let (old, next) = (self.port(id)?, new.port(id)?);
        let has_moved = || new.ports.iter().any(|port| port.device.is(&old.device));
        (next.device.is(&old.device) || next.name == old.name && !has_moved()).then_some(next)
    }

    /// The slots whose ports do not go on in `new`.
    pub(crate) fn departures(&self, new: &Self) -> PortSet {
        let gone = ids(&self.ports).filter(|id| self.successor(*id, new).is_none());
        gone.collect()
    }

    /// This configuration without the ports that `new` removes, if it gives the number or the
    /// device of any to another port. The removal must then be complete before the addition.
    pub(crate) fn making_way_for(&self, new: &Self) -> Option<Self> {
        let gone = self.departures(new);
        let leaving = || self.ports_by_id().filter(|(id, _)| gone.contains(*id));
        let is_wanted = |old: &Port| new.ports.iter().any(|port| port.device.is(&old.device));
        if !leaving().any(|(id, port)| new.port(id).is_some() || is_wanted(port)) {
            return None;
        }
        let stays = |name: &String| leaving().all(|(_, port)| port.name != *name);
        let mut rest = self.clone();
        rest.pin_numbers();
        rest.ports.retain(|port| stays(&port.name));
        rest.mac.static_entries.retain(|entry| stays(&entry.port));
        rest.mirrors.retain(|mirror| stays(&mirror.to));
        (rest.mirrors.iter_mut()).for_each(|mirror| mirror.ports.retain(stays));
        Some(rest.in_number_order())
    }
}

/// The ports that a running switch has had. A number is given to another port as late as can be,
/// since flows may still name it.
#[derive(Default)]
pub(crate) struct FormerPorts {
    /// The latest is last in both.
    names: VecDeque<(String, PortId)>,
    vacated: Vec<PortId>,
}

impl FormerPorts {
    /// `new`, which must be valid, with the numbers that its ports have when it follows `running`.
    pub fn number(&self, running: &Config, mut new: Config) -> Config {
        let running_ids: Vec<_> = ids(&running.ports).collect();
        let kept = predecessors(&running.ports, &new.ports);
        let mut taken: PortSet = new.ports.iter().filter_map(Port::asked_id).collect();
        let mut offer = |wish: &dyn Fn(usize, &Port, PortSet) -> Option<PortId>| {
            for (at, port) in new.ports.iter_mut().enumerate() {
                if port.number.is_none()
                    && let Some(id) = wish(at, port, taken).filter(|id| !taken.contains(*id))
                {
                    taken.insert(id);
                    port.number = Some(number_of(id));
                }
            }
        };
        offer(&|at, _, _| running_ids.get(kept[at]?).copied());
        offer(&|_, port, _| {
            let (_, id) = self.names.iter().find(|(name, _)| *name == port.name)?;
            Some(*id).filter(|id| !running_ids.contains(id))
        });
        let vacant = self.vacated.iter().filter(|id| !running_ids.contains(id));
        let used: Vec<_> = vacant.chain(&running_ids).copied().collect();
        let unused = PortId::all(MAX_PORTS).filter(|id| !used.contains(id));
        let choices: Vec<_> = unused.chain(used.iter().copied()).collect();
        offer(&|_, _, taken| choices.iter().copied().find(|id| !taken.contains(*id)));
        new.in_number_order()
    }

    /// Notes a change that has been made.
    pub fn note(&mut self, old: &Config, new: &Config) {
        for (id, port) in old.ports_by_id() {
            let next = old.successor(id, new);
            if next.is_none() {
                self.vacated.retain(|earlier| *earlier != id);
                self.vacated.push(id);
            }
            if next.is_none_or(|next| next.name != port.name) {
                self.names.retain(|(name, _)| *name != port.name);
                if self.names.len() == MAX_REMEMBERED {
                    self.names.pop_front();
                }
                self.names.push_back((port.name.clone(), id));
            }
        }
    }
}

#[cfg(test)]
mod tests;
