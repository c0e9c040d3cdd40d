//! Watches the links, on a thread of its own because a driver or the kernel may be slow to answer.

use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use rustix::io::Errno;
use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::{AddressFamily, RecvFlags, SocketFlags, SocketType, bind, recv, socket_with};

use crate::runtime::worker::{Hub, Waker};

const DRIVER_POLL: Duration = Duration::from_millis(20);
/// Netlink is usually first, but the kernel may sit on a carrier change for a second.
const INTERFACE_POLL: Duration = Duration::from_millis(50);
/// How often interfaces are asked more than their carrier, without a word from netlink.
const FULL_POLL: Duration = Duration::from_secs(1);

/// Returns when the hub says to stop. `keeper` is woken when interfaces may have come or changed.
pub(super) fn watch(hub: &Hub, keeper: &Waker) {
    let events = subscribe()
        .inspect_err(|error| tracing::warn!("no netlink, so links are only polled: {error}"));
    let events = events.ok();
    let mut next_full = Instant::now();
    while !hub.is_stopping() {
        // An event is only a hint to look, so neither its text nor an overflow matters.
        let mut is_full = Instant::now() >= next_full;
        if let Some(events) = &events {
            while let Ok(_) | Err(Errno::NOBUFS) = recv(events, &mut [0; 1], RecvFlags::empty()) {
                is_full = true;
            }
        }
        let mut interval = INTERFACE_POLL;
        for (_, slot) in hub.ports() {
            if slot.refresh_link(is_full) {
                hub.announce_link_change();
            }
            if slot.needs_link_polling() {
                interval = DRIVER_POLL;
            }
        }
        if is_full {
            next_full = Instant::now() + FULL_POLL;
            keeper.wake();
        }
        hub.link_watcher
            .sleep(interval, events.iter().map(AsFd::as_fd));
    }
}

fn subscribe() -> Result<OwnedFd, Errno> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let socket = socket_with(AddressFamily::NETLINK, SocketType::RAW, flags, None)?;
    bind(
        &socket,
        &SocketAddrNetlink::new(0, libc::RTMGRP_LINK as u32),
    )?;
    Ok(socket)
}
