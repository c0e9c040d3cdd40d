//! Programs that run beside the switches: controllers, DHCP servers and their clients.

use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::error::{Context, LabError, Result, wait_until};
use super::{Host, Namespace, Process, Scratch, Signal};

/// In place of the clients' own scripts, which would rewrite the machine's resolv.conf.
const LEASE_SCRIPT: &str = r#"#!/bin/sh
case "${reason:-$1}" in
bound | renew | BOUND | RENEW | REBIND)
    ip address replace "${ip:-$new_ip_address}/16" dev eth0
    [ -z "${router:-$new_routers}" ] || ip route replace default via "${router:-$new_routers}"
    echo "${ip:-$new_ip_address}" >>"${0%/*}/leases"
    ;;
esac
"#;

/// A program with a directory and a log of its own. It runs until this is dropped.
pub struct Peer {
    process: Option<Process>,
    pub namespace: Namespace,
    directory: Scratch,
}

impl Peer {
    /// Nothing runs yet.
    pub fn new(namespace: &Namespace) -> Result<Self> {
        Ok(Self {
            process: None,
            namespace: namespace.clone(),
            directory: Scratch::new()?,
        })
    }

    /// A DHCP server. `options` must give its range.
    pub fn dnsmasq(host: &Host, options: &str) -> Result<Self> {
        let mut server = Self::new(&host.namespace)?;
        server.start(server.command(&format!(
            "dnsmasq --no-daemon --conf-file=/dev/null --port=0 --no-ping --dhcp-authoritative \
             --dhcp-leasefile=@/leases {options}"
        )))?;
        wait_until("dnsmasq to start", || {
            server.check_running("dnsmasq")?;
            Ok(server.log().contains("IP range"))
        })?;
        Ok(server)
    }

    /// Takes the host's address away, and makes the `@/script` that a DHCP client is to run.
    pub fn for_dhcp_client(host: &Host) -> Result<Self> {
        host.namespace.run("ip address flush dev eth0")?;
        let client = Self::new(&host.namespace)?;
        client.write("script", LEASE_SCRIPT)?;
        Ok(client)
    }

    pub fn udhcpc(host: &Host) -> Result<Self> {
        let mut client = Self::for_dhcp_client(host)?;
        client.start(client.command("busybox udhcpc -f -i eth0 -s @/script -T 1 -t 600"))?;
        Ok(client)
    }

    /// The address of each lease and renewal that a DHCP client has been granted.
    pub fn leases(&self) -> Vec<Ipv4Addr> {
        let noted = self.read("leases");
        noted.lines().flat_map(str::parse).collect()
    }

    /// Starts `swerve controller`, with the socket `@/socket`.
    pub fn start_controller(&mut self, program: &Path, options: &str) -> Result<()> {
        let mut command = self.namespace.command(program);
        command.args(["controller", "--socket", "socket"]);
        command.args(options.split_whitespace());
        self.start(command)
    }

    /// A line of words, in which `@` stands for the directory.
    pub fn command(&self, line: &str) -> Command {
        let directory = self.directory.path().to_string_lossy();
        let mut words = line
            .split_whitespace()
            .map(|word| word.replace('@', &directory));
        let mut command = self.namespace.command(words.next().unwrap_or_default());
        command.args(words).current_dir(self.directory.path());
        command
    }

    /// Runs a command in the directory, after killing any that is running.
    pub fn start(&mut self, mut command: Command) -> Result<()> {
        self.kill();
        command.current_dir(self.directory.path());
        self.process = Some(Process::spawn_logged(command, &self.file("log"))?);
        Ok(())
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        (self.process.as_mut()).map_or(Ok(()), |process| process.signal(signal))
    }

    /// Fails if the program has ended without being killed.
    pub fn check_running(&mut self, name: &str) -> Result<()> {
        match self.process.as_mut().map_or(Ok(None), Process::status)? {
            None => Ok(()),
            Some(status) => Err(LabError::ended(name, status, &self.log())),
        }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Makes a file that can also be run.
    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        fs::write(self.file(name), text)
            .and_then(|()| File::open(self.file(name)))
            .and_then(|file| file.set_permissions(fs::Permissions::from_mode(0o700)))
            .cannot(format_args!("write {name}"))
    }

    /// Empty if there is no such file.
    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.file(name)).unwrap_or_default()).into_owned()
    }

    /// What every run so far has printed.
    pub fn log(&self) -> String {
        self.read("log")
    }
}

impl Drop for Peer {
    /// A failed test shows what its peers had to say.
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- log of a peer\n{}", self.log());
        }
    }
}
