//! The access node's bindings, listed and cleared a page at a time.

use std::io;

use super::{ControlSilent, View};
use crate::dhcp::{AccessNode, BindingReport, Page, Selector};
use crate::management::{Answer, HostFilter};

const NO_ACCESS_NODE: &str =
    "this switch keeps no DHCP bindings; give some port dhcp_role = \"subscriber\"";

impl View {
    pub(super) fn show_dhcp(&self, filter: &HostFilter, answer: Answer) -> io::Result<()> {
        match self
            .selector(filter)
            .and_then(|selector| self.bindings(selector).map_err(|it| it.to_string()))
        {
            Ok(bindings) => answer.list(bindings),
            Err(refusal) => answer.error(refusal),
        }
    }

    pub(super) fn show_dhcp_summary(&self, answer: Answer) -> io::Result<()> {
        self.command(answer, |switch, _| {
            switch
                .protocol::<AccessNode>()
                .status()
                .ok_or(NO_ACCESS_NODE)
        })
    }

    pub(super) fn clear_dhcp(&self, filter: &HostFilter) -> Result<String, String> {
        let (selector, mut next, mut cleared) = (self.selector(filter)?, Some(Page::default()), 0);
        while let Some(page) = next {
            let outcome = self.on_control(move |switch, now| {
                switch
                    .protocol_mut::<AccessNode>()
                    .clear(now, selector, page)
            });
            let (count, after) = outcome.map_err(|silent| silent.to_string())?;
            (cleared, next) = (cleared + count, after);
        }
        match (cleared, selector.address) {
            (0, Some(address)) => Err(format!(
                "{address} has no such binding; `show dhcp` lists those that there are"
            )),
            (1, _) => Ok("cleared 1 binding".to_owned()),
            _ => Ok(format!("cleared {cleared} bindings")),
        }
    }

    /// Gathered first, so that the list is whole or there is none.
    fn bindings(&self, selector: Selector) -> Result<Vec<BindingReport>, ControlSilent> {
        let (mut all, mut next) = (Vec::new(), Some(Page::default()));
        while let Some(page) = next {
            let (some, after) = self.on_control(move |switch, now| {
                switch.protocol::<AccessNode>().list(now, selector, page)
            })?;
            all.extend(some);
            next = after;
        }
        Ok(all)
    }
}
