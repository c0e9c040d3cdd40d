//! VPP with one worker, and its memif ports in one bridge domain.
//!
//! It loads no plugin but memif's, so it never looks at a NIC. Its sockets and shared memory have
//! names of their own, so it never meets the system's VPP.

use std::path::{Path, PathBuf};

use rustix::fs::{Access, access};

use super::{MEMIF_SOCKET, swerve};
use crate::error::{Attempt, Error, Result};
use crate::machine::{self, Cores};
use crate::plan::Plan;
use crate::process::{Process, Scratch};
use crate::traffic::Traffic;

/// VPP's default, which holds the table for ten million hosts.
const HEAP_MEGABYTES: u64 = 1024;
/// Enough for its default pool, on each of a few NUMA nodes.
const BUFFER_MEGABYTES: u64 = 128;
const ADDRESSES_PER_BUCKET: usize = 4;
const REMEDY: &str = "give --vpp the path of VPP's binary, such as /usr/bin/vpp";

/// Its full path, if it can be run. It is not asked for its version: earlier releases take any
/// argument for their configuration.
pub fn binary(file: &Path) -> Result<PathBuf> {
    let refusal = |cause: &str| Error::setup(format!("{file:?} cannot be run: {cause}"), REMEDY);
    let path = (file.canonicalize()).map_err(|cause| refusal(&cause.to_string()))?;
    match path.is_file() && access(&path, Access::EXEC_OK).is_ok() {
        true => Ok(path),
        false => Err(refusal("it is not a program")),
    }
}

fn program(plan: &Plan) -> Result<&Path> {
    (plan.vpp.as_deref()).ok_or_else(|| Error::setup("vpp is among --switches", REMEDY))
}

pub fn check(plan: &Plan) -> Result<()> {
    program(plan)?;
    match plan.hugepages {
        true => machine::require_hugepages(HEAP_MEGABYTES + BUFFER_MEGABYTES),
        false => Ok(()),
    }
}

/// The shared memory of VPP's API, which it leaves behind if it is killed. Removed when dropped.
pub struct Segments {
    prefix: String,
}

impl Drop for Segments {
    fn drop(&mut self) {
        for name in ["global_vm", "vpe-api"] {
            let _ = std::fs::remove_file(format!("/dev/shm/{}-{name}", self.prefix));
        }
    }
}

pub fn start(plan: &Plan, scratch: &Scratch, traffic: Traffic) -> Result<(Process, Segments)> {
    let prefix = format!("swerve-bench-{:016x}", fastrand::u64(..));
    let (file, script) = (scratch.path("vpp.conf"), scratch.path("vpp.commands"));
    let settings = Startup {
        directory: &scratch.path("vpp"),
        script: &script,
        prefix: &prefix,
        cores: &plan.cores,
        hugepages: plan.hugepages,
        capacity: swerve::capacity_for(traffic.hosts),
    };
    let commands = commands(&scratch.path(MEMIF_SOCKET), traffic.ports());
    std::fs::write(&file, settings.text())
        .and_then(|()| std::fs::write(&script, commands))
        .attempting("write VPP's configuration")?;
    let mut command = scratch.command(program(plan)?);
    crate::process::confine(&mut command, &plan.cores.allowed);
    let switch = scratch.spawn("vpp", command.arg("-c").arg(file))?;
    Ok((switch, Segments { prefix }))
}

/// The start-up file.
struct Startup<'a> {
    directory: &'a Path,
    script: &'a Path,
    prefix: &'a str,
    cores: &'a Cores,
    hugepages: bool,
    /// Addresses.
    capacity: usize,
}

impl Startup<'_> {
    fn text(&self) -> String {
        let (directory, script) = (self.directory.display(), self.script.display());
        let (prefix, capacity) = (self.prefix, self.capacity);
        let buckets = capacity / ADDRESSES_PER_BUCKET;
        let (control, worker) = (self.cores.control, self.cores.worker);
        // VPP refuses two threads on one core. Without a worker, its main thread forwards.
        let workers = match control == worker {
            true => String::new(),
            false => format!(" corelist-workers {worker}"),
        };
        let pages = match self.hugepages {
            true => "default-hugepage",
            false => "default",
        };
        format!(
            "unix {{ nodaemon nosyslog runtime-dir {directory} exec {script} }}\n\
             api-segment {{ prefix {prefix} }}\n\
             cpu {{ main-core {control}{workers} }}\n\
             memory {{ main-heap-size {HEAP_MEGABYTES}M main-heap-page-size {pages} }}\n\
             buffers {{ page-size {pages} }}\n\
             plugins {{ plugin default {{ disable }} plugin memif_plugin.so {{ enable }} }}\n\
             l2fib {{ num-buckets {buckets} }}\n\
             l2learn {{ limit {capacity} }}\n"
        )
    }
}

/// What VPP runs once it has started. The first port to join the bridge domain creates it.
fn commands(socket: &Path, ports: usize) -> String {
    let port = |id| {
        format!(
            "create interface memif socket-id 1 id {id} master\n\
             set interface l2 bridge memif1/{id} 1\n\
             set interface state memif1/{id} up\n"
        )
    };
    let ports: String = (0..ports).map(port).collect();
    format!(
        "create memif socket id 1 filename {}\n{ports}",
        socket.display()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn startup(control: usize, hugepages: bool) -> String {
        let cores = Cores {
            worker: 3,
            generator: 2,
            control,
            allowed: Vec::new(),
        };
        let settings = Startup {
            directory: Path::new("/s/vpp"),
            script: Path::new("/s/commands"),
            prefix: "mine",
            cores: &cores,
            hugepages,
            capacity: swerve::capacity_for(1_000_000),
        };
        settings.text()
    }

    #[test]
    fn the_start_up_file_keeps_vpp_to_itself() {
        let expected = "\
unix { nodaemon nosyslog runtime-dir /s/vpp exec /s/commands }
api-segment { prefix mine }
cpu { main-core 1 corelist-workers 3 }
memory { main-heap-size 1024M main-heap-page-size default-hugepage }
buffers { page-size default-hugepage }
plugins { plugin default { disable } plugin memif_plugin.so { enable } }
l2fib { num-buckets 524288 }
l2learn { limit 2097152 }
";
        assert_eq!(startup(1, true), expected);
    }

    #[test]
    fn one_core_and_ordinary_pages_are_enough() {
        let text = startup(3, false);
        assert!(text.contains("cpu { main-core 3 }") && !text.contains("hugepage"));
    }
}
