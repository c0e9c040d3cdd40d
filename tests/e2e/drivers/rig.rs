//! A switch with ports on any drivers that need no hardware, and a host behind each.

use swerve_lab::netns::{Host, Namespace, Scratch, Signal, Switch};
use swerve_lab::topology::{host_ip, host_mac};

use crate::frames::TRUNK;
use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    Tap,
    AfPacket,
    AfXdp,
    MemifServer,
    MemifClient,
    Vhost,
    VirtioUser,
}

impl Driver {
    pub const ALL: [Self; 7] = [
        Self::Tap,
        Self::AfPacket,
        Self::AfXdp,
        Self::MemifServer,
        Self::MemifClient,
        Self::Vhost,
        Self::VirtioUser,
    ];

    /// What another switch needs to be at the far end.
    fn counterpart(self) -> Option<Self> {
        match self {
            Self::MemifServer => Some(Self::MemifClient),
            Self::MemifClient => Some(Self::MemifServer),
            Self::Vhost => Some(Self::VirtioUser),
            Self::VirtioUser => Some(Self::Vhost),
            Self::Tap | Self::AfPacket | Self::AfXdp => None,
        }
    }

    /// A port that leads to this host. Sockets are files, which a killed server leaves behind.
    fn port(self, host: usize, sockets: &Scratch, mtu: u16) -> String {
        let path = sockets.path().join(host.to_string()).display().to_string();
        let memif = format!("net_memif{host},socket-abstract=no,socket={path}");
        let vdev = match self {
            Self::Tap => format!("net_tap{host},iface=eth{host}"),
            Self::AfPacket => format!("net_af_packet{host},iface=eth{host}"),
            Self::AfXdp => format!("net_af_xdp{host},iface=eth{host}"),
            Self::MemifServer => format!("{memif},role=server"),
            Self::MemifClient => format!("{memif},role=client"),
            Self::Vhost => format!("net_vhost{host},iface={path}"),
            Self::VirtioUser => format!("net_virtio_user{host},path={path}"),
        };
        port("driven", host, &format!("vdev = '{vdev}'"), mtu)
    }
}

fn port(kind: &str, host: usize, device: &str, mtu: u16) -> String {
    format!("[[port]]\nname = '{kind}{host}'\n{device}\nmtu = {mtu}\nrole = 'edge'\n{TRUNK}\n")
}

fn interface(host: usize, mtu: u16) -> String {
    port("plain", host, &format!("interface = 'eth{host}'"), mtu)
}

/// Host 0 is on an interface port, and each of the others behind one of the drivers.
pub struct Rig {
    pub switch: Switch,
    pub hosts: Vec<Host>,
    drivers: Vec<Driver>,
    /// The switches at the far ends, with the driver that faces each.
    peers: Vec<(Driver, Switch)>,
    outer_mtu: u16,
    _sockets: Scratch,
}

impl Rig {
    /// The drivers' ports have `mtu`, the interface port a little more, and all else `outer_mtu`.
    pub fn start(drivers: &[Driver], mtu: u16, outer_mtu: u16) -> Self {
        let (namespace, sockets) = (Namespace::quiet().unwrap(), Scratch::new().unwrap());
        let switch = |config: String| {
            Switch::new(SWERVE.as_ref(), namespace.clone(), &config.parse().unwrap()).unwrap()
        };
        let host = |index: usize| Host {
            name: format!("h{index}"),
            namespace: Namespace::quiet().unwrap(),
            mac: host_mac(index),
            ip: host_ip(index),
        };
        let hosts: Vec<_> = (0..=drivers.len()).map(host).collect();
        let cable = |index: usize| {
            let host = &hosts[index];
            (namespace.connect(&format!("eth{index}"), &host.namespace, "eth0", outer_mtu))
                .unwrap();
            configure(host, outer_mtu);
        };
        cable(0);
        let (mut config, mut peers) = (interface(0, outer_mtu.min(mtu + 4)), Vec::new());
        for (index, &driver) in (1..).zip(drivers) {
            config += &driver.port(index, &sockets, mtu);
            if driver != Driver::Tap {
                cable(index);
            }
            if let Some(far) = driver.counterpart() {
                let ports = interface(index, outer_mtu) + &far.port(index, &sockets, outer_mtu);
                peers.push((driver, switch(ports)));
            }
            if let Driver::AfPacket | Driver::AfXdp = driver {
                // These drivers finish no checksums.
                hosts[index]
                    .namespace
                    .run("ethtool -K eth0 tx off")
                    .unwrap();
            }
        }
        let rig = Self {
            switch: switch(config),
            hosts,
            drivers: drivers.to_vec(),
            peers,
            outer_mtu,
            _sockets: sockets,
        };
        rig.start_peers(|driver| driver != Driver::Vhost);
        restart(&rig.switch);
        rig.plug_in();
        rig
    }

    /// Attaches what does not outlive a run of the switch, and waits for every port to open.
    pub fn plug_in(&self) {
        self.start_peers(|driver| driver == Driver::Vhost);
        for (index, _) in (1..)
            .zip(&self.drivers)
            .filter(|(_, it)| **it == Driver::Tap)
        {
            let (host, path) = (&self.hosts[index], self.hosts[index].namespace.path());
            let hand_over = format!("ip link set dev eth{index} netns {path} name eth0");
            self.switch.namespace.run(&hand_over).unwrap();
            configure(host, self.outer_mtu);
        }
        for switch in self.switches() {
            for port in switch.rows("ports").unwrap() {
                wait_for_state(switch, port["name"].as_str().unwrap(), "edge");
            }
        }
    }

    pub fn wires(&self) -> Wires {
        Wires::on(self.hosts.iter().map(|host| host.tap().unwrap()).collect())
    }

    /// Every switch must close its ports and end in good order.
    pub fn stop(self) {
        for switch in self.switches() {
            switch.signal(Signal::TERM).unwrap();
            assert!(switch.wait().unwrap().success());
        }
    }

    fn switches(&self) -> impl Iterator<Item = &Switch> {
        std::iter::once(&self.switch).chain(self.peers.iter().map(|(_, peer)| peer))
    }

    fn start_peers(&self, is_due: impl Fn(Driver) -> bool) {
        let due = self.peers.iter().filter(|(driver, _)| is_due(*driver));
        due.for_each(|(_, peer)| restart(peer));
    }
}

fn configure(host: &Host, mtu: u16) {
    for line in [
        format!("ip link set dev eth0 address {} mtu {mtu} up", host.mac),
        format!("ip address add {}/16 dev eth0", host.ip),
    ] {
        host.namespace.run(&line).unwrap();
    }
}
