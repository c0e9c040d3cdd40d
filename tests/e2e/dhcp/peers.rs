//! Real servers and clients, which keep their files in a scratch directory.

use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use swerve_lab::netns::{Host, Process, Scratch, Signal, output, wait_for};

/// In place of the clients' own scripts, which would rewrite the machine's resolv.conf.
const SCRIPT: &str = r#"#!/bin/sh
case "${reason:-$1}" in
bound | renew | BOUND | RENEW | REBIND)
    ip address replace "${ip:-$new_ip_address}/16" dev eth0
    [ -z "${router:-$new_routers}" ] || ip route replace default via "${router:-$new_routers}"
    echo "${ip:-$new_ip_address}" >>"${0%/*}/leases"
    ;;
esac
"#;

/// A program that shows its log if the test fails.
struct Peer {
    process: Option<Process>,
    directory: Scratch,
}

impl Peer {
    fn start(host: &Host, files: &[(&str, &str)], line: &str) -> Self {
        let mut peer = Self {
            process: None,
            directory: Scratch::new().unwrap(),
        };
        for (name, text) in files {
            let path = peer.directory.path().join(name);
            fs::write(&path, text).unwrap();
            fs::set_permissions(path, fs::Permissions::from_mode(0o700)).unwrap();
        }
        let (mut command, log) = (peer.command(host, line), peer.directory.path().join("log"));
        let log = File::create(log).unwrap();
        command.stdout(log.try_clone().unwrap()).stderr(log);
        peer.process = Some(Process::spawn(command).unwrap());
        peer
    }

    /// `@` stands for the directory.
    fn command(&self, host: &Host, line: &str) -> Command {
        let directory = self.directory.path().to_str().unwrap();
        let mut words = line.split(' ').map(|word| word.replace('@', directory));
        let mut command = host.namespace.command(words.next().unwrap());
        command.args(words).current_dir(directory);
        command
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.directory.path().join(name)).unwrap_or_default()
    }

    fn signal(&mut self, signal: Signal) {
        self.process.as_mut().unwrap().signal(signal).unwrap();
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- log of a DHCP peer\n{}", self.read("log"));
        }
    }
}

pub struct Server(Peer);

impl Server {
    pub const POOL: &str = "--dhcp-range=10.0.1.1,10.0.1.200,255.255.0.0,10m";

    pub fn dnsmasq(host: &Host, options: &str) -> Self {
        let line =
            "dnsmasq --no-daemon --conf-file=/dev/null --port=0 --no-ping --dhcp-authoritative";
        let server = Self(Peer::start(
            host,
            &[],
            &format!("{line} --dhcp-leasefile=@/leases {options}"),
        ));
        wait_for("dnsmasq to start", || {
            Ok(server.log().contains("IP range").then_some(()))
        })
        .unwrap();
        server
    }

    /// dnsmasq grants no lease of less than two minutes, and BusyBox's server does.
    pub fn with_brief_leases(host: &Host, seconds: u32) -> Self {
        let config = format!(
            "interface eth0\nstart 10.0.1.1\nend 10.0.1.200\nlease_file leases\npidfile pid\nmin_lease 1\noption lease {seconds}\n"
        );
        Self(Peer::start(
            host,
            &[("config", &config)],
            "busybox udhcpd -f -a 1 @/config",
        ))
    }

    pub fn log(&self) -> String {
        self.0.read("log")
    }

    pub fn signal(&mut self, signal: Signal) {
        self.0.signal(signal);
    }
}

pub struct Client<'a> {
    peer: Peer,
    host: &'a Host,
    is_dhclient: bool,
}

impl<'a> Client<'a> {
    const DHCLIENT: &'static str = "dhclient -d --no-pid -sf @/script -cf @/config -lf @/state";

    pub fn udhcpc(host: &'a Host) -> Self {
        Self::start(
            host,
            false,
            "busybox udhcpc -f -i eth0 -s @/script -T 1 -t 600",
        )
    }

    pub fn dhclient(host: &'a Host) -> Self {
        Self::start(host, true, &format!("{} eth0", Self::DHCLIENT))
    }

    fn start(host: &'a Host, is_dhclient: bool, line: &str) -> Self {
        host.namespace.run("ip address flush dev eth0").unwrap();
        let config = "initial-interval 1; backoff-cutoff 2; request subnet-mask, routers;";
        let peer = Peer::start(
            host,
            &[("script", SCRIPT), ("config", config), ("state", "")],
            line,
        );
        Self {
            peer,
            host,
            is_dhclient,
        }
    }

    /// Waits until so many leases and renewals have been granted, and gives the last one's address.
    pub fn granted(&self, count: usize) -> Ipv4Addr {
        let nth = || {
            Ok(self
                .peer
                .read("leases")
                .lines()
                .nth(count - 1)
                .and_then(|it| it.parse().ok()))
        };
        wait_for("a lease", nth).unwrap()
    }

    /// Has udhcpc renew by unicast.
    pub fn renew(&mut self) {
        self.peer.signal(Signal::USR1);
    }

    pub fn release(&mut self) {
        if self.is_dhclient {
            let is_written = || Ok(self.peer.read("state").contains('}').then_some(()));
            wait_for("dhclient to note its lease", is_written).unwrap();
            self.peer.process = None;
            output(
                &mut self
                    .peer
                    .command(self.host, &format!("{} -r eth0", Self::DHCLIENT)),
            )
            .unwrap();
        } else {
            self.peer.signal(Signal::USR2);
        }
    }
}
