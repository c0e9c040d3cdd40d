//! Signals a peer's eventfd without ever waiting.
//!
//! A plain write waits if the peer has filled the counter and cleared `O_NONBLOCK`, which is shared.
//! The kernel's own signal at the end of an asynchronous request never does, and refuses any file
//! but an eventfd. So the request is made, to read nothing from an empty file.
#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::{io, mem, ptr};

use rustix::fs::{MemfdFlags, OFlags, fcntl_setfl, memfd_create};

/// Ended requests that the kernel keeps until they are collected.
const REQUESTS: usize = 64;
const READ: u16 = 0;
const SIGNAL_EVENTFD: u32 = 1;

/// Lasts until the process ends, because destroying one takes tens of milliseconds.
struct Context {
    id: libc::c_ulong,
    empty: OwnedFd,
}

thread_local! {
    /// Made at the first need, which most peers never cause.
    static CONTEXT: Option<Context> = Context::new();
}

#[cold]
pub(super) fn signal(event: BorrowedFd) {
    CONTEXT.with(|context| match context {
        Some(context) => context.signal(event),
        // Without asynchronous I/O, the peer can still win a race between these two.
        None => {
            let _ = fcntl_setfl(event, OFlags::NONBLOCK)
                .and_then(|()| rustix::io::write(event, &1u64.to_ne_bytes()));
        }
    });
}

impl Context {
    fn new() -> Option<Self> {
        let (empty, mut id) = (memfd_create("empty", MemfdFlags::CLOEXEC).ok()?, 0);
        // SAFETY: the kernel writes one word to `id`.
        let status = unsafe { libc::syscall(libc::SYS_io_setup, REQUESTS, &raw mut id) };
        (status == 0).then_some(Self { id, empty })
    }

    fn signal(&self, event: BorrowedFd) {
        // SAFETY: all zeros is a valid request, for no bytes.
        let mut request: libc::iocb = unsafe { mem::zeroed() };
        request.aio_lio_opcode = READ;
        request.aio_fildes = self.empty.as_raw_fd().cast_unsigned();
        request.aio_flags = SIGNAL_EVENTFD;
        request.aio_resfd = event.as_raw_fd().cast_unsigned();
        let requests = [&raw mut request];
        // SAFETY: the request names no buffer, and has ended when the call returns.
        let submit = || unsafe { libc::syscall(libc::SYS_io_submit, self.id, 1usize, &requests) };
        if submit() < 0 && io::Error::last_os_error().kind() == io::ErrorKind::WouldBlock {
            while self.collect() == REQUESTS as libc::c_long {}
            submit();
        }
    }

    /// Returns how many ended requests it has discarded.
    fn collect(&self) -> libc::c_long {
        let mut ended = [[0u64; 4]; REQUESTS];
        let (room, no_timeout) = (ended.as_mut_ptr(), ptr::null::<libc::timespec>());
        // SAFETY: there is room for that many records of 32 bytes. Asked for at least none, the
        // kernel does not wait.
        unsafe {
            libc::syscall(
                libc::SYS_io_getevents,
                self.id,
                0usize,
                REQUESTS,
                room,
                no_timeout,
            )
        }
    }
}
