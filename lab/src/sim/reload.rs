//! Changes to a switch's configuration while it runs.

use std::time::Duration;

use swerve_control::config::{Port, VlanList};
use swerve_control::mesh::Role;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{PortId, Vlan};

use super::network::Network;
use super::{Reload, Setting};
use crate::topology::Attachment;

impl Network<'_> {
    pub fn reload(&mut self, reload: &Reload) {
        let (switch, site) = (reload.switch, &mut self.sites[reload.switch]);
        let old = site.config.clone();
        let (config, attachments) = (&mut site.config, &site.attachments);
        let mut changed = None;
        let mut change_port = |wanted: Attachment, change: &dyn Fn(&mut Port)| {
            let ports = PortId::all(attachments.len()).zip(&mut config.ports);
            for (id, port) in ports.filter(|(id, _)| attachments[id.index()] == wanted) {
                change(port);
                changed = Some((wanted, id));
            }
        };
        match reload.setting {
            Setting::Shutdown(at, is_shut) => change_port(at, &|port| port.shutdown = is_shut),
            Setting::AddVlan(at, vlan) => change_port(at, &|port| add_vlan(port, vlan)),
            Setting::RemoveVlan(at, vlan) => change_port(at, &|port| remove_vlan(port, vlan)),
            Setting::CoreRole(at) => change_port(at, &|port| port.role = Role::Core),
            Setting::Method(method) => config.mesh.method = method,
            Setting::Proxy(proxy) => config.mesh.proxy = proxy,
            Setting::Hello(hello) => config.mesh.hello = hello,
            Setting::Ageing(ageing) => config.mac.ageing = ageing,
            Setting::Lldp(mode) => config.lldp.mode = mode,
        }
        if let Some(node) = &mut site.node {
            node.reloads.push_back([old, site.config.clone()]);
            self.wake_control(switch);
        }
        match changed {
            Some((Attachment::Link { link, .. }, _))
                if let Setting::RemoveVlan(_, vlan) = reload.setting =>
            {
                self.note_vlan_removal(link, vlan);
            }
            Some((Attachment::Link { link, .. }, _)) => self.unsettle(link, self.history.stalled),
            Some((Attachment::Host(host), port)) => self.note_host_port(host, switch, port),
            None => {}
        }
        self.observe(switch);
    }

    /// The promises know links and not VLANs, so to them it is a short outage.
    fn note_vlan_removal(&mut self, link: usize, vlan: Vlan) {
        let span = self.now..self.now + self.history.detection;
        let history = &mut self.history.links[link];
        history.vlan_removals.push((vlan, span.clone()));
        if !history.is_out() {
            history.outages.push(span);
        }
    }

    /// Whether the frame has come in a VLAN of whose removal its sender may not have heard yet.
    pub fn is_in_removed_vlan(&self, switch: usize, port: PortId, frame: &[u8]) -> bool {
        let Attachment::Link { link, .. } = self.sites[switch].attachments[port.index()] else {
            return false;
        };
        (self.history.links[link].vlan_removals.iter()).any(|(vlan, span)| {
            span.contains(&self.now)
                && Header::parse(frame).and_then(|it| it.vlan(None)) == Some(*vlan)
        })
    }

    fn note_host_port(&mut self, host: usize, switch: usize, port: PortId) {
        let open_at = self.now + self.history.port_opening + self.history.stalled;
        let spans = &mut self.history.shut_out[host];
        if self.sites[switch].config.ports[port.index()].shutdown {
            return spans.push(self.now..Duration::MAX);
        }
        for span in spans.iter_mut().filter(|span| span.end == Duration::MAX) {
            span.end = open_at;
        }
    }
}

fn add_vlan(port: &mut Port, vlan: Vlan) {
    let (vlans, native) = (port.vlans(), port.untagged_vlan());
    let tagged = vlans.iter().filter(|it| Some(*it) != native).chain([vlan]);
    (port.access_vlan, port.native_vlan) = (None, native);
    port.trunk_vlans = Some(VlanList(tagged.collect()));
}

fn remove_vlan(port: &mut Port, vlan: Vlan) {
    if let Some(VlanList(tagged)) = &mut port.trunk_vlans {
        *tagged = tagged.iter().filter(|it| *it != vlan).collect();
    }
}
