//! Turns a file's names into indices.

use std::collections::HashMap;

use swerve_control::schema::{Checked, FromToml, Node};

use crate::topology::plan::numbered;

pub(super) struct Names {
    indices: HashMap<String, usize>,
    what: &'static str,
    remedy: &'static str,
}

impl Names {
    pub fn of_switches<'a>(names: impl Iterator<Item = &'a String>) -> Self {
        Self {
            indices: names.cloned().zip(0..).collect(),
            what: "switch",
            remedy: "use the name of a [[switch]]",
        }
    }

    pub fn of_hosts<'a>(names: impl Iterator<Item = &'a String>) -> Self {
        Self {
            indices: names.cloned().zip(0..).collect(),
            what: "host",
            remedy: "use the name of a [[host]]",
        }
    }

    /// Each is known under both orders of its ends.
    pub fn of_links<'a>(ends: impl Iterator<Item = [&'a String; 2]>) -> Self {
        let (mut indices, mut parallel) = (HashMap::new(), HashMap::new());
        for (index, [a, b]) in ends.enumerate() {
            for name in [format!("{a}-{b}"), format!("{b}-{a}")] {
                let earlier = parallel.entry(name.clone()).or_insert(0);
                indices.insert(numbered(&name, *earlier), index);
                *earlier += 1;
            }
        }
        Self {
            indices,
            what: "link",
            remedy: "name its ends as \"s1-s2\", or \"s1-s2.2\" for a second link between them",
        }
    }

    pub fn find(&self, node: &Node) -> Checked<usize> {
        let (name, Self { what, remedy, .. }) = (String::read(node)?, self);
        let found = self.indices.get(&name).copied();
        found.ok_or_else(|| node.fault(format!("there is no {what} {name:?}; {remedy}")))
    }
}
