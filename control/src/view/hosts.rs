//! The MAC table's entries, listed in bounded memory however many there are.

use std::convert::Infallible;
use std::io;

use serde::Serialize;
use swerve_dataplane::{Entry, Host, MacAddress, Vlan};

use super::View;
use crate::management::{Answer, HostFilter};
use crate::port_directory::find;
use crate::selector::Selector;

/// A larger table is listed in sorted runs of this many.
const SORTED_RUN: usize = 1 << 16;

#[derive(Serialize)]
pub(super) struct HostReport<'a> {
    mac: MacAddress,
    vlan: Vlan,
    port: &'a str,
    #[serde(rename = "static")]
    is_static: bool,
    bound: bool,
    age_seconds: u64,
}

impl View {
    pub(super) fn list_hosts(&self, filter: &HostFilter, answer: Answer) -> io::Result<()> {
        let selector = match self.selector(filter) {
            Ok(selector) => selector,
            Err(unknown) => return answer.error(unknown),
        };
        let ports = self.directory.all();
        let reports = in_sorted_runs(self.entries(selector).fuse()).filter_map(|entry| {
            // Listing takes long enough for a slot to pass to another port.
            let port = find(&ports, entry.port).filter(|it| it.lifetime.removed().is_none())?;
            Some(HostReport {
                mac: entry.host.address(),
                vlan: entry.host.vlan(),
                port: &port.name,
                is_static: entry.is_static,
                bound: entry.is_bound,
                age_seconds: entry.age.as_secs(),
            })
        });
        answer.list(reports)
    }

    /// Static entries stay.
    pub(super) fn clear_hosts(&self, filter: &HostFilter, answer: Answer) -> io::Result<()> {
        let selector = match self.selector(filter) {
            Ok(selector) => selector,
            Err(unknown) => return answer.error(unknown),
        };
        if filter.address.is_none() && filter.vlan.is_none() {
            return self.command(answer, move |switch, _| {
                switch.forget_hosts(selector.port);
                Ok::<_, Infallible>("")
            });
        }
        // The walk is too long for the control core. Ending a route is as safe as its ageing out.
        for entry in self.entries(selector) {
            self.bridge.features.mesh.forget(entry.host, entry.port);
        }
        answer.one("")
    }

    pub(super) fn selector(&self, filter: &HostFilter) -> Result<Selector, String> {
        let named = |name| self.config().port_named(name);
        Ok(Selector {
            address: filter.address,
            vlan: filter.vlan,
            port: filter.port.as_deref().map(named).transpose()?,
        })
    }

    fn entries(&self, selector: Selector) -> impl Iterator<Item = Entry> {
        let now = self.clock.now();
        let entries: Box<dyn Iterator<Item = Entry>> = match selector.address {
            None => Box::new(self.bridge.entries(now)),
            Some(address) => Box::new(
                ((1..).map_while(Vlan::new))
                    .filter_map(move |vlan| self.bridge.entry(Host::new(vlan, address), now)),
            ),
        };
        entries.filter(move |entry| selector.picks(entry.host, entry.port))
    }
}

fn in_sorted_runs(mut entries: impl Iterator<Item = Entry>) -> impl Iterator<Item = Entry> {
    let runs = std::iter::from_fn(move || {
        let mut run: Vec<Entry> = entries.by_ref().take(SORTED_RUN).collect();
        run.sort_unstable_by_key(|entry| (entry.host.vlan(), entry.host.address()));
        (!run.is_empty()).then_some(run)
    });
    runs.flatten()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use swerve_dataplane::PortId;

    use super::*;

    #[test]
    fn a_table_larger_than_a_run_is_listed_whole_with_each_run_in_order() {
        let count = SORTED_RUN as u32 + 3;
        let address = |number: u32| {
            let [a, b, c, d] = number.to_be_bytes();
            MacAddress([2, 0, a, b, c, d])
        };
        let entries = (0..count).rev().map(|number| Entry {
            host: Host::new(Vlan::DEFAULT, address(number)),
            port: PortId::new(0).unwrap(),
            age: Duration::ZERO,
            is_static: false,
            is_bound: false,
        });
        let listed = in_sorted_runs(entries).map(|entry| entry.host.address());
        assert!(listed.eq((3..count).chain(0..3).map(address)));
    }
}
