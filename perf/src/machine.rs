//! What the machine has (cores, hugepages, privileges) and what a process uses of it.

use std::fmt::Display;
use std::time::Duration;

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use rustix::time::{ClockId, clock_gettime};
use serde::Serialize;

use crate::error::{Attempt, Error, Result, read_text};

/// Who runs where.
#[derive(Clone, Debug, Serialize)]
pub struct Cores {
    pub worker: usize,
    /// Also the second worker's, when the pipeline is measured alone.
    pub generator: usize,
    /// The switch's other threads. The generator's core if there is no third.
    pub control: usize,
    #[serde(skip)]
    pub allowed: Vec<usize>,
}

impl Cores {
    /// Takes the `wanted` cores, in the order of the fields, or else the last that we may use.
    pub fn choose(wanted: &[usize]) -> Result<Self> {
        let set = sched_getaffinity(None).attempting("read the allowed cores")?;
        let allowed = (0..CpuSet::MAX_CPU).filter(|core| set.is_set(*core));
        Self::among(allowed.collect(), wanted)
    }

    fn among(allowed: Vec<usize>, wanted: &[usize]) -> Result<Self> {
        let remedy = format!("give --cores WORKER,GENERATOR[,CONTROL] from {allowed:?}");
        if let Some(core) = wanted.iter().find(|core| !allowed.contains(core)) {
            return Err(Error::setup(
                format!("core {core} is not available"),
                remedy,
            ));
        }
        let last: Vec<_> = allowed.iter().rev().take(3).copied().collect();
        let (worker, generator, control) = match (wanted, &last[..]) {
            ([], &[only]) => (only, only, only),
            (&[worker, generator], _) | ([], &[worker, generator]) => {
                (worker, generator, generator)
            }
            (&[worker, generator, control], _) | ([], &[worker, generator, control]) => {
                (worker, generator, control)
            }
            _ => return Err(Error::setup("two or three cores are needed", remedy)),
        };
        Ok(Self {
            worker,
            generator,
            control,
            allowed,
        })
    }
}

pub fn core_set(cores: &[usize]) -> CpuSet {
    let mut set = CpuSet::new();
    cores.iter().for_each(|core| set.set(*core));
    set
}

/// Keeps the calling thread on `core`.
pub fn pin(core: usize) -> Result<()> {
    sched_setaffinity(None, &core_set(&[core])).attempting(format_args!("move to core {core}"))
}

/// Lets `work`, and whatever it starts, use every allowed core.
pub fn unpinned<T>(cores: &Cores, work: impl FnOnce() -> Result<T>) -> Result<T> {
    sched_setaffinity(None, &core_set(&cores.allowed)).attempting("use every core")?;
    let outcome = work();
    pin(cores.generator).and(outcome)
}

pub fn processor() -> Result<String> {
    let text = read_text("/proc/cpuinfo")?;
    Ok(field(&text, "model name").unwrap_or("unknown").to_owned())
}

pub fn require_root(what: &str, otherwise: &str) -> Result<()> {
    if rustix::process::geteuid().is_root() {
        return Ok(());
    }
    let cause = format!("{what} needs a network namespace of its own");
    Err(Error::setup(cause, format!("run as root, or {otherwise}")))
}

/// An error unless `megabytes` of hugepages are free.
pub fn require_hugepages(megabytes: u64) -> Result<()> {
    check_hugepages(&read_text("/proc/meminfo")?, megabytes)
}

fn check_hugepages(meminfo: &str, megabytes: u64) -> Result<()> {
    let page_kilobytes = number(meminfo, "Hugepagesize").max(1);
    let needed = (megabytes * 1024).div_ceil(page_kilobytes);
    let free = number(meminfo, "HugePages_Free").saturating_sub(number(meminfo, "HugePages_Rsvd"));
    if free >= needed {
        return Ok(());
    }
    let total = number(meminfo, "HugePages_Total") + needed - free;
    Err(Error::setup(
        format!("{needed} hugepages are needed and {free} are free"),
        format!("reserve them with `sudo sysctl vm.nr_hugepages={total}`, or pass --no-hugepages"),
    ))
}

/// The memory that a process occupies, hugepages included.
pub fn resident_bytes(process: impl Display) -> Result<u64> {
    let status = read_text(format!("/proc/{process}/status"))?;
    Ok((number(&status, "VmRSS") + number(&status, "HugetlbPages")) * 1024)
}

/// What this process has allocated and not freed. Resident memory would hide what is reused.
#[allow(unsafe_code)]
pub fn heap_bytes() -> u64 {
    /// glibc's `struct mallinfo2`.
    #[repr(C)]
    struct Heap([usize; 10]);
    const MAPPED: usize = 4;
    const IN_ARENAS: usize = 7;
    // SAFETY: it takes nothing, returns ten `size_t`, and may be called from any thread.
    unsafe extern "C" {
        safe fn mallinfo2() -> Heap;
    }
    let Heap(fields) = mallinfo2();
    (fields[MAPPED] + fields[IN_ARENAS]) as u64
}

/// The time that this thread has run for.
pub fn thread_time() -> Duration {
    Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default()
}

/// The time that a process's living threads have run for.
pub fn processor_time(process: u32) -> Result<Duration> {
    let threads = std::fs::read_dir(format!("/proc/{process}/task")).attempting("list threads")?;
    let nanos = threads.flatten().filter_map(|thread| {
        let text = std::fs::read_to_string(thread.path().join("schedstat")).ok()?;
        text.split(' ').next()?.parse::<u64>().ok()
    });
    Ok(Duration::from_nanos(nanos.sum()))
}

/// The value of a `name: value` line.
fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut pairs = text.lines().filter_map(|line| line.split_once(':'));
    Some(pairs.find(|(key, _)| key.trim() == name)?.1.trim())
}

/// Zero if the kernel has no such line.
fn number(text: &str, name: &str) -> u64 {
    let digits = field(text, name).and_then(|value| value.split(' ').next());
    digits.and_then(|digits| digits.parse().ok()).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roles(allowed: &[usize], wanted: &[usize]) -> Result<[usize; 3]> {
        let cores = Cores::among(allowed.to_vec(), wanted)?;
        Ok([cores.worker, cores.generator, cores.control])
    }

    #[test]
    fn the_worker_has_a_core_to_itself_where_there_are_two() {
        assert_eq!(roles(&[0, 1, 2, 5], &[]).unwrap(), [5, 2, 1]);
        assert_eq!(roles(&[0, 1], &[]).unwrap(), [1, 0, 0]);
        assert_eq!(roles(&[3], &[]).unwrap(), [3, 3, 3]);
        assert_eq!(roles(&[0, 1, 2], &[0, 2]).unwrap(), [0, 2, 2]);
    }

    #[test]
    fn unusable_cores_are_refused() {
        for wanted in [&[0][..], &[0, 9], &[0, 1, 0, 1]] {
            let message = roles(&[0, 1], wanted).unwrap_err().to_string();
            assert!(message.contains("--cores"), "{message}");
        }
    }

    #[test]
    fn the_hugepage_remedy_allows_for_pages_in_use() {
        let meminfo =
            "HugePages_Total: 100\nHugePages_Free: 30\nHugePages_Rsvd: 10\nHugepagesize: 2048 kB\n";
        assert!(check_hugepages(meminfo, 40).is_ok());
        let message = check_hugepages(meminfo, 100).unwrap_err().to_string();
        assert!(message.contains("vm.nr_hugepages=130"), "{message}");
    }
}
