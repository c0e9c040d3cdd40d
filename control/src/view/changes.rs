//! Changes to the running configuration, by a command or from the file, and saving it there.
//!
//! One change is made at a time. Files are read and written, and settings checked, on the asker's
//! thread, so the control core only carries out what is known to be good.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, MutexGuard, PoisonError};

use swerve_dataplane::runtime::engine::{EngineError, PortPlan};

use super::{ControlSilent, View};
use crate::config::{Config, ConfigError, Edit, FormerPorts};
use crate::management::Changed;
use crate::mesh::Keys;
use crate::switch::Change;

/// The most settings that one message names.
const MAX_NAMED: usize = 20;

/// Where the running configuration came from.
pub(crate) struct Origin {
    /// The file, and what it held when it was last read or saved.
    pub file: Option<(PathBuf, Config)>,
    /// What `mesh.key_file` held when it was last read.
    pub keys: Keys,
    /// `mesh.repair_queue` at the start.
    pub longest_queue: usize,
    pub former_ports: FormerPorts,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Edit(String),
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Silent(#[from] ControlSilent),
    #[error(transparent)]
    Engine(#[from] EngineError),
    #[error(
        "{0}; the ports that were removed to make way could not be put back, so mend that and reload"
    )]
    Halfway(Box<Refusal>),
    #[error(
        "a restart is needed to change {0}; nothing was applied, so restart the switch, or undo that and reload"
    )]
    Restart(String),
    #[error("the MAC table has no room for the static entries; `clear mac`, or raise mac.capacity")]
    TableFull,
    #[error(
        "the switch was not started from a file; write one with `swerve show config > FILE`, and start it with --config FILE"
    )]
    NoFile,
    #[error("{0:?} is not a regular file, so it cannot be used again; start the switch from one")]
    NotAFile(PathBuf),
    #[error(
        "{0:?} has changed since the switch read it; `reload` to take its settings, or `save --force` to replace them"
    )]
    FileChanged(PathBuf),
    #[error(
        "the layout of {0:?} cannot be kept; `save --force` writes it anew, without its comments"
    )]
    Layout(PathBuf),
    #[error(
        "cannot write {0:?}: {1}; the switch must own the file and be able to write to its directory"
    )]
    Write(PathBuf, io::Error),
}

impl View {
    pub(super) fn edit(&self, edit: Edit) -> Result<Changed, Refusal> {
        let (mut origin, old) = (self.origin(), self.config());
        let new = old.edited(edit).map_err(Refusal::Edit)?;
        let changed = self.change_to(new, &mut origin)?;
        Ok(Changed {
            anything: !changed.is_empty(),
            message: self.absent_since(&old).unwrap_or_default(),
        })
    }

    pub fn reload(&self) -> Result<Changed, Refusal> {
        let mut origin = self.origin();
        let (path, filed) = origin.file()?;
        let (path, read) = (path.to_owned(), Config::load(path)?);
        let mut new = read.clone();
        // The command line may have named another socket than the file.
        if new.socket == filed.socket {
            new.socket.clone_from(&self.config().socket);
        }
        let old = self.config();
        let keys = new.mesh.read_keys().map_err(ConfigError::from)?;
        let mut changed = self.change_to(new, &mut origin)?;
        if keys != origin.keys {
            self.change_keys(keys, &mut origin)?;
            changed += if changed.is_empty() { "" } else { ", " };
            changed += "the mesh's keys";
        }
        origin.file = Some((path, read));
        let message = match (changed.as_str(), self.absent_since(&old)) {
            ("", _) => "reloaded; nothing has changed".to_owned(),
            (changed, None) => format!("reloaded; changed {changed}"),
            (changed, Some(absent)) => format!("reloaded; changed {changed}; {absent}"),
        };
        Ok(Changed {
            anything: !changed.is_empty(),
            message,
        })
    }

    fn change_keys(&self, keys: Keys, origin: &mut Origin) -> Result<(), Refusal> {
        let theirs = keys.clone();
        self.on_control(move |switch, now| switch.set_mesh_keys(now, theirs))?;
        tracing::info!(?keys, "the mesh's keys have changed");
        origin.keys = keys;
        Ok(())
    }

    /// Tells of the devices that `old` did not have, and that are absent.
    fn absent_since(&self, old: &Config) -> Option<String> {
        let config = self.config();
        let absent = config.ports_by_id().filter(|(id, port)| {
            self.engine.port(*id).is_none() && old.ports.iter().all(|old| old.device != port.device)
        });
        let devices: Vec<_> = absent.map(|(_, port)| port.device.to_string()).collect();
        let state = match devices.len() {
            0 => return None,
            1 => "is absent, and will be taken when it appears",
            _ => "are absent, and will be taken when they appear",
        };
        Some(format!("{} {state}", listed(devices)))
    }

