//! Watches the links, on a thread of its own because a driver or the kernel may be slow to answer.

use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use rustix::io::Errno;
use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::{AddressFamily, RecvFlags, SocketFlags, SocketType, bind, recv, socket_with};

use crate::device::Port;
use crate::runtime::worker::{Hub, Waker};

const DRIVER_POLL: Duration = Duration::from_millis(20);
/// Netlink is usually first, but the kernel may sit on a carrier change for a second.
const INTERFACE_POLL: Duration = Duration::from_millis(50);

pub(super) fn refresh(hub: &Hub) {
    if hub.ports.iter().filter(|port| port.refresh_link()).count() > 0 {
        hub.announce_link_change();
    }
}

/// Returns when the hub says to stop and `bell` rings.
pub(super) fn watch(hub: &Hub, bell: &Waker) {
    let events = subscribe()
        .inspect_err(|error| tracing::warn!("no netlink, so links are only polled: {error}"));
    let events = events.ok();
    let interval = match hub.ports.iter().all(Port::is_interface) {
        true => INTERFACE_POLL,
        false => DRIVER_POLL,
    };
    while !hub.is_stopping() {
        refresh(hub);
        bell.sleep(interval, events.iter().map(AsFd::as_fd));
        // An event is only a hint to look, so neither its text nor an overflow matters.
        if let Some(events) = &events {
            while let Ok(_) | Err(Errno::NOBUFS) = recv(events, &mut [0; 1], RecvFlags::empty()) {}
        }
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
