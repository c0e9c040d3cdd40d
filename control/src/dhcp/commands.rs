//! Listing and clearing bindings for an operator, a page at a time, so that no turn takes long.

use swerve_dataplane::Time;

use super::bindings::{Binding, LeaseKey, in_table};
use super::{AccessNode, BindingReport, Ending};
pub(crate) use crate::selector::Selector;

const PAGE: usize = 512;

/// Where a page starts. The default is the first.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Page(Option<LeaseKey>);

impl AccessNode {
    /// One page's bindings, and the next page.
    pub fn list(
        &self,
        now: Time,
        selector: Selector,
        page: Page,
    ) -> (Vec<BindingReport>, Option<Page>) {
        let (picked, next) = self.pick(selector, page);
        let reports = picked
            .into_iter()
            .map(|(((vlan, mac), _), binding)| BindingReport {
                mac,
                ip: binding.ip,
                vlan,
                port: self.port_names.of(binding.port),
                remaining_seconds: binding.expires.map(|at| (at - now).as_secs()),
            });
        (reports.collect(), next)
    }

    /// Ends one page's bindings. Gives their number, and the next page.
    pub fn clear(&mut self, now: Time, selector: Selector, page: Page) -> (usize, Option<Page>) {
        let (picked, next) = self.pick(selector, page);
        for (key, _) in &picked {
            self.bindings.end(now, *key, Ending::Cleared);
        }
        (picked.len(), next)
    }

    fn pick(&self, selector: Selector, page: Page) -> (Vec<(LeaseKey, Binding)>, Option<Page>) {
        let mut bindings: Vec<_> = self.bindings.after(page.0).take(PAGE).collect();
        let next = bindings.get(PAGE - 1).map(|(key, _)| Page(Some(*key)));
        bindings.retain(|((host, _), binding)| selector.picks(in_table(*host), binding.port));
        (bindings, next)
    }
}
