//! A failed DPDK call, with what DPDK logged about it.

use std::ffi::{CStr, CString, c_int};

use crate::{log, sys};

#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {}{}", describe(*.errno), quote(.log))]
pub struct Error {
    pub action: &'static str,
    pub errno: i32,
    /// DPDK's last warnings and errors on this thread, which often say more than the number.
    pub log: Vec<String>,
}

impl Error {
    pub(crate) fn new(action: &'static str, errno: c_int) -> Self {
        let log = log::take_recent();
        Self { action, errno, log }
    }

    /// For calls that leave their cause in `rte_errno`.
    pub(crate) fn last(action: &'static str) -> Self {
        // SAFETY: reads a thread-local integer.
        Self::new(action, unsafe { sys::swerve_errno() })
    }
}

/// For calls that return a negated error number.
pub(crate) fn check(action: &'static str, status: c_int) -> Result<(), Error> {
    if status < 0 {
        return Err(Error::new(action, -status));
    }
    log::take_recent();
    Ok(())
}

pub(crate) fn c_string(action: &'static str, text: &str) -> Result<CString, Error> {
    CString::new(text).map_err(|_| Error::new(action, libc::EINVAL))
}

fn describe(errno: c_int) -> String {
    // SAFETY: any number gives a terminated string in a thread-local buffer, copied at once.
    let text = unsafe { CStr::from_ptr(sys::rte_strerror(errno)) };
    text.to_string_lossy().into_owned()
}

fn quote(log: &[String]) -> String {
    match log {
        [] => String::new(),
        lines => format!(" (DPDK says: {})", lines.join("; ")),
    }
}
