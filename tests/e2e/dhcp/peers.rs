//! Real servers and clients, which keep their files in a scratch directory.

use std::net::Ipv4Addr;

use swerve_lab::netns::{Host, Peer, Signal, output, wait_for};

pub struct Server(Peer);

impl Server {
    pub const POOL: &str = "--dhcp-range=10.0.1.1,10.0.1.200,255.255.0.0,10m";

    pub fn dnsmasq(host: &Host, options: &str) -> Self {
        Self(Peer::dnsmasq(host, options).unwrap())
    }

    /// dnsmasq grants no lease of less than two minutes, and BusyBox's server does.
    pub fn with_brief_leases(host: &Host, seconds: u32) -> Self {
        let config = format!(
            "interface eth0\nstart 10.0.1.1\nend 10.0.1.200\nlease_file leases\npidfile pid\nmin_lease 1\noption lease {seconds}\n"
        );
        let mut server = Peer::new(&host.namespace).unwrap();
        server.write("config", &config).unwrap();
        let command = server.command("busybox udhcpd -f -a 1 @/config");
        server.start(command).unwrap();
        Self(server)
    }

    pub fn log(&self) -> String {
        self.0.log()
    }

    pub fn signal(&mut self, signal: Signal) {
        self.0.signal(signal).unwrap();
    }
}

pub struct Client {
    peer: Peer,
    is_dhclient: bool,
}

impl Client {
    const DHCLIENT: &str = "dhclient -d --no-pid -sf @/script -cf @/config -lf @/state";

    pub fn udhcpc(host: &Host) -> Self {
        Self {
            peer: Peer::udhcpc(host).unwrap(),
            is_dhclient: false,
        }
    }

    pub fn dhclient(host: &Host) -> Self {
        let mut peer = Peer::for_dhcp_client(host).unwrap();
        let config = "initial-interval 1; backoff-cutoff 2; request subnet-mask, routers;";
        peer.write("config", config).unwrap();
        peer.write("state", "").unwrap();
        let command = peer.command(&format!("{} eth0", Self::DHCLIENT));
        peer.start(command).unwrap();
        Self {
            peer,
            is_dhclient: true,
        }
    }

    /// Waits until so many leases and renewals have been granted, and gives the last one's address.
    pub fn granted(&self, count: usize) -> Ipv4Addr {
        wait_for("a lease", || Ok(self.peer.leases().get(count - 1).copied())).unwrap()
    }

    /// Has udhcpc renew by unicast.
    pub fn renew(&mut self) {
        self.peer.signal(Signal::USR1).unwrap();
    }

    pub fn release(&mut self) {
        if self.is_dhclient {
            let is_written = || Ok(self.peer.read("state").contains('}').then_some(()));
            wait_for("dhclient to note its lease", is_written).unwrap();
            self.peer.kill();
            output(&mut self.peer.command(&format!("{} -r eth0", Self::DHCLIENT))).unwrap();
        } else {
            self.peer.signal(Signal::USR2).unwrap();
        }
    }
}
