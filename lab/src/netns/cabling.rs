//! The veth pairs of a topology, and what can happen to them.

use std::collections::HashMap;

use swerve_dataplane::feature::rpr::MTU_OVERHEAD;

use super::error::{LabError, Result};
use super::panel::Panel;
use super::{Host, Namespace, Options, Switch};
use crate::topology::{Action, Attachment, SwitchPlan, Topology};

pub struct Cabling {
    panel: Panel,
    links: Vec<Cable>,
    /// The switch that each host is plugged into.
    places: Vec<usize>,
    /// The jack of each port that is kept for a host that moves, by host and switch.
    outlets: HashMap<(usize, usize), String>,
}

struct Cable {
    run: Run,
    works: bool,
}

enum Run {
    /// One veth pair, cut in a single step by setting this end down.
    Direct(Namespace, String),
    /// By way of two jacks, in the order of the link's ends.
    Patched([String; 2]),
}

impl Cabling {
    pub fn new(
        topology: &Topology,
        plans: &[SwitchPlan],
        switches: &[Switch],
        hosts: &[Host],
        options: &Options,
    ) -> Result<Self> {
        let mut cabling = Self {
            panel: Panel::new(options.mtu)?,
            links: Vec::new(),
            places: topology.hosts.iter().map(|host| host.switch).collect(),
            outlets: HashMap::new(),
        };
        let ends_of = |attachment: Attachment| {
            let ports = plans
                .iter()
                .enumerate()
                .flat_map(|(switch, plan)| plan.ports.iter().map(move |port| (switch, port)));
            let ports = ports.filter(move |(_, port)| port.attachment == attachment);
            ports.map(|(switch, port)| {
                (switch, &switches[switch].namespace, port.interface.as_str())
            })
        };
        for link in 0..topology.links.len() {
            let ends = [0, 1].map(|end| ends_of(Attachment::Link { link, end }));
            let [near, far] = ends;
            let extra_mtu = u16::from(topology.is_span(link)) * MTU_OVERHEAD;
            for ((_, near, near_name), (_, far, far_name)) in near.zip(far) {
                let run = if options.patch_all || needs_panel(topology, link) {
                    let jacks = ["a", "b"].map(|end| format!("link{link}{end}"));
                    cabling.add_jack(&jacks[0], near, near_name, extra_mtu)?;
                    cabling.add_jack(&jacks[1], far, far_name, extra_mtu)?;
                    cabling.panel.patch([&jacks[0], &jacks[1]])?;
                    Run::Patched(jacks)
                } else {
                    near.connect(near_name, far, far_name, options.mtu + extra_mtu)?;
                    Run::Direct(near.clone(), near_name.to_owned())
                };
                cabling.links.push(Cable { run, works: true });
            }
        }
        for (index, host) in hosts.iter().enumerate() {
            let ports: Vec<_> = ends_of(Attachment::Host(index)).collect();
            if let [(_, switch, interface)] = ports[..] {
                switch.add_veth(interface, &host.namespace, Host::INTERFACE, options.mtu)?;
            } else {
                cabling.add_roaming_host(index, host, &ports)?;
            }
            host.configure()?;
        }
        Ok(cabling)
    }

    fn add_jack(
        &self,
        jack: &str,
        switch: &Namespace,
        interface: &str,
        extra_mtu: u16,
    ) -> Result<()> {
        self.panel.add_jack(jack, switch, interface, extra_mtu)?;
        switch.set_link(interface, true)
    }

    fn add_roaming_host(
        &mut self,
        index: usize,
        host: &Host,
        ports: &[(usize, &Namespace, &str)],
    ) -> Result<()> {
        self.panel
            .add_jack(&host_jack(index), &host.namespace, Host::INTERFACE, 0)?;
        for &(switch, namespace, interface) in ports {
            let jack = format!("{}at{switch}", host_jack(index));
            self.add_jack(&jack, namespace, interface, 0)?;
            self.panel.set_carrier(&jack, false)?;
            self.outlets.insert((index, switch), jack);
        }
        self.move_host(index, self.places[index])
    }

    pub fn works(&self, link: usize) -> bool {
        self.links[link].works
    }

    pub fn place(&self, host: usize) -> usize {
        self.places[host]
    }

    /// Cuts a link, or restores it whatever its failure.
    pub fn set_link(&mut self, link: usize, up: bool) -> Result<()> {
        let cable = &mut self.links[link];
        cable.works = up;
        match &cable.run {
            Run::Direct(namespace, interface) => namespace.set_link(interface, up),
            Run::Patched([a, b]) => {
                if up {
                    self.panel.patch([a, b])?;
                }
                self.panel.set_carrier(a, up)?;
                self.panel.set_carrier(b, up)
            }
        }
    }

    /// Loses what the switch at one end of a link sends.
    pub fn silence(&mut self, link: usize, end: usize) -> Result<()> {
        let cable = &mut self.links[link];
        let Run::Patched(jacks) = &cable.run else {
            return Err(unforeseen("silence this link"));
        };
        cable.works = false;
        self.panel.swallow(&jacks[end])
    }

    pub fn move_host(&mut self, host: usize, to: usize) -> Result<()> {
        let outlet = |switch| self.outlets.get(&(host, switch));
        let (Some(old), Some(new)) = (outlet(self.places[host]), outlet(to)) else {
            let stays = self.places[host] == to;
            return stays
                .then_some(())
                .ok_or_else(|| unforeseen("move this host"));
        };
        self.panel.set_carrier(old, false)?;
        self.panel.patch([&host_jack(host), new])?;
        self.panel.set_carrier(new, true)?;
        self.places[host] = to;
        Ok(())
    }
}

fn host_jack(host: usize) -> String {
    format!("host{host}")
}

fn needs_panel(topology: &Topology, index: usize) -> bool {
    topology.faults.iter().any(|fault| {
        matches!(fault.action, Action::Silence { link } | Action::OneWay { link, .. } if link == index)
    })
}

fn unforeseen(what: &str) -> LabError {
    LabError(format!(
        "the lab was not cabled to {what}; list the fault in the topology"
    ))
}
