//! The operator's forced switch, manual switch and clear, and when they are refused.

use serde::{Deserialize, Serialize};
use swerve_dataplane::{PortId, Time, Vlan};

use super::instance::Instance;
use super::machine::Input;
use super::{Erps, Role, State};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display, strum::VariantNames,
)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
pub enum Command {
    ForcedSwitch,
    ManualSwitch,
    Clear,
}

crate::schema::values::keywords!(Command);

impl Erps {
    /// Gives the command to every instance on `port` with `control_vlan`, either being any if not
    /// given. A switch is made in all of them or in none; a clear, wherever it is allowed.
    pub fn command(
        &mut self,
        now: Time,
        command: Command,
        port: Option<PortId>,
        control_vlan: Option<Vlan>,
    ) -> Result<String, String> {
        self.advance(now);
        let chosen = self.instances.iter().filter(|it| {
            port.is_none_or(|port| it.settings.ports.contains(&port))
                && control_vlan.is_none_or(|vlan| it.settings.control_vlan == vlan)
        });
        let (mut inputs, mut refusals) = (Vec::new(), Vec::new());
        for instance in chosen {
            match instance.input_for(command, port) {
                Ok(input) => inputs.push((instance.index, input)),
                Err(why) => refusals.push(format!("{}: {why}", instance.title())),
            }
        }
        if inputs.is_empty() && refusals.is_empty() {
            return Err(match self.instances.is_empty() {
                true => "this switch is on no G.8032 ring; add an [[erps]] section and restart it",
                false => "no ring has that port and control VLAN; `show erps` lists them",
            }
            .to_owned());
        }
        if inputs.is_empty() || command != Command::Clear && !refusals.is_empty() {
            return Err(refusals.join("\n"));
        }
        let mut said = Vec::new();
        for (index, input) in inputs {
            let instance = &mut self.instances[index];
            instance.feed(now, input);
            said.push(format!(
                "{}: {}",
                instance.title(),
                <&str>::from(instance.machine.state)
            ));
        }
        self.advance(now);
        Ok(said.join("\n"))
    }
}

impl Instance {
    fn title(&self) -> String {
        format!(
            "ring {}, control VLAN {}",
            self.setup.ring_id, self.settings.control_vlan
        )
    }

    fn input_for(&self, command: Command, port: Option<PortId>) -> Result<Input, &'static str> {
        if command == Command::Clear {
            return self.check_clear().map(|()| Input::Clear);
        }
        let side = port.and_then(|port| self.settings.side_of(port));
        let side = side.ok_or("a switch blocks one port; name it")?;
        match (command, self.machine.state) {
            _ if self.setup.version == 1 => {
                Err("version 1 has no forced or manual switch; set version = 2 on every node")
            }
            (Command::ForcedSwitch, _) => Ok(Input::Force(side)),
            (_, State::Idle | State::Pending) => Ok(Input::Manual(side)),
            (_, State::Protection) => Err(
                "a link has failed, which outranks a manual switch; repair it, or use a forced switch",
            ),
            (_, _) => Err(
                "the ring has a forced or manual switch already; clear it at the node that holds it",
            ),
        }
    }

    fn check_clear(&self) -> Result<(), &'static str> {
        match self.machine.state {
            _ if self.machine.command.is_some() => Ok(()),
            State::ForcedSwitch | State::ManualSwitch => {
                Err("another node holds the forced or manual switch; clear it there")
            }
            _ if self.setup.rules.role == Role::Owner => Ok(()),
            _ => Err(
                "this node holds no forced or manual switch; to revert the ring, clear at its owner",
            ),
        }
    }
}
