//! `show mesh`: joins what several switches know of their neighbours into one drawing.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::Path;

use serde_json::{Value, json};
use swerve_control::management::{Request, ask};
use swerve_control::text::printable;

use super::cells::text;
use crate::Error;
use crate::json::{self, only_item};

/// A switch's address and the name of one of its ports.
type End = (String, String);

#[derive(Default)]
pub(super) struct Mesh {
    /// By address, since names need not differ.
    names: BTreeMap<String, String>,
    asked: BTreeSet<String>,
    /// Each link as one end sees it: that end, the far end, and its state.
    halves: BTreeMap<(End, End), String>,
}

impl Mesh {
    pub fn gather<'a>(sockets: impl Iterator<Item = &'a Path>) -> Result<Self, Error> {
        let mut mesh = Self::default();
        for socket in sockets {
            let switch = only_item(ask(socket, &Request::ShowSwitch)?)?;
            let neighbours = ask(socket, &Request::ShowNeighbours)?.map(json::parse);
            mesh.add(&switch, &neighbours.collect::<Result<Vec<_>, _>>()?);
        }
        Ok(mesh)
    }

    fn add(&mut self, switch: &Value, neighbours: &[Value]) {
        let address = text(&switch["address"]);
        self.names.insert(address.clone(), text(&switch["name"]));
        for neighbour in neighbours {
            let [port, state, name, far, far_port] =
                ["port", "state", "name", "address", "remote_port"]
                    .map(|key| text(&neighbour[key]));
            self.names.entry(far.clone()).or_insert(name);
            self.halves
                .insert(((address.clone(), port), (far, far_port)), state);
        }
        self.asked.insert(address);
    }

    /// Each link once. It is `core` only if every end that reports it says so.
    fn links(&self) -> BTreeMap<[&End; 2], &str> {
        let mut links = BTreeMap::new();
        for ((near, far), state) in &self.halves {
            let known = links
                .entry([near.min(far), near.max(far)])
                .or_insert("core");
            if *known == "core" {
                *known = state;
            }
        }
        links
    }

    pub fn print_text(&self, out: &mut impl Write) -> io::Result<()> {
        let mut switches: Vec<_> = self.names.iter().collect();
        switches.sort_by_key(|(_, name)| *name);
        let mut line = |line: String| writeln!(out, "{}", printable(&line));
        for (address, name) in switches {
            if !self.asked.contains(address) {
                line(format!("{name} ({address}), not asked"))?;
                continue;
            }
            line(format!("{name} ({address})"))?;
            let halves = self.halves.iter();
            let mut own = halves
                .filter(|((near, _), _)| near.0 == *address)
                .peekable();
            while let Some((((_, port), (far, far_port)), state)) = own.next() {
                let branch = if own.peek().is_some() { '├' } else { '└' };
                let far = &self.names[far];
                line(format!(
                    "{branch}─ {port} ── {state} ── {far}, port {far_port}"
                ))?;
            }
        }
        Ok(())
    }

    pub fn print_dot(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "graph mesh {{\n  node [shape=box];")?;
        for (address, name) in &self.names {
            let style = if self.asked.contains(address) {
                "solid"
            } else {
                "dashed"
            };
            writeln!(
                out,
                "  {} [label={}, style={style}];",
                quoted(address),
                quoted(name)
            )?;
        }
        for ([tail, head], state) in self.links() {
            let [tail, tail_port, head, head_port] =
                [&tail.0, &tail.1, &head.0, &head.1].map(|text| quoted(text));
            let trouble = match state {
                "core" => String::new(),
                _ => format!(", label={}, color=red", quoted(state)),
            };
            writeln!(
                out,
                "  {tail} -- {head} [taillabel={tail_port}, headlabel={head_port}{trouble}];"
            )?;
        }
        writeln!(out, "}}")
    }

    pub fn print_json(&self, out: &mut impl Write) -> io::Result<()> {
        let switches = self.names.iter().map(|(address, name)| {
            json!({"address": address, "name": name, "asked": self.asked.contains(address)})
        });
        let links = self.links().into_iter().map(|(ends, state)| {
            let ends = ends.map(|(address, port)| json!({"address": address, "port": port}));
            json!({"ends": ends, "state": state})
        });
        let mesh =
            json!({"switches": Value::from_iter(switches), "links": Value::from_iter(links)});
        json::write_escaped(&format!("{mesh:#}\n"), out)
    }
}

/// In a label, Graphviz would act on a backslash or an HTML entity.
fn quoted(text: &str) -> String {
    let text = printable(text).replace('\\', r"\\").replace('"', "\\\"");
    format!("\"{}\"", text.replace('&', "&amp;"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_is_drawn_once_in_its_worse_state_and_names_stay_text() {
        let seen = |port, state, address, name, remote_port| json!({"port": port, "state": state, "address": address, "name": name, "remote_port": remote_port});
        let mut mesh = Mesh::default();
        let of_a = [
            seen("p", "core", "B", "b", "q"),
            seen("r", "core", "C", "\"];\n\\", "s"),
        ];
        mesh.add(&json!({"address": "A", "name": "a"}), &of_a);
        mesh.add(
            &json!({"address": "B", "name": "b"}),
            &[seen("q", "joining", "A", "a", "p")],
        );
        let mut dot = Vec::new();
        mesh.print_dot(&mut dot).unwrap();
        let expected = r#"graph mesh {
  node [shape=box];
  "A" [label="a", style=solid];
  "B" [label="b", style=solid];
  "C" [label="\"];\\n\\", style=dashed];
  "A" -- "B" [taillabel="p", headlabel="q", label="joining", color=red];
  "A" -- "C" [taillabel="r", headlabel="s"];
}
"#;
        assert_eq!(String::from_utf8(dot).unwrap(), expected);
    }
}
