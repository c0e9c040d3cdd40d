//! Changes to a running switch: all of one, or none of it.

use std::collections::HashSet;

use swerve_dataplane::{Host, PortId, Settings, TableFull, Time};

use super::{Switch, SwitchSetup};
use crate::config::{Config, ConfigError};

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
        let ports = || PortId::all(change.setup.ports.len());
        let toggled: Vec<PortId> = ports()
            .filter(|port| self.is_shut(*port) != settings.ports[port.index()].shutdown)
            .collect();

        self.mesh.before_change(now, &settings, &change.setup);
        let gone = change.unpinned.iter().map(|host| (*host, None));
        let come = change
            .pinned
            .iter()
            .map(|(host, port)| (*host, Some(*port)));
        self.dhcp
            .before_change(now, &settings, &Vec::from_iter(gone.chain(come)));
        for host in change.unpinned {
            bridge.remove_static(host, now);
        }
        bridge.set_settings(settings);
        for port in toggled {
            self.handle_link(now, port, self.carrier.contains(port));
        }
        self.lldp.reconfigure(&change.setup.lldp);
        self.mesh.after_change(now, &change.setup);
        (change.pinned.into_iter()).try_for_each(|(host, port)| bridge.add_static(host, port))
    }

    /// Ends the learnt routes of one port, or of all.
    pub(crate) fn forget_hosts(&mut self, only: Option<PortId>) {
        let ports = PortId::all(self.bridge.settings().ports.len());
        for port in ports.filter(|port| only.is_none_or(|only| only == *port)) {
            self.bridge.flush(port);
        }
    }

    /// Notes the carrier, and says whether the protocols may use the port.
    pub(super) fn note_carrier(&mut self, port: PortId, up: bool) -> bool {
        self.carrier = self.carrier.without(port);
        if up {
            self.carrier.insert(port);
        }
        up && !self.is_shut(port)
    }

    pub(super) fn is_shut(&self, port: PortId) -> bool {
        let settings = self.bridge.settings();
        (settings.ports.get(port.index())).is_some_and(|port| port.shutdown)
    }
}
