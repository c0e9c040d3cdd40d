//! Survives a peer that takes its memory away.
//!
//! Seals cannot be demanded: DPDK's zero-copy client sets none on its hugepages, and a hole in a
//! sealed file of hugepages faults too once none are free. So SIGBUS in a region that the thread is
//! using replaces the region with zeros, and the connection is ended.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::Once;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};
use std::{mem, ptr};

use super::regions::Regions;

thread_local! {
    static IN_USE: Cell<*const Regions> = const { Cell::new(ptr::null()) };
}

/// Must come before the first [`guarded`].
pub(super) fn install_handler() {
    static INSTALLED: Once = Once::new();
    // SAFETY: all zeros is a valid action, and the handler has the type that the flags say.
    INSTALLED.call_once(|| unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = handle as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGBUS, &action, ptr::null_mut());
    });
}

/// Every access to a region must be within `work`. Calls do not nest.
#[inline(always)]
pub(super) fn guarded<T>(regions: &Regions, work: impl FnOnce() -> T) -> T {
    struct Leave;

    impl Drop for Leave {
        #[inline(always)]
        fn drop(&mut self) {
            compiler_fence(SeqCst);
            IN_USE.set(ptr::null());
        }
    }

    IN_USE.set(regions);
    compiler_fence(SeqCst);
    let _leave = Leave;
    work()
}

extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel's record is valid, and `guarded` borrows the regions while they are set.
    let (address, regions) = unsafe { ((*info).si_addr().addr(), IN_USE.get().as_ref()) };
    if !regions.is_some_and(|regions| regions.replace(address)) {
        // SAFETY: both are safe in a handler. The process ends as it would have without one.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
}
