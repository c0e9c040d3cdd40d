//! A network namespace with veth pairs, which lasts as long as the program in it.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::error::{Attempt, Error, Result};
use crate::machine::require_root;
use crate::process::{Process, Scratch, isolate_network, locate};

/// `$0` is `ip`. Its commands' file is removed when only the program is left to start.
const SET_UP: &str = r#"set -e; "$0" -batch "$1"; rm -- "$1"; shift; exec "$@""#;
const COMMANDS: &str = "veths";

/// An error, with the remedy, unless `user` can have veths here.
pub fn check(user: &str) -> Result<()> {
    ip()?;
    require_root(user, "name other cases (see --list)")
}

fn ip() -> Result<PathBuf> {
    locate("ip")
        .ok_or_else(|| Error::setup("ip is not installed", "run `sudo apt install iproute2`"))
}

/// Runs `program` beside an interface of each name, which is up and has the silent peer `host-NAME`.
pub fn command(scratch: &Scratch, names: &[String], program: &Path) -> Result<Command> {
    let pair = |name| {
        format!(
            "link add {name} type veth peer name host-{name}
            link set {name} addrgenmode none up
            link set host-{name} addrgenmode none up\n"
        )
    };
    let (file, text) = (scratch.path(COMMANDS), names.iter().map(pair));
    std::fs::write(&file, text.collect::<String>()).attempting("list the interfaces")?;
    let mut command = scratch.command("sh");
    command.args(["-c", SET_UP]).arg(ip()?).arg(file);
    isolate_network(&mut command).arg(program);
    Ok(command)
}

/// Until the interfaces are there, and the program starts.
pub fn wait(scratch: &Scratch, process: &mut Process) -> Result<()> {
    process.wait_until("get its interfaces", || {
        match scratch.path(COMMANDS).exists() {
            true => Err("ip is still making them"),
            false => Ok(()),
        }
    })
}
