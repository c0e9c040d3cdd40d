//! Changes to a running switch: all of one, or none of it.

use std::collections::HashSet;

use swerve_dataplane::{Host, PortId, PortSet, Settings, TableFull, Time};

use super::Switch;
use crate::config::{Config, ConfigError};
use crate::protocol::{Event, Transition};
use crate::setup::SwitchSetup;

/// The step between two configurations, worked out beforehand to spare the control core.
pub(crate) struct Change {
    settings: Settings,
    setup: SwitchSetup,
    unpinned: Vec<Host>,
    pinned: Vec<(Host, PortId)>,
}

impl Change {
    /// The configurations may differ only in what needs no restart. `present` has what was found
    /// out at the start.
    pub fn between(old: &Config, new: &Config, present: &Settings) -> Result<Self, ConfigError> {
        let mut settings = new.settings(present.address);
        for (port, present) in settings.ports.iter_mut().zip(&present.ports) {
            port.mtu = present.mtu;
        }
        let before = HashSet::<_>::from_iter(old.static_entries()?);
        let after = HashSet::from_iter(new.static_entries()?);
        Ok(Self {
            settings,
            // The seed and the clock matter only at the start.
            setup: new.switch_setup(0, 0),
            unpinned: before.difference(&after).map(|(host, _)| *host).collect(),
            pinned: after.difference(&before).copied().collect(),
        })
    }
}

impl Switch {
    /// Both steps of a reload at once, for the simulator. Nothing that needs a restart may differ.
    #[doc(hidden)]
    pub fn reload(
        &mut self,
        now: Time,
        [old, new]: [&Config; 2],
    ) -> Result<Result<(), TableFull>, ConfigError> {
        let change = Change::between(old, new, &self.bridge.settings())?;
        Ok(self.apply(now, change))
    }

    pub(crate) fn apply(&mut self, now: Time, change: Change) -> Result<(), TableFull> {
        let (bridge, settings) = (self.bridge.clone(), change.settings);
        // The only step that can fail comes first.
        for (host, port) in &change.pinned {
            bridge.reserve(*host, *port, now)?;
        }
        let old = bridge.settings();
        let gone = change.unpinned.iter().map(|host| (*host, None));
        let come = (change.pinned.iter()).map(|(host, port)| (*host, Some(*port)));
        let transition = Transition {
            old: &old,
            new: &settings,
            added: PortSet::EMPTY,
            removed: PortSet::EMPTY,
            renamed: PortSet::EMPTY,
            statics: &Vec::from_iter(gone.chain(come)),
            setups: &change.setup.live_parts(),
        };

        self.tell_all(now, Event::Changing(&transition));
        for host in change.unpinned {
            bridge.remove_static(host, now);
        }
        bridge.set_settings(settings.clone());
        self.port_names.set(change.setup.port_names());
        for port in transition.slots() {
            if old.ports[port.index()].shutdown != settings.ports[port.index()].shutdown {
                self.handle_link(now, port, self.carrier.contains(port));
            }
        }
        self.tell_all(now, Event::Changed(&transition));
        (change.pinned.into_iter()).try_for_each(|(host, port)| bridge.add_static(host, port))
    }

    /// Ends the learnt routes of one port, or of all.
    pub(crate) fn forget_hosts(&mut self, only: Option<PortId>) {
        let ports = PortId::all(self.bridge.settings().ports.len());
        for port in ports.filter(|port| only.is_none_or(|only| only == *port)) {
            self.bridge.flush(port);
        }
    }
}
