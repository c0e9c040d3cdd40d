//! The `[[mirror]]` sections. A port that sends copies is shut to the bridge and the protocols.

use serde::{Deserialize, Serialize};
use swerve_dataplane::{PortSet, observe};

use super::Config;
use crate::schema::error::{Checked, Fault, require};
use crate::schema::reader::{FromToml, Node};
use crate::schema::values;

const MAX_MIRRORS: usize = 4;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Mirror {
    pub ports: Vec<String>,
    pub direction: Direction,
    pub to: String,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::VariantNames,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Direction {
    In,
    Out,
    #[default]
    Both,
}

impl Direction {
    /// The ports whose received frames are meant, and those whose sent frames are.
    pub(crate) fn split(self, ports: PortSet) -> (PortSet, PortSet) {
        match self {
            Self::In => (ports, PortSet::EMPTY),
            Self::Out => (PortSet::EMPTY, ports),
            Self::Both => (ports, ports),
        }
    }
}

impl Config {
    pub(crate) fn is_mirror_port(&self, name: &str) -> bool {
        self.mirrors.iter().any(|mirror| mirror.to == name)
    }

    /// Shutting its port pauses a mirror.
    pub(super) fn mirror_settings(&self) -> Vec<observe::Mirror> {
        let resolve = |mirror: &Mirror| {
            let named = mirror.ports.iter().flat_map(|name| self.port_named(name));
            let (received, sent) = mirror.direction.split(named.collect());
            let to = self.port_named(&mirror.to).ok()?;
            (!self.port(to)?.shutdown).then_some(observe::Mirror { received, sent, to })
        };
        self.mirrors.iter().filter_map(resolve).collect()
    }

    pub(super) fn check_mirrors(&self) -> Checked {
        let count = self.mirrors.len();
        require(
            count <= MAX_MIRRORS,
            &format!("mirror[{MAX_MIRRORS}]"),
            || {
                format!(
                    "there are {count} mirrors; keep to {MAX_MIRRORS}, each of any number of ports"
                )
            },
        )?;
        for (index, mirror) in self.mirrors.iter().enumerate() {
            let [ports, to] = ["ports", "to"].map(|key| format!("mirror[{index}].{key}"));
            let find = |key: &str, name| self.port_named(name).map_err(|why| Fault::new(key, why));
            require(!mirror.to.is_empty(), &to, || {
                "the mirror leads nowhere; name the analyser's port, as in to = \"eth3\"".to_owned()
            })?;
            find(&to, &mirror.to)?;
            require(!self.is_ring_port(&mirror.to), &to, || {
                "a ring needs this port; send the copies by another".to_owned()
            })?;
            require(!mirror.ports.is_empty(), &ports, || {
                "the mirror watches nothing; list some ports, as in [\"eth1\"]".to_owned()
            })?;
            for name in &mirror.ports {
                find(&ports, name)?;
                require(!self.is_mirror_port(name), &ports, || {
                    format!("port {name:?} sends a mirror's copies; it cannot be mirrored too")
                })?;
            }
        }
        Ok(())
    }
}

values::keywords!(Direction);

impl FromToml for Mirror {
    fn read(node: &Node) -> Checked<Self> {
        let (table, mut mirror) = (node.table()?, Self::default());
        table.set("ports", &mut mirror.ports)?;
        table.set("direction", &mut mirror.direction)?;
        table.set("to", &mut mirror.to)?;
        Ok(mirror)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mirror_that_cannot_work_is_refused_with_its_cause() {
        for (mirrors, cause) in [
            ("{ports = ['a']}", "leads nowhere"),
            ("{to = 'b'}", "watches nothing"),
            ("{ports = ['x'], to = 'b'}", "there is no port \"x\""),
            ("{ports = ['a'], to = 'a'}", "cannot be mirrored too"),
            (
                "{ports = ['a'], to = 'b'}, {ports = ['b'], to = 'a'}",
                "cannot be mirrored too",
            ),
            (&"{ports = ['a'], to = 'b'},".repeat(5), "keep to 4"),
        ] {
            let text =
                format!("port = [{{interface = 'a'}}, {{interface = 'b'}}]\nmirror = [{mirrors}]");
            let refusal = Config::parse(&text, "s.toml").unwrap_err().to_string();
            assert!(refusal.contains(cause), "{refusal}");
        }
    }
}
