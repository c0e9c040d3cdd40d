//! Changes to a switch's configuration while it runs.

use std::time::Duration;

use swerve_control::config::{Port, VlanList};
use swerve_control::mesh::Role;
use swerve_dataplane::{PortId, Vlan};

use super::ledger::Excuse;
use super::network::Network;
use super::{Reload, Setting};
use crate::topology::Attachment;

impl Network<'_> {
    pub fn reload(&mut self, reload: &Reload) {
        let (switch, site) = (reload.switch, &mut self.sites[reload.switch]);
        let old = site.running_config();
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
            Setting::NativeVlan(at, vlan) => change_port(at, &|port| set_native_vlan(port, vlan)),
            Setting::Removed(at, _) => change_port(at, &|_| {}),
            Setting::CoreRole(at) => change_port(at, &|port| port.role = Role::Core),
            Setting::Method(method) => config.mesh.method = method,
            Setting::Proxy(proxy) => config.mesh.proxy = proxy,
            Setting::Hello(hello) => config.mesh.hello = hello,
            Setting::Ageing(ageing) => config.mac.ageing = ageing,
            Setting::Lldp(mode) => config.lldp.mode = mode,
        }
        if let (Setting::Removed(_, is_removed), Some((_, port))) = (reload.setting, changed) {
            site.removed =
                site.removed.without(port) | is_removed.then_some(port).into_iter().collect();
        }
        let new = site.running_config();
        if let Some(node) = &mut site.node {
            node.reloads.push_back([old, new]);
            self.wake_control(switch);
        }
        self.trace(format_args!("{reload:?}"));
        if let Some((attachment, _)) = changed {
            let (excuse, stalled) = match attachment {
                Attachment::Link { link, .. } => {
                    self.cables[link].changed_at = self.now;
                    let closed = match reload.setting {
                        Setting::RemoveVlan(_, vlan) => [Some(vlan), None],
                        Setting::NativeVlan(_, vlan) => [Some(Vlan::DEFAULT), vlan],
                        _ => [None; 2],
                    };
                    let closed = closed.into_iter().flatten().map(|vlan| (vlan, self.now));
                    self.history.links[link].vlan_removals.extend(closed);
                    (Excuse::LinkOpening, self.stalled_for(switch))
                }
                Attachment::Host(_) => (Excuse::PortOpening, Duration::ZERO),
            };
            self.allow_closure(attachment.into(), stalled, excuse);
        }
        self.observe(switch);
    }

    fn stalled_for(&self, switch: usize) -> Duration {
        let stall = self.history.stalls[switch].last();
        stall.map_or(Duration::ZERO, |stall| stall.end.saturating_sub(self.now))
    }
}

fn add_vlan(port: &mut Port, vlan: Vlan) {
    let (vlans, native) = (port.vlans(), port.untagged_vlan());
    let tagged = vlans.iter().filter(|it| Some(*it) != native).chain([vlan]);
    (port.access_vlan, port.native_vlan) = (None, native);
    port.trunk_vlans = Some(VlanList(tagged.collect()));
}

fn set_native_vlan(port: &mut Port, vlan: Option<Vlan>) {
    port.trunk_vlans = Some(VlanList(port.vlans()));
    (port.access_vlan, port.native_vlan) = (None, vlan);
}

fn remove_vlan(port: &mut Port, vlan: Vlan) {
    if let Some(VlanList(tagged)) = &mut port.trunk_vlans {
        *tagged = tagged.iter().filter(|it| *it != vlan).collect();
    }
}
