//! Child processes that cannot outlive the benchmark, and the directory that holds their files.
#![allow(unsafe_code)]

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process, set_parent_process_death_signal};
use rustix::thread::{UnshareFlags, sched_setaffinity, unshare_unsafe};
use swerve_lab::netns;

use crate::error::{Attempt, Error, Result, read_text};
use crate::interrupt;

/// How long a program may take to start or to do a job.
pub const PATIENCE: Duration = Duration::from_secs(60);
/// How long a program has between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(5);

/// Between them, these say where Open vSwitch keeps every file.
pub const OVS_DIRECTORIES: [&str; 4] = ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"];

/// The lab's private directory, with the cores that its programs start on.
pub struct Scratch {
    directory: netns::Scratch,
    cores: Vec<usize>,
}

impl Scratch {
    /// Programs started from it run on `cores`, unless they pin themselves.
    pub fn new(cores: &[usize]) -> Result<Self> {
        Ok(Self {
            directory: netns::Scratch::new().attempting("prepare the benchmark")?,
            cores: cores.to_vec(),
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// A command that keeps DPDK's and Open vSwitch's files here, and dies if we are killed.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        self.adopt(Command::new(program))
    }

    /// The same, in a network namespace.
    pub fn command_in(&self, namespace: &netns::Namespace, program: &Path) -> Command {
        self.adopt(namespace.command(program))
    }

    fn adopt(&self, mut command: Command) -> Command {
        for variable in OVS_DIRECTORIES.into_iter().chain(["RUNTIME_DIRECTORY"]) {
            command.env(variable, self.directory.path());
        }
        // In a group of its own, the terminal's Ctrl-C leaves it for us to stop in good order.
        command.process_group(0);
        // SAFETY: between fork and exec, the closure makes one system call.
        unsafe { command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?)) };
        confine(&mut command, &self.cores);
        command
    }

    /// Starts a command, with its output in a log named after it.
    pub fn spawn(&self, name: &'static str, command: &mut Command) -> Result<Process> {
        self.spawn_to(name, command, None)
    }

    /// Standard output goes to the log too, unless it has a file of its `own`.
    fn spawn_to(
        &self,
        name: &'static str,
        command: &mut Command,
        own: Option<File>,
    ) -> Result<Process> {
        let log = self.path(&format!("{name}.log"));
        let start = || {
            let output = File::create(&log)?;
            // testpmd ends when its input does, so each program gets a pipe that stays open.
            command.stdin(Stdio::piped());
            command.stdout(own.map_or_else(|| output.try_clone(), Ok)?);
            command.stderr(output).spawn()
        };
        let child = start().attempting(format_args!("start {name}"))?;
        Ok(Process { name, child, log })
    }

    /// Runs a command to its end, and gives its output.
    pub fn run(&self, name: &'static str, command: &mut Command) -> Result<String> {
        self.spawn(name, command)?.finish()
    }

    /// Runs a command to its end, and gives what it printed, without its messages.
    pub fn standard_output(
        &self,
        name: &'static str,
        command: &mut Command,
        patience: Duration,
    ) -> Result<String> {
        let path = self.path(&format!("{name}.out"));
        let file = File::create(&path).attempting(format_args!("start {name}"))?;
        self.spawn_to(name, command, Some(file))?
            .finish_within(patience)?;
        read_text(path)
    }
}

/// Starts a command on `cores`, rather than on the one core that the generator is pinned to.
pub fn confine(command: &mut Command, cores: &[usize]) {
    let cores = crate::machine::core_set(cores);
    // SAFETY: between fork and exec, the closure makes one system call.
    unsafe { command.pre_exec(move || Ok(sched_setaffinity(None, &cores)?)) };
}

/// Gives a command a network namespace of its own, whose interfaces vanish with it.
pub fn isolate_network(command: &mut Command) -> &mut Command {
    // SAFETY: between fork and exec, the closure makes one system call, which unshares no files.
    unsafe { command.pre_exec(|| Ok(unshare_unsafe(UnshareFlags::NEWNET)?)) }
}

/// Where a program is, looking in the system's directories as well as the user's path.
pub fn locate(program: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let directories = std::env::split_paths(&path).chain([PathBuf::from("/usr/sbin")]);
    let mut candidates = directories.map(|directory| directory.join(program));
    candidates.find(|candidate| Path::is_file(candidate))
}

/// A running program, stopped when dropped.
pub struct Process {
    name: &'static str,
    child: Child,
    log: PathBuf,
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Ends it as a crash would.
    pub fn kill(mut self) {
        let _ = self.child.kill();
    }

    pub fn ended(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// An error if the program has ended.
    pub fn check_alive(&mut self) -> Result<()> {
        match self.ended() {
            Some(status) => Err(self.failure(format!("ended early ({status})"))),
            None => Ok(()),
        }
    }

    /// Repeats `attempt` until it succeeds, for as long as the program lives and patience lasts.
    pub fn wait_until<T, E: ToString>(
        &mut self,
        goal: &str,
        mut attempt: impl FnMut() -> Result<T, E>,
    ) -> Result<T> {
        let mut obstacle = String::new();
        let reached = interrupt::poll(PATIENCE, || {
            self.check_alive()?;
            Ok(attempt().map_err(|error| obstacle = error.to_string()).ok())
        });
        reached?.ok_or_else(|| self.failure(format!("did not {goal} ({obstacle})")))
    }

    /// Waits for the program to succeed, and gives its output.
    pub fn finish(self) -> Result<String> {
        self.finish_within(PATIENCE)
    }

    fn finish_within(mut self, patience: Duration) -> Result<String> {
        match interrupt::poll(patience, || Ok(self.ended()))? {
            Some(status) if status.success() => Ok(self.output()),
            Some(status) => Err(self.failure(format!("failed ({status})"))),
            None => Err(self.failure("did not finish".into())),
        }
    }

    fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    fn failure(&self, what: String) -> Error {
        let output = self.output();
        let lines: Vec<_> = output.lines().collect();
        Error::Program {
            program: self.name.into(),
            what,
            output: lines[lines.len().saturating_sub(12)..].join("\n"),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.ended().is_none() {
            let _ = kill_process(Pid::from_child(&self.child), Signal::TERM);
        }
        let start = Instant::now();
        while self.ended().is_none() && start.elapsed() < GRACE {
            std::thread::sleep(Duration::from_millis(2));
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
