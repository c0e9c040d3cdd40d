//! Network namespaces without names: each lasts while a descriptor, socket or process holds it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::process::{Command, Stdio};
use std::sync::Arc;

use rustix::process::{getegid, geteuid};
use rustix::thread::{CapabilitySet, LinkNameSpaceType, capabilities, move_into_link_name_space};

use super::error::{Context, LabError, Result};
use super::{process, sys};

const NEEDS_ROOT: &str = "run it as root, with sudo, or in a container with --privileged";

/// Clones share the namespace.
#[derive(Clone)]
pub struct Namespace(Arc<OwnedFd>);

impl Namespace {
    /// A namespace with only loopback, and everything at the kernel's defaults.
    pub fn new() -> Result<Self> {
        let file = on_own_thread(|| {
            sys::unshare_network()?;
            File::open("/proc/thread-self/ns/net")
        })
        .map_err(|error| {
            LabError(format!(
                "cannot make a network namespace: {error}; {NEEDS_ROOT}"
            ))
        })?;
        let namespace = Self(Arc::new(file.into()));
        namespace.run("ip link set dev lo up")?;
        Ok(namespace)
    }

    /// A namespace without IPv6, whose kernel therefore sends nothing of its own accord.
    pub fn quiet() -> Result<Self> {
        let namespace = Self::new()?;
        let disable = || match fs::write("/proc/sys/net/ipv6/conf/all/disable_ipv6", "1") {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        };
        namespace.enter(disable)?;
        Ok(namespace)
    }

    /// The namespace that a process is in.
    pub fn of_process(id: u32) -> Result<Self> {
        let file = File::open(format!("/proc/{id}/ns/net")).cannot("open a process's namespace")?;
        Ok(Self(Arc::new(file.into())))
    }

    /// Runs `work` inside. Sockets that it makes stay inside, whichever thread uses them.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> io::Result<T> + Send) -> Result<T> {
        on_own_thread(|| {
            move_into_link_name_space(self.0.as_fd(), Some(LinkNameSpaceType::Network))?;
            work()
        })
        .cannot("work in a network namespace")
    }

    /// A command that will run inside, and be killed when the thread that spawns it ends.
    /// [`super::Process`] keeps one for longer.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut path = std::env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
        path.push(":/usr/sbin:/sbin");
        let mut command = Command::new(program);
        command
            .env("PATH", path)
            .env("LC_ALL", "C")
            .stdin(Stdio::null());
        sys::confine(&mut command, self.0.clone());
        command
    }

    /// Runs a line of words, with no shell, and returns its output if it succeeds.
    pub fn run(&self, line: &str) -> Result<String> {
        let mut words = line.split_whitespace();
        process::output(self.command(words.next().unwrap_or_default()).args(words))
    }

    /// Joins `interface` here to `far_interface` in `far` by a veth pair, with both ends up.
    pub fn connect(
        &self,
        interface: &str,
        far: &Self,
        far_interface: &str,
        mtu: u16,
    ) -> Result<()> {
        self.add_veth(interface, far, far_interface, mtu)?;
        far.set_link(far_interface, true)
    }

    /// As [`Self::connect`], but leaves the far end down.
    pub(super) fn add_veth(
        &self,
        interface: &str,
        far: &Self,
        far_interface: &str,
        mtu: u16,
    ) -> Result<()> {
        self.run(&format!(
            "ip link add name {interface} mtu {mtu} up type veth peer name {far_interface} mtu {mtu} netns {}",
            far.path()
        ))
        .map(drop)
    }

    /// Sets an interface up or down. The far end of a veth pair sees that as its carrier.
    pub fn set_link(&self, interface: &str, up: bool) -> Result<()> {
        let state = if up { "up" } else { "down" };
        self.run(&format!("ip link set dev {interface} {state}"))
            .map(drop)
    }

    /// How other processes can name the namespace, as in `nsenter --net=PATH`.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd())
    }
}

/// Lets a process without privileges make namespaces, by making it root of a user namespace of
/// its own. Call it before starting any thread.
pub fn gain_privileges() -> Result<()> {
    let needed = CapabilitySet::SYS_ADMIN | CapabilitySet::NET_ADMIN | CapabilitySet::NET_RAW;
    if geteuid().is_root() && capabilities(None).is_ok_and(|sets| sets.effective.contains(needed)) {
        return Ok(());
    }
    let (user, group) = (geteuid().as_raw(), getegid().as_raw());
    sys::unshare_user()
        .and_then(|()| fs::write("/proc/self/setgroups", "deny"))
        .and_then(|()| fs::write("/proc/self/uid_map", format!("0 {user} 1")))
        .and_then(|()| fs::write("/proc/self/gid_map", format!("0 {group} 1")))
        .map_err(|error| {
            LabError(format!(
                "this user may not make namespaces: {error}; {NEEDS_ROOT}"
            ))
        })
}

fn on_own_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| process::joined(scope.spawn(work).join()))
}
