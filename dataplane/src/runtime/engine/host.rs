//! What the machine has to offer: cores, memory and descriptors.

use std::fs;
use std::path::Path;
use std::thread;

use core_affinity::CoreId;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{Pid, sched_getaffinity, sched_setaffinity};

/// The cores that the calling thread may use, as in "0,1,2".
pub(super) fn allowed_cores() -> String {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let cores: Vec<String> = cores.iter().map(|core| core.id.to_string()).collect();
    cores.join(",")
}

/// Pins the calling thread.
pub(super) fn pin(core: usize) -> bool {
    core < libc::CPU_SETSIZE as usize && core_affinity::set_for_current(CoreId { id: core })
}

/// Keeps every thread that exists now, and so those that they start, off the workers' cores.
/// A thread with nowhere else to go is left as it is.
pub(super) fn vacate(cores: impl Iterator<Item = usize> + Clone) {
    let tasks = fs::read_dir("/proc/self/task")
        .into_iter()
        .flatten()
        .flatten();
    for thread in tasks.filter_map(|task| Pid::from_raw(task.file_name().to_str()?.parse().ok()?)) {
        if let Ok(mut allowed) = sched_getaffinity(Some(thread)) {
            cores.clone().for_each(|core| allowed.unset(core));
            // The kernel refuses an empty set, and a thread may have ended.
            let _ = sched_setaffinity(Some(thread), &allowed);
        }
    }
}

/// Tries it, because an isolated core is usable without being in anyone's affinity.
pub(super) fn can_pin(core: usize) -> std::io::Result<bool> {
    let attempt = thread::Builder::new().spawn(move || pin(core))?;
    Ok(attempt.join().unwrap_or(false))
}

pub(super) fn node_of(core: usize) -> Option<u32> {
    let entries = fs::read_dir(format!("/sys/devices/system/cpu/cpu{core}")).ok()?;
    let mut names = entries.flatten().map(|entry| entry.file_name());
    names.find_map(|name| name.to_str()?.strip_prefix("node")?.parse().ok())
}

/// Bytes in hugepages, of any size, that nobody has taken or been promised.
pub(super) fn free_hugepages() -> u64 {
    let of_size = |directory: fs::DirEntry| {
        let name = directory.file_name();
        let kilobytes: u64 = name
            .to_str()?
            .strip_prefix("hugepages-")?
            .strip_suffix("kB")?
            .parse()
            .ok()?;
        let count = |file| number_in(&directory.path().join(file));
        Some(count("free_hugepages")?.saturating_sub(count("resv_hugepages")?) * (kilobytes << 10))
    };
    let sizes = fs::read_dir("/sys/kernel/mm/hugepages")
        .into_iter()
        .flatten();
    sizes.flatten().filter_map(of_size).sum()
}

/// Bytes of ordinary memory within reach: what the machine has available, or the least limit of
/// this process's control groups. Using more would end in the out-of-memory killer.
pub(super) fn available_memory() -> Option<u64> {
    let after = |file: &str, key: &str| {
        let text = fs::read_to_string(file).ok()?;
        Some(
            text.lines()
                .find_map(|line| line.strip_prefix(key))?
                .trim()
                .to_owned(),
        )
    };
    let kilobytes: u64 = after("/proc/meminfo", "MemAvailable:")?
        .strip_suffix(" kB")?
        .parse()
        .ok()?;
    let group =
        Path::new("/sys/fs/cgroup").join(after("/proc/self/cgroup", "0::/").unwrap_or_default());
    let limits = group
        .ancestors()
        .filter_map(|group| number_in(&group.join("memory.max")));
    limits.chain([kilobytes << 10]).min()
}

/// Each interface takes a descriptor for every worker, and the usual soft limit is 1,024.
pub(super) fn allow_all_descriptors() {
    let limit = getrlimit(Resource::Nofile);
    // Too few show later, with their remedy.
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: limit.maximum,
            ..limit
        },
    );
}

fn number_in(file: &Path) -> Option<u64> {
    fs::read_to_string(file).ok()?.trim().parse().ok()
}
