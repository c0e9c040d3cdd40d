//! Changes to a running switch: all of one, or none of it.

use std::collections::HashSet;

use swerve_dataplane::{Host, PortId, PortSet, PortSettings, Settings, TableFull, Time};

use super::Switch;
use crate::config::{Config, ConfigError};
use crate::mesh::PortSetup;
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
        let settings = new.settings(present.address);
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

    /// Says what MTU the port's device has, changed or not.
    pub fn handle_mtu(&mut self, now: Time, port: PortId, mtu: u16) {
        let settings = self.bridge.settings();
        if !self.is_vacant(port) && settings.ports[port.index()].mtu != mtu {
            let mut settings = Settings::clone(&settings);
            settings.ports[port.index()].mtu = mtu;
            self.bridge.set_settings(settings);
            self.tell_all(now, Event::Mtu(port));
        }
    }

    /// A slot that stays occupied is the same port, whatever its name, and keeps its present MTU.
    pub(crate) fn apply(&mut self, now: Time, change: Change) -> Result<(), TableFull> {
        let (bridge, mut new, mut setup) = (self.bridge.clone(), change.settings, change.setup);
        // The only step that can fail comes first.
        for (host, port) in &change.pinned {
            bridge.reserve(*host, *port, now)?;
        }
        let mut old = Settings::clone(&bridge.settings());
        let slots = old.ports.len().max(new.ports.len());
        old.ports.resize_with(slots, PortSettings::vacant);
        new.ports.resize_with(slots, PortSettings::vacant);
        setup.ports.resize_with(slots, PortSetup::vacant);
        let [before, after] = [&old, &new].map(|it| PortSet::from_iter(it.port_ids()));
        for port in (before & after).iter() {
            new.ports[port.index()].mtu = old.ports[port.index()].mtu;
        }
        let is_renamed =
            |port: &PortId| self.port_names.of(*port) != setup.ports[port.index()].name;
        let gone = change.unpinned.iter().map(|host| (*host, None));
        let come = (change.pinned.iter()).map(|(host, port)| (*host, Some(*port)));
        let transition = Transition {
            old: &old,
            new: &new,
            added: after - before,
            removed: before - after,
            renamed: (before & after).iter().filter(is_renamed).collect(),
            statics: &Vec::from_iter(gone.chain(come)),
            setups: &setup.live_parts(),
        };

        self.tell_all(now, Event::Changing(&transition));
        for host in change.unpinned {
            bridge.remove_static(host, now);
        }
        bridge.set_settings(new.clone());
        self.port_names.set(setup.port_names());
        for port in transition.slots() {
            if old.ports[port.index()].shutdown != new.ports[port.index()].shutdown {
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

#[cfg(test)]
impl Change {
    /// To `config`, whose first ports get these names. An empty one leaves its slot vacant, and
    /// further slots are like the last port.
    pub fn with_ports(config: &Config, present: &Settings, names: &[&str]) -> Self {
        let mut change = Self::between(config, config, present).unwrap();
        let (settings, setups) = (&mut change.settings, &mut change.setup.ports);
        settings.ports.resize(
            names.len(),
            settings.ports[settings.ports.len() - 1].clone(),
        );
        setups.resize(names.len(), setups[setups.len() - 1].clone());
        for (slot, name) in names.iter().enumerate() {
            setups[slot].name = (*name).to_owned();
            if name.is_empty() {
                (settings.ports[slot], setups[slot]) =
                    (PortSettings::vacant(), PortSetup::vacant());
                (settings.access.subscribers).retain(|it| it.port.index() != slot);
            }
        }
        change
    }
}
