//! Links whose ends disagree, and rings whose ports reorder frames.

use swerve_dataplane::Vlan;
use toml::{Table, toml};

use crate::sim::random::{Maker, flow, millis};
use crate::sim::{Reload, Setting};
use crate::topology::{Action, Attachment, Destination, Fault, Flow, Topology};

impl Maker {
    /// A mesh under faults, with two more VLANs. One link's ends disagree from the start, or come to.
    pub(super) fn native_vlan_mismatch(&mut self) -> Topology {
        let mut topology = self.untagged_mesh();
        for vlan in [10, 20] {
            for host in self.add_talkers(&mut topology) {
                topology.hosts[host].vlan = Vlan::new(vlan);
            }
        }
        let (link, end) = (
            self.random.usize(..topology.links.len()),
            self.random.usize(..2),
        );
        let (switch, port) = (
            topology.links[link].ends[end],
            Attachment::Link { link, end },
        );
        let keys = port_keys(&mut topology, link, end);
        keys.remove("access_vlan");
        match self.random.u32(..6) {
            0 => keys.extend(toml! { access_vlan = 10 }),
            1 => keys.extend(toml! { trunk_vlans = [1, 10, 20] }),
            2 => keys.extend(toml! { trunk_vlans = [1, 20] native_vlan = 10 }),
            _ => {
                // The far end is a trunk too.
                port_keys(&mut topology, link, 1 - end).remove("access_vlan");
                let (at, wrong) = (self.up_to(topology.duration / 2), self.pick([0, 10, 20]));
                let longest = millis(self.pick([1, 30, 200]));
                let mended = self.random.bool().then(|| (at + self.up_to(longest), 1));
                for (at, native) in [(at, wrong)].into_iter().chain(mended) {
                    let setting = Setting::NativeVlan(port, Vlan::new(native));
                    (self.conditions.reloads).push(Reload {
                        at,
                        switch,
                        setting,
                    });
                }
            }
        }
        topology
    }

    /// Every frame is a jumbo frame, and must arrive if some path takes it. One link's end does not.
    pub(super) fn mtu_mismatch(&mut self) -> Topology {
        let mut topology = self.shape();
        topology.duration = millis(500);
        for _ in 0..3 {
            self.add_talkers(&mut topology);
        }
        for (plan, switch) in topology.plans().into_iter().zip(&mut topology.switches) {
            let ports = plan.ports.into_iter();
            (switch.ports).extend(ports.map(|port| (port.name, toml! { mtu = 9000 })));
        }
        // The wider path must be found while the narrow link's offer waits.
        for link in &mut topology.links {
            link.delay = link.delay.map(|delay| delay / 3);
        }
        // The quickest link, so that routes are likely to use it.
        let links = 0..topology.links.len();
        let link = links.min_by_key(|link| topology.links[*link].delay);
        let (end, mtu) = (self.random.usize(..2), self.pick([576, 1500, 4000]));
        port_keys(&mut topology, link.unwrap_or(0), end).insert("mtu".into(), mtu.into());
        self.conditions.workers = self.random.usize(1..4);
        self.conditions.padding = 4000;
        topology
    }

    /// Two hosts that send to each other, and one of them to all.
    fn add_talkers(&mut self, topology: &mut Topology) -> [usize; 2] {
        let switches = [(); 2].map(|()| self.random.usize(..topology.switches.len()));
        let [a, b] = switches.map(|switch| topology.add_host(switch));
        topology.flows.extend([
            flow(a, Destination::Broadcast, 10),
            flow(a, Destination::Host(b), 50),
            flow(b, Destination::Host(a), 50),
        ]);
        [a, b]
    }

    /// Hosts stop sending just as the ring is cut, while a worker downstream is behind. Their last
    /// frames must not outlive the flush.
    pub(super) fn ring_queues(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(500));
        topology.protect_ring(Table::new());
        let (switch, length, at) = (size - 1, millis(10), millis(20));
        let far = topology.add_host(switch);
        for _ in 0..4 {
            let near = topology.add_host(0);
            topology.flows.push(flow(far, Destination::Host(near), 20));
            topology.flows.push(Flow {
                stop: Some(at),
                ..flow(near, Destination::Host(far), 1000)
            });
        }
        let faults = [
            (at - length / 4, Action::Stall { switch, length }),
            (at, Action::Cut { link: 0 }),
        ];
        topology
            .faults
            .extend(faults.map(|(at, action)| Fault { at, action }));
        let conditions = &mut self.conditions;
        (conditions.workers, conditions.receive_queues) = (3, 3);
        conditions.partial_stalls = true;
        conditions.warm_up = millis(1200);
        topology
    }
}

fn port_keys(topology: &mut Topology, link: usize, end: usize) -> &mut Table {
    let switch = topology.links[link].ends[end];
    let name = topology.port_on(switch, link).unwrap_or_default();
    topology.switches[switch].ports.entry(name).or_default()
}
