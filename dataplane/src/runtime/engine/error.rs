//! Why an engine cannot start, or change its ports. Each message gives the cause, then the remedy.

use std::io;

use super::config::{BUFFERS_RANGE, MAX_WORKERS};
use crate::MAX_PORTS;
use crate::device::PortError;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EngineError {
    #[error("port {port:?}: {error}")]
    Port { port: String, error: PortError },
    #[error(
        "a switch cannot have these {0} ports; give it 1 to {MAX_PORTS}, at most {devices} of them \
         pci or vdev other than memif",
        devices = dpdk_ffi::MAX_DEVICES
    )]
    PortCount(usize),
    #[error("{0} workers are too many; list at most {MAX_WORKERS} cores in workers")]
    WorkerCount(usize),
    #[error("a worker cannot run on core {core}; in workers, choose among cores {allowed}")]
    Core { core: usize, allowed: String },
    #[error(
        "a pool cannot have {0} buffers; leave buffers out, or use {min} to {max}",
        min = BUFFERS_RANGE.start(), max = BUFFERS_RANGE.end()
    )]
    Buffers(u32),
    #[error(
        "{needed_mb} MB of hugepages are required and {free_mb} MB are free; raise vm.nr_hugepages \
         by {} with sysctl, or set hugepages = \"auto\"",
        (needed_mb - free_mb).div_ceil(2)
    )]
    Hugepages { needed_mb: u64, free_mb: u64 },
    #[error(
        "buffers need {needed_mb} MB of memory and {free_mb} MB are available; free some, or lower \
         buffers or the largest mtu"
    )]
    Memory { needed_mb: u64, free_mb: u64 },
    #[error(
        "{0}; check eal_args and any limit on memory or address space (ulimit -v), and try \
         hugepages = \"off\""
    )]
    Eal(dpdk_ffi::Error),
    #[error(
        "{error}; it needs {needed_mb} MB, so add memory or hugepages, or lower buffers or the \
         largest mtu"
    )]
    Pool {
        needed_mb: u64,
        error: dpdk_ffi::Error,
    },
    #[error(
        "the memory that was set aside at the start has no room for {needed_mb} MB more of buffers \
         ({error}); put the port in the file and restart the switch, or run it on hugepages"
    )]
    NoSpareMemory {
        needed_mb: u64,
        error: dpdk_ffi::Error,
    },
    #[error(
        "cannot start the workers: {0}; raise the limits on threads and open files (ulimit -u, -n)"
    )]
    Threads(#[from] io::Error),
}
