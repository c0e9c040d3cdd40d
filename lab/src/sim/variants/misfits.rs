//! Links whose ends disagree, and rings whose ports reorder frames.

use swerve_dataplane::Vlan;
use toml::{Table, toml};

use crate::sim::random::{Maker, flow, millis};
use crate::topology::{Action, Destination, Fault, Flow, Topology};

impl Maker {
    pub(super) fn native_vlan_mismatch(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(500));
        for (switch, vlan) in [(0, 1), (1, 10), (size - 1, 1), (size - 1, 10)] {
            let host = topology.add_host(switch);
            topology.hosts[host].vlan = Vlan::new(vlan);
            topology.flows.push(flow(host, Destination::Broadcast, 10));
        }
        set_first_port(
            &mut topology,
            1,
            toml! { trunk_vlans = [1] native_vlan = 10 },
        );
        topology
    }

    /// The short way takes no jumbo frames at one end, and the long way does.
    pub(super) fn mtu_mismatch(&mut self) -> Topology {
        let (mut topology, _) = self.small_ring(millis(500));
        let [a, b] = [0, 1].map(|switch| topology.add_host(switch));
        for (plan, switch) in topology.plans().into_iter().zip(&mut topology.switches) {
            let ports = plan.ports.into_iter();
            (switch.ports).extend(ports.map(|port| (port.name, toml! { mtu = 9000 })));
        }
        set_first_port(&mut topology, 1, toml! { mtu = 1500 });
        topology.flows.push(flow(a, Destination::Host(b), 50));
        self.conditions.padding = 4000;
        topology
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

/// The switch's end of the first link.
fn set_first_port(topology: &mut Topology, switch: usize, keys: Table) {
    let name = topology.port_on(switch, 0).unwrap_or_default();
    topology.switches[switch].ports.insert(name, keys);
}
