//! Takes back what an af_xdp device keeps when it is closed.
//!
//! The driver never returns the buffers that the kernel has, so it gets a pool that nobody else
//! uses. Between it and libxdp, the socket stays open too, and with it the interface's queue.

use std::fs;
use std::os::fd::RawFd;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{Eal, Error, Pool, PoolConfig, sys};

/// The pools of closed devices.
static SPARE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

fn spare() -> MutexGuard<'static, Vec<Pool>> {
    SPARE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What one device has. Devices must be opened and closed one at a time.
pub(crate) struct Loan {
    pub pool: Pool,
    descriptors: Vec<RawFd>,
}

impl Loan {
    pub fn new(eal: Eal, wanted: PoolConfig) -> Result<Self, Error> {
        let suits = |pool: &Pool| {
            let has = pool.config();
            has.buffers >= wanted.buffers
                && (has.frame_room, has.node) == (wanted.frame_room, wanted.node)
        };
        let mut spare = spare();
        let pool = match spare.iter().position(suits) {
            Some(place) => spare.remove(place),
            None => Pool::new(eal, wanted)?,
        };
        let descriptors = Vec::new();
        Ok(Self { pool, descriptors })
    }

    /// Notes the descriptors that `open` leaves open.
    pub fn open<T>(&mut self, open: impl FnOnce() -> T) -> T {
        let others = descriptors();
        let outcome = open();
        self.descriptors = descriptors();
        self.descriptors.retain(|fd| !others.contains(fd));
        outcome
    }

    /// # Safety
    /// `close` must close the device, and no buffer of the pool may be in use after that.
    pub unsafe fn end(self, close: impl FnOnce()) {
        let mut others = descriptors();
        others.retain(|fd| !self.descriptors.contains(fd));
        close();
        for fd in descriptors().into_iter().filter(|fd| !others.contains(fd)) {
            // SAFETY: it was opened for the device, whose driver has forgotten it.
            unsafe { libc::close(fd) };
        }
        // SAFETY: the caller's promise.
        unsafe { sys::swerve_pool_refill(self.pool.raw.as_ptr()) };
        spare().push(self.pool);
    }
}

/// The process's XDP sockets, BPF programs and BPF maps. Nothing but the driver opens those.
fn descriptors() -> Vec<RawFd> {
    let entries = fs::read_dir("/proc/self/fd")
        .into_iter()
        .flatten()
        .flatten();
    let of_driver = |entry: fs::DirEntry| {
        let fd = entry.file_name().to_str()?.parse().ok()?;
        let target = entry.path().read_link().ok()?;
        let is_bpf = matches!(
            target.to_str()?,
            "anon_inode:bpf-map" | "anon_inode:bpf-prog"
        );
        (is_bpf || is_xdp_socket(fd)).then_some(fd)
    };
    entries.filter_map(of_driver).collect()
}

fn is_xdp_socket(fd: RawFd) -> bool {
    let (mut domain, mut length) = (0, size_of::<libc::c_int>() as libc::socklen_t);
    // SAFETY: `domain` has that length. Asking does nothing to a descriptor, whosever it is.
    let status = unsafe {
        let domain = (&raw mut domain).cast();
        libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_DOMAIN, domain, &mut length)
    };
    status == 0 && domain == libc::AF_XDP
}