    /// Without `force`, nothing that someone has written in the file is lost.
    pub(super) fn save(&self, force: bool) -> Result<String, Refusal> {
        let mut origin = self.origin();
        let (path, filed) = origin.file()?;
        let (path, mut running) = (path.to_owned(), Config::clone(&self.config()));
        running.socket.clone_from(&filed.socket);

        let found = Config::read_file(&path).ok().and_then(|bytes| {
            let config = Config::from_bytes(&bytes, "").ok()?;
            Some((config, bytes))
        });
        if !force && found.as_ref().is_none_or(|(config, _)| config != filed) {
            return Err(Refusal::FileChanged(path));
        }
        let running = running.in_order_of(found.as_ref().map_or(filed, |(config, _)| config));
        let contents = match found.and_then(|(config, bytes)| running.patch(&config, &bytes)) {
            Some(patched) => patched,
            None if force => running.to_toml()?.into_bytes(),
            None => return Err(Refusal::Layout(path)),
        };
        // A file that is too large would stop the next start.
        Config::from_bytes(&contents, &path.to_string_lossy())?;
        crate::file::replace(&path, &contents)
            .map_err(|error| Refusal::Write(path.clone(), error))?;
        tracing::info!(?path, "configuration saved");
        let said = format!("saved to {}", path.display());
        origin.file = Some((path, running));
        Ok(said)
    }

    /// Returns the names of the settings that have changed.
    fn change_to(&self, new: Config, origin: &mut Origin) -> Result<String, Refusal> {
        new.validate()?;
        let old = self.config();
        let new = origin.former_ports.number(&old, new);
        if new == *old {
            return Ok(String::new());
        }
        let fixed = old.needing_restart(&new, origin.longest_queue)?;
        if !fixed.is_empty() {
            return Err(Refusal::Restart(listed(fixed)));
        }
        let changed = listed(old.differences(&new)?);
        let plans = self.plans(&old, &new)?;
        let outcome = match old.making_way_for(&new) {
            None => self.apply(new, plans),
            Some(rest) => self.apply_by_way_of(rest, new, plans),
        };
        origin.former_ports.note(&old, &self.config());
        outcome?;
        tracing::info!(settings = %changed, "configuration changed");
        Ok(changed)
    }

    /// Removes the ports that are not in `rest` first, so that no successor inherits anything.
    fn apply_by_way_of(
        &self,
        rest: Config,
        new: Config,
        plans: Vec<PortPlan>,
    ) -> Result<(), Refusal> {
        let old = self.config();
        let (fewer, mut as_before) = (self.plans(&old, &rest)?, self.plans(&old, &old)?);
        // A trial, so that no port is removed for one that cannot be added.
        drop((self.engine).stage_ports(plans.clone(), new.engine_config().held)?);
        self.apply(rest, fewer)?;
        self.apply(new, plans).map_err(|refusal| {
            as_before.iter_mut().for_each(|plan| plan.optional = true);
            match self.apply(Config::clone(&old), as_before) {
                Ok(()) => refusal,
                Err(_) => Refusal::Halfway(refusal.into()),
            }
        })
    }

    /// The devices that `new` wants. A packet ring's are not opened again to suit other ports'
    /// MTUs, which would break the ring: they must be large enough already.
    fn plans(&self, old: &Config, new: &Config) -> Result<Vec<PortPlan>, ConfigError> {
        let mut plans = new.port_plans();
        for plan in &mut plans {
            let Some(needed) = new.ring_port_mtu(plan.id) else {
                continue;
            };
            let sizes =
                |config: &Config| (config.port(plan.id)).map(|it| (it.device.clone(), it.mtu));
            let is_as_before = sizes(old) == sizes(new);
            if let Some(device) = self.engine.port(plan.id).filter(|_| is_as_before) {
                if old.ring_port_mtu(plan.id) < Some(needed) {
                    new.check_opened_mtus(&[(plan.id, device.mtu)])?;
                }
                plan.spec.mtu = plan.spec.mtu.and(Some(device.mtu));
            }
        }
        Ok(plans)
    }

    /// Makes one change, all or nothing, in which no slot and no device passes to another port.
    fn apply(&self, new: Config, plans: Vec<PortPlan>) -> Result<(), Refusal> {
        let old = self.config();
        let staged = self.engine.stage_ports(plans, new.engine_config().held)?;
        let change = Change::between(&old, &new, &self.bridge.settings())?;
        self.on_control(|switch, now| switch.apply(now, change))?
            .map_err(|_| Refusal::TableFull)?;
        let departures = old.departures(&new);
        self.directory.set(self.clock.now(), new.port_names());
        self.config.store(Arc::new(new));
        self.forget_zeros(departures);
        if let Some(openflow) = &self.openflow {
            openflow.wake();
        }
        // By its next command, the control core has queued the farewells on ports that are going.
        // If it is silent, their neighbours find out by themselves.
        let _ = self.on_control(|_, _| ());
        staged.commit();
        Ok(())
    }

    fn origin(&self) -> MutexGuard<'_, Origin> {
        self.origin.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Origin {
    fn file(&self) -> Result<(&Path, &Config), Refusal> {
        let (path, config) = self.file.as_ref().ok_or(Refusal::NoFile)?;
        // Opening a pipe again would wait for ever.
        match path.metadata() {
            Ok(found) if !found.is_file() => Err(Refusal::NotAFile(path.clone())),
            _ => Ok((path, config)),
        }
    }
}

fn listed(names: Vec<String>) -> String {
    match names.split_at_checked(MAX_NAMED) {
        Some((first, rest @ [_, ..])) => format!("{} and {} more", first.join(", "), rest.len()),
        _ => names.join(", "),
    }
}
