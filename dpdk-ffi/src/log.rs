//! Routes DPDK's log to `tracing`, and keeps its last complaints to explain a failure.

use std::cell::{Cell, RefCell};
use std::ffi::{c_char, c_int};

use crate::sys;

const KEPT_LINES: usize = 6;
const LEVEL_ERROR: c_int = 4;
const LEVEL_WARNING: c_int = 5;

thread_local! {
    static RECENT: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
    static QUIET: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn route() {
    // SAFETY: called once, before the EAL starts any thread.
    unsafe { sys::swerve_route_log(Some(sink)) }
}

pub(crate) fn take_recent() -> Vec<String> {
    RECENT.take()
}

/// Logs DPDK's complaints at debug level during `attempt`, for callers that report or expect its
/// failure. They still appear in an [`Error`](crate::Error).
pub fn quietly<T>(attempt: impl FnOnce() -> T) -> T {
    let before = QUIET.replace(true);
    let result = attempt();
    QUIET.set(before);
    result
}

unsafe extern "C" fn sink(level: c_int, text: *const c_char, length: usize) {
    // SAFETY: stdio passes `length` readable bytes.
    let bytes = unsafe { std::slice::from_raw_parts(text.cast(), length) };
    for line in String::from_utf8_lossy(bytes).lines() {
        let line = line.trim().replace(char::is_control, " ");
        if line.is_empty() {
            continue;
        }
        if level <= LEVEL_ERROR && !QUIET.get() {
            tracing::warn!(target: "dpdk", "{line}");
        } else {
            tracing::debug!(target: "dpdk", "{line}");
        }
        if level <= LEVEL_WARNING {
            keep(line);
        }
    }
}

fn keep(line: String) {
    // A thread that is ending has nobody left to explain anything to.
    let _ = RECENT.try_with(|recent| {
        let mut recent = recent.borrow_mut();
        if recent.len() == KEPT_LINES {
            recent.remove(0);
        }
        recent.push(line);
    });
}
