//! What a service manager hears from a switch.

use std::fs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use swerve_lab::netns::{PATIENCE, Process, Scratch, Signal, Switch, wait_until};

use crate::support::*;

const PORT: &str = "[[port]]\ninterface = 'eth0'";

/// Stands in for systemd.
struct Manager {
    socket: UnixDatagram,
    switch: Switch,
    process: Process,
    directory: Scratch,
}

impl Manager {
    fn start(config: &str, is_abstract: bool) -> Self {
        let (switch, directory) = (lone_switch(config), Scratch::new().unwrap());
        let path = directory.path().join("notify").display().to_string();
        let (address, name) = match is_abstract {
            true => (SocketAddr::from_abstract_name(&path), format!("@{path}")),
            false => (SocketAddr::from_pathname(&path), path),
        };
        let bind = || UnixDatagram::bind_addr(&address?);
        let socket = switch.namespace.enter(bind).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut command = switch.command();
        command
            .args(["run", "--config"])
            .arg(switch.config_file())
            .envs([("NOTIFY_SOCKET", &*name), ("WATCHDOG_USEC", "200000")])
            .env_remove("WATCHDOG_PID")
            .stderr(fs::File::create(directory.path().join("log")).unwrap());
        Self {
            socket,
            switch,
            process: Process::spawn(command).unwrap(),
            directory,
        }
    }

    fn next(&self) -> String {
        let mut message = [0; 64];
        let length = self.socket.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    }

    /// Empties the socket, and says how many messages it held.
    fn drain(&self) -> usize {
        self.socket.set_nonblocking(true).unwrap();
        let count = std::iter::from_fn(|| self.socket.recv(&mut [0; 64]).ok()).count();
        self.socket.set_nonblocking(false).unwrap();
        count
    }

    fn wait_for_stalls(&self, more: usize) {
        let log = || fs::read_to_string(self.directory.path().join("log")).unwrap();
        let count = || log().matches("a worker has not run").count();
        let wanted = count() + more;
        wait_until("the stall to be noticed", || Ok(count() >= wanted)).unwrap();
    }

    /// Holds one thread, as a debugger does, until the result is dropped.
    fn freeze(&self, name: &str) -> Process {
        let tasks = format!("/proc/{}/task", self.process.id());
        let read = |task: &str, file| fs::read_to_string(format!("{tasks}/{task}/{file}"));
        let is_named = |task: &String| read(task, "comm").is_ok_and(|comm| comm.trim() == name);
        let task = listing(tasks.as_ref()).into_iter().find(is_named).unwrap();
        let mut command = self.switch.namespace.command("strace");
        command.args(["-qq", "-o/dev/null", "-einject=all:delay_exit=600s"]);
        command.args(["-p", &task]);
        let tracer = Process::spawn(command).unwrap();
        let is_held = || read(&task, "stat").unwrap().contains(") t ");
        wait_until("the thread to be held", || Ok(is_held())).unwrap();
        tracer
    }
}

#[test]
fn a_switch_says_when_it_is_ready_alive_and_stopping() {
    for is_abstract in [false, true] {
        let mut manager = Manager::start(PORT, is_abstract);
        assert_eq!(manager.next(), "READY=1");
        assert_eq!(manager.switch.rows("ports").unwrap().len(), 1);
        // Its worker sleeps meanwhile, which is no stall.
        for _ in 0..5 {
            assert_eq!(manager.next(), "WATCHDOG=1");
        }
        manager.drain();
        manager.process.signal(Signal::TERM).unwrap();
        while manager.next() != "STOPPING=1" {}
        assert!(manager.process.wait().unwrap().success());
    }
}

#[test]
fn a_switch_that_cannot_start_is_never_ready() {
    let mut manager = Manager::start("[[port]]\ninterface = 'absent0'", false);
    assert_eq!(manager.process.wait().unwrap().code(), Some(1));
    assert_eq!(manager.drain(), 0);
}

#[test]
fn the_watchdog_starves_while_a_worker_is_stuck() {
    let manager = Manager::start(PORT, false);
    assert_eq!(manager.next(), "READY=1");
    wait_until("the worker", || Ok(manager.drain() > 0)).unwrap();
    manager.next();
    let tracer = manager.freeze("worker-0");
    manager.wait_for_stalls(3);
    manager.drain();
    manager.wait_for_stalls(8);
    assert_eq!(manager.drain(), 0);
    drop(tracer);
    assert_eq!(manager.next(), "WATCHDOG=1");
}
