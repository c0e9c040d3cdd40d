//! DPDK's environment layer: started once, and never cleaned up.
//!
//! Buffers may outlive any owner, so their memory stays until the process ends. Start the EAL with
//! `--in-memory` or `--no-shconf`, and it has nothing to leave behind, even after SIGKILL.

use std::ffi::{CStr, CString, OsStr, c_int};
use std::marker::PhantomData;
use std::mem;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::c_string;
use crate::{Error, gate, log, sys};

/// Proof that the EAL is running.
#[derive(Clone, Copy, Debug)]
pub struct Eal(());

impl Eal {
    /// Starts the EAL with these options, leaving the caller's CPU affinity as it was. A process
    /// gets one attempt.
    pub fn init(options: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, Error> {
        const ACTION: &str = "start DPDK";
        static ATTEMPTED: AtomicBool = AtomicBool::new(false);

        // DPDK may keep pointers into its arguments, so they are never freed.
        let mut argv = vec![CString::from(c"swerve").into_raw()];
        for option in options {
            argv.push(c_string(ACTION, option.as_ref())?.into_raw());
        }
        let argc = argv.len() as c_int;
        argv.push(std::ptr::null_mut());
        if ATTEMPTED.swap(true, Ordering::Relaxed) {
            return Err(Error::new(ACTION, libc::EALREADY));
        }

        log::route();
        gate::guard_disconnects();
        // SAFETY: this is the only call, and `argv` holds `argc` strings that live for ever.
        let status =
            keeping_affinity(|| unsafe { sys::rte_eal_init(argc, argv.leak().as_mut_ptr()) });
        let result = (status >= 0).then_some(Self(()));
        let result = result.ok_or_else(|| Error::last(ACTION));
        log::take_recent();
        remove_empty_runtime_directory();
        result
    }

    /// Gives the calling thread a cache in every pool, until the result is dropped.
    pub fn register_thread(self) -> Result<RegisteredThread, Error> {
        // SAFETY: the EAL is running.
        match unsafe { sys::rte_thread_register() } {
            0 => Ok(RegisteredThread(PhantomData)),
            _ => Err(Error::last("register a thread with DPDK")),
        }
    }

    /// How much [`tsc`] advances in a second.
    pub fn tsc_hz(self) -> u64 {
        // SAFETY: the EAL has measured it.
        unsafe { sys::rte_get_tsc_hz() }
    }
}

/// A thread's registration, which must end on the same thread.
#[must_use]
pub struct RegisteredThread(PhantomData<*const ()>);

impl Drop for RegisteredThread {
    fn drop(&mut self) {
        // SAFETY: only gives up this thread's own id, if it still has one.
        unsafe { sys::rte_thread_unregister() }
    }
}

/// The processor's time-stamp counter.
#[inline]
pub fn tsc() -> u64 {
    // SAFETY: every x86-64 processor has the instruction.
    unsafe { std::arch::x86_64::_rdtsc() }
}

/// The version of the DPDK that is loaded, such as "22.11.11".
pub fn version() -> String {
    static VERSION: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| {
        // SAFETY: a terminated static string, filled by the first call; the lock makes that one.
        let text = unsafe { CStr::from_ptr(sys::rte_version()) }.to_string_lossy();
        text.trim_start_matches("DPDK ").to_owned()
    });
    VERSION.clone()
}

/// `rte_eal_init` pins its caller, and every thread spawned later would inherit that one core.
fn keeping_affinity<T>(call: impl FnOnce() -> T) -> T {
    let size = mem::size_of::<libc::cpu_set_t>();
    // SAFETY: all zeros is the empty set.
    let mut cores: libc::cpu_set_t = unsafe { mem::zeroed() };
    // SAFETY: `cores` is `size` bytes long.
    let known = unsafe { libc::sched_getaffinity(0, size, &mut cores) } == 0;
    let result = call();
    if known {
        // SAFETY: as above.
        unsafe { libc::sched_setaffinity(0, size, &cores) };
    }
    result
}

/// DPDK makes the directory even when it has nothing to put there.
fn remove_empty_runtime_directory() {
    // SAFETY: a terminated static string, empty if the EAL did not get that far.
    let path = unsafe { CStr::from_ptr(sys::rte_eal_get_runtime_dir()) };
    let _ = std::fs::remove_dir(OsStr::from_bytes(path.to_bytes()));
}
