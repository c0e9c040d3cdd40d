//! M10 on links: each end reports the settings in which the two differ, and no others.

use swerve_control::config::Port;
use swerve_control::mesh::{LinkSetting, LinkState};
use swerve_dataplane::{PortSettings, Vlan};

use super::Promise;
use crate::sim::hosts;
use crate::sim::network::Network;
use crate::sim::site::Part;

fn mtu(port: &Port) -> u16 {
    port.mtu.unwrap_or(PortSettings::default().mtu)
}

impl Network<'_> {
    /// Whether the settings of a mesh link's ends leave it safe for the numbered frames of a VLAN.
    pub fn ends_agree(&self, link: usize, vlan: Vlan) -> bool {
        let ports = self.ports_of(link);
        let [near, far] = ports.map(|port| port.untagged_vlan() == Some(vlan));
        let length = hosts::NUMBERED_PAYLOAD + self.conditions.padding;
        self.cables[link].part != Part::Mesh
            || near == far && ports.iter().all(|port| length <= mtu(port).into())
    }

    pub fn check_mismatches(&mut self) {
        let nodes = self.sites.iter().map(|site| site.node.as_ref());
        let links = Vec::from_iter(nodes.map(|node| Some(node?.status(self.now).links)));
        for link in 0..self.cables.len() {
            let [near, far] = self.ports_of(link);
            let differences = [
                (
                    LinkSetting::NativeVlan,
                    near.untagged_vlan() != far.untagged_vlan(),
                ),
                (LinkSetting::Mtu, mtu(near) != mtu(far)),
                (LinkSetting::Key, false),
            ];
            for (switch, port) in self.cables[link].ends {
                let status = links[switch].as_ref().and_then(|it| it.get(port.index()));
                let Some(status) = status.filter(|it| it.state == LinkState::Core) else {
                    continue;
                };
                let is_wrong = |(setting, differs): &&(_, bool)| {
                    status.mismatches.iter().any(|it| it.setting == *setting) != *differs
                };
                if let Some((setting, _)) = differences.iter().find(is_wrong) {
                    let name = self.topology.link_name(link);
                    let detail = format!("an end of {name} is wrong about their {setting:?}");
                    self.breach(Promise::M10, self.now, detail);
                }
            }
        }
    }

    fn ports_of(&self, link: usize) -> [&Port; 2] {
        (self.cables[link].ends)
            .map(|(switch, port)| &self.sites[switch].config.ports[port.index()])
    }
}
