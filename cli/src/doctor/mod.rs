//! `swerve doctor`: is this machine fit for a switch, and which commands would make it so?
//!
//! It only reads. A fault stops the configured switch from starting, and a warning costs speed.

mod cores;
mod devices;
mod machine;
mod memory;
#[cfg(test)]
mod tests;

use std::io::Write;
use std::path::PathBuf;

use clap::Args;
use swerve_control::config::{Config, Device};
use swerve_control::text::printable;

use crate::Error;
use machine::Machine;

#[derive(Args)]
pub struct Doctor {
    /// Check for this configuration's ports, cores and memory
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
enum Verdict {
    Ok,
    Warning,
    Fault,
}

struct Finding {
    verdict: Verdict,
    topic: &'static str,
    text: String,
    /// Shell commands, in order. They hold no text but numbers and checked PCI addresses.
    mend: Vec<String>,
}

/// One examination. Without a file, the configuration has the defaults and no ports.
struct Checkup<'a> {
    machine: &'a Machine,
    config: &'a Config,
    findings: Vec<Finding>,
}

impl Doctor {
    pub(crate) fn run(self, out: &mut impl Write) -> Result<(), Error> {
        let config = self.config.as_deref().map(Config::load).transpose()?;
        let config = config.unwrap_or_else(|| Config::new(Vec::new()));
        examine(&Machine { root: "/".into() }, &config, out)
    }
}

fn examine(machine: &Machine, config: &Config, out: &mut impl Write) -> Result<(), Error> {
    let mut checkup = Checkup {
        machine,
        config,
        findings: Vec::new(),
    };
    checkup.hugepages();
    checkup.iommu();
    checkup.devices();
    checkup.cores();
    checkup.numa();
    for Finding {
        verdict,
        topic,
        text,
        mend,
    } in &checkup.findings
    {
        writeln!(out, "{verdict:7}  {topic:9}  {}", printable(text))?;
        mend.iter()
            .try_for_each(|command| writeln!(out, "{:22}{command}", ""))?;
    }
    match checkup
        .findings
        .iter()
        .any(|finding| finding.verdict == Verdict::Fault)
    {
        true => Err(Error::Unfit),
        false => Ok(()),
    }
}

impl<'a> Checkup<'a> {
    /// Returns the finding's list of commands, to be filled.
    fn note(
        &mut self,
        verdict: Verdict,
        topic: &'static str,
        text: impl Into<String>,
    ) -> &mut Vec<String> {
        let (text, mend) = (text.into(), Vec::new());
        &mut self
            .findings
            .push_mut(Finding {
                verdict,
                topic,
                text,
                mend,
            })
            .mend
    }

    /// The addresses of the ports on the PCI bus.
    fn nics(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let devices = self.config.ports.iter().map(|port| &port.device);
        devices
            .filter(|device| matches!(device, Device::Pci(_)))
            .map(Device::name)
    }

    /// The NUMA nodes of those ports, each once.
    fn nic_nodes(&self) -> Vec<u64> {
        let nodes = self
            .nics()
            .filter_map(|address| self.machine.node_of_device(address));
        std::collections::BTreeSet::from_iter(nodes)
            .into_iter()
            .collect()
    }
}

fn listed(items: impl IntoIterator<Item: ToString>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(", ")
}
