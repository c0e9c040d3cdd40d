//! Runs a job on DPDK's interrupt thread, where it cannot race with a driver's handlers.

use std::ffi::c_void;
use std::sync::mpsc;

use crate::sys;

type Job = Box<dyn FnOnce() + Send>;

/// Returns when the job is done. If DPDK has no memory for an alarm, the caller runs it.
pub(crate) fn run_on_their_thread(job: impl FnOnce() + Send + 'static) {
    let (finished, wait) = mpsc::channel::<()>();
    let job: Job = Box::new(move || {
        job();
        drop(finished);
    });
    let job = Box::into_raw(Box::new(job)).cast();
    // SAFETY: either the alarm or this thread calls `run`, once, with the box made above.
    unsafe {
        if sys::rte_eal_alarm_set(1, Some(run), job) != 0 {
            run(job);
        }
    }
    let _ = wait.recv();
}

unsafe extern "C" fn run(job: *mut c_void) {
    // SAFETY: the caller hands over a boxed job.
    let job = unsafe { Box::<Job>::from_raw(job.cast()) };
    job();
}
