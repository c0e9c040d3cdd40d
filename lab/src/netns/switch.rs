//! One `swerve run` in a namespace, with its own configuration, socket and log.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::process::Signal;
use serde_json::Value;
use swerve_control::management::{self, Request};
use swerve_dataplane::MacAddress;
use toml::Table;

use super::error::{Context, LabError, Result, wait_for};
use super::{Namespace, Process, Scratch, output};
use crate::topology::overlay;

pub struct Switch {
    pub name: String,
    pub namespace: Namespace,
    program: PathBuf,
    process: Mutex<Option<Process>>,
    /// After `process`, so that it is removed once the switch is dead.
    directory: Scratch,
}

impl Switch {
    /// A switch that is not yet running. Unless `config` says otherwise it takes no hugepages and
    /// has a small table, so that many fit on one machine.
    pub fn new(program: &Path, namespace: Namespace, config: &Table) -> Result<Self> {
        let name = config.get("name").and_then(|name| name.as_str());
        let switch = Self {
            name: name.unwrap_or("the switch").to_owned(),
            namespace,
            program: program.to_owned(),
            process: Mutex::new(None),
            directory: Scratch::new()?,
        };
        let [socket, state] =
            [switch.socket(), switch.file("state")].map(|path| path.display().to_string());
        let mut whole = toml::toml! {
            socket = socket
            state_dir = state
            dpdk.hugepages = "off"
            mac.capacity = 65536
        };
        overlay(&mut whole, config);
        fs::write(switch.config_file(), whole.to_string()).cannot("write a configuration")?;
        Ok(switch)
    }

    pub fn config_file(&self) -> PathBuf {
        self.file("swerve.toml")
    }

    pub fn socket(&self) -> PathBuf {
        self.file("socket")
    }

    /// What every run so far has printed.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.file("log")).unwrap_or_default()).into_owned()
    }

    /// The binary, in the switch's namespace, with no arguments yet.
    pub fn command(&self) -> Command {
        let mut command = self.namespace.command(&self.program);
        // DPDK would otherwise make a directory under /var/run.
        command
            .env("RUNTIME_DIRECTORY", self.directory.path())
            .env_remove("SWERVE_SOCKET");
        command
    }

    /// Starts the switch without waiting for it, after killing it if it is running.
    pub fn start(&self) -> Result<()> {
        let mut process = self.process();
        *process = None;
        let mut command = self.command();
        command.args(["run", "--config"]).arg(self.config_file());
        *process = Some(Process::spawn_logged(command, &self.file("log"))?);
        Ok(())
    }

    /// Waits until the switch answers. If it ends instead, the error holds its log.
    pub fn wait_until_up(&self) -> Result<()> {
        wait_for(&format!("{} to start", self.name), || {
            self.check_running()
                .map(|()| self.show("ports").ok().map(drop))
        })
    }

    pub fn check_running(&self) -> Result<()> {
        match self.with_process(Process::status)? {
            None => Ok(()),
            Some(status) => Err(LabError::ended(&self.name, status, &self.log())),
        }
    }

    pub fn id(&self) -> Result<u32> {
        self.with_process(|process| Ok(process.id()))
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        self.with_process(|process| process.signal(signal))
    }

    /// Waits for the switch to end.
    pub fn wait(&self) -> Result<ExitStatus> {
        self.with_process(Process::wait)
    }

    /// Runs `swerve` with these words against this switch, and returns what it prints.
    pub fn ask(&self, words: &str) -> Result<String> {
        output(
            self.command()
                .arg("--socket")
                .arg(self.socket())
                .args(words.split_whitespace()),
        )
    }

    /// Asks by the management socket, which is much cheaper than running a command.
    pub fn request(&self, request: &Request) -> Result<Value> {
        let what = format!("ask {}", self.name);
        let reply = management::ask(&self.socket(), request).cannot(&what)?;
        let is_list = reply.is_list();
        let items = reply.map(|line| serde_json::from_str(&line.cannot(&what)?).cannot(&what));
        let mut items = items.collect::<Result<Vec<Value>>>()?;
        Ok(match is_list {
            true => items.into(),
            false => items.pop().unwrap_or_default(),
        })
    }

    /// `swerve show WHAT --json`.
    pub fn show(&self, what: &str) -> Result<Value> {
        serde_json::from_str(&self.ask(&format!("show {what} --json"))?)
            .cannot(format_args!("read `show {what}`"))
    }

    /// The rows of a `show` whose answer is a list.
    pub fn rows(&self, what: &str) -> Result<Vec<Value>> {
        serde_json::from_value(self.show(what)?)
            .cannot(format_args!("read `show {what}` as a list"))
    }

    /// A port's state, as `show ports` has it.
    pub fn state_of(&self, port: &str) -> Result<String> {
        let rows = self.rows("ports")?;
        let state = rows
            .iter()
            .find(|row| row["name"] == port)
            .and_then(|row| row["state"].as_str());
        state
            .map(str::to_owned)
            .ok_or_else(|| LabError(format!("{} has no port {port:?}", self.name)))
    }

    /// The port of each entry for `address`: one for each VLAN that it is known in.
    pub fn ports_of(&self, address: MacAddress) -> Result<Vec<String>> {
        let entries = self.rows(&format!("mac {address}"))?;
        Ok(entries
            .iter()
            .filter_map(|entry| Some(entry["port"].as_str()?.to_owned()))
            .collect())
    }

    fn file(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    fn process(&self) -> MutexGuard<'_, Option<Process>> {
        self.process.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with_process<T>(&self, work: impl FnOnce(&mut Process) -> Result<T>) -> Result<T> {
        let missing = || LabError(format!("{} has not been started", self.name));
        work(self.process().as_mut().ok_or_else(missing)?)
    }
}

impl Drop for Switch {
    /// A failed test shows what its switches had to say.
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- log of {}\n{}", self.name, self.log());
        }
    }
}
