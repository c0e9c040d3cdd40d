//! Processes and directories that end with their owner, however it ends.

use std::fs::File;
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc;

use rustix::process::{Pid, Signal, kill_process};

use super::error::{Context, LabError, Result, wait_for};

/// A running command from [`super::Namespace::command`], killed when this is dropped.
pub struct Process {
    child: Child,
    /// The kernel kills the child when the thread that spawned it ends, and that waits on this.
    _keeper: mpsc::Sender<()>,
}

impl Process {
    pub fn spawn(mut command: Command) -> Result<Self> {
        let (keeper, released) = mpsc::channel();
        let (tell, told) = mpsc::channel();
        std::thread::spawn(move || {
            // In a group of its own, Ctrl-C reaches it only by way of its owner's end.
            let child = command.process_group(0).spawn();
            if tell
                .send(child.map_err(|error| not_started(&command, &error)))
                .is_ok()
            {
                drop(command);
                released.iter().for_each(|()| {});
            }
        });
        Ok(Self {
            child: told.recv().cannot("start a process")??,
            _keeper: keeper,
        })
    }

    /// Appends what the command prints to `log`.
    pub(super) fn spawn_logged(mut command: Command, log: &Path) -> Result<Self> {
        let open = || File::options().create(true).append(true).open(log);
        command.stdout(open().cannot("open a log")?);
        command.stderr(open().cannot("open a log")?);
        Self::spawn(command)
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Does nothing to a process that has ended.
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        match self.status()? {
            None => kill_process(Pid::from_child(&self.child), signal).cannot("signal a process"),
            Some(_) => Ok(()),
        }
    }

    /// How it ended, if it has.
    pub fn status(&mut self) -> Result<Option<ExitStatus>> {
        self.child.try_wait().cannot("wait for a process")
    }

    pub fn wait(&mut self) -> Result<ExitStatus> {
        wait_for("a process to end", || self.status())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A private temporary directory. A small process removes it once its owner has let go or died.
pub struct Scratch {
    path: PathBuf,
    janitor: Child,
}

impl Scratch {
    pub fn new() -> Result<Self> {
        let directory = tempfile::Builder::new()
            .prefix("swerve-lab-")
            .tempdir()
            .map_err(|error| {
                LabError(format!(
                    "cannot make a directory: {error}; set TMPDIR to a writable one"
                ))
            })?;
        let janitor = Command::new("/bin/sh")
            .args([
                "-c",
                r#"trap '' HUP INT TERM; read -r _; rm -rf -- "$SCRATCH""#,
            ])
            .env("SCRATCH", directory.path())
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .cannot("start /bin/sh")?;
        Ok(Self {
            path: directory.keep(),
            janitor,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // Waiting closes the janitor's input first.
        let _ = self.janitor.wait();
    }
}

/// Runs a command to its end, and returns what it printed if it succeeds.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command
        .output()
        .map_err(|error| not_started(command, &error))?;
    let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    if output.status.success() {
        return Ok(out.into_owned());
    }
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    let line: Vec<_> = words.map(|word| word.to_string_lossy()).collect();
    Err(LabError(format!(
        "`{}` failed ({}): {}",
        line.join(" "),
        output.status,
        format!("{out}{err}").trim()
    )))
}

fn not_started(command: &Command, error: &io::Error) -> LabError {
    let program = command.get_program().to_string_lossy();
    let remedy = match (error.kind(), &*program) {
        (io::ErrorKind::NotFound, "ip" | "tc") => "; install iproute2",
        (io::ErrorKind::NotFound, "ping") => "; install iputils-ping",
        (io::ErrorKind::NotFound, "dnsmasq") => "; install dnsmasq-base",
        (io::ErrorKind::NotFound, _) => "; install it",
        _ => "",
    };
    LabError(format!("cannot run {program}: {error}{remedy}"))
}

/// A thread's value. Its panic carries on in the caller.
pub(crate) fn joined<T>(outcome: std::thread::Result<T>) -> T {
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
