//! The system calls that have no safe form: entering namespaces, and packet sockets.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{Signal, getpid, getppid, set_parent_process_death_signal};
use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space, unshare_unsafe};

/// Moves the calling thread into a new network namespace.
pub fn unshare_network() -> io::Result<()> {
    // SAFETY: only unsharing the descriptor table can invalidate what other threads own.
    Ok(unsafe { unshare_unsafe(UnshareFlags::NEWNET) }?)
}

/// Moves the process, which must have one thread, into a new user namespace.
pub fn unshare_user() -> io::Result<()> {
    // SAFETY: as above.
    Ok(unsafe { unshare_unsafe(UnshareFlags::NEWUSER) }?)
}

/// Makes `command` run in a network namespace, and die with the thread that spawns it.
pub fn confine(command: &mut Command, namespace: Arc<OwnedFd>) {
    let parent = getpid();
    let prepare = move || {
        move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network))?;
        set_parent_process_death_signal(Some(Signal::KILL))?;
        if getppid() != Some(parent) {
            return Err(rustix::io::Errno::SRCH.into());
        }
        Ok(())
    };
    // SAFETY: the closure makes three system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(prepare) };
}

/// Binds a packet socket to an interface. One that listens gets every incoming frame, with its
/// time and tag; one that does not can only send.
pub fn bind_packet(socket: &OwnedFd, interface: u32, listen: bool) -> io::Result<()> {
    for (level, option) in [
        (libc::SOL_PACKET, libc::PACKET_AUXDATA),
        (libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING),
        (libc::SOL_SOCKET, libc::SO_TIMESTAMPNS),
    ] {
        switch_on(socket, level, option)?;
    }
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: if listen {
            (libc::ETH_P_ALL as u16).to_be()
        } else {
            0
        },
        sll_ifindex: interface as i32,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    // SAFETY: the pointer and the length describe `address`.
    checked(unsafe {
        libc::bind(
            socket.as_raw_fd(),
            (&raw const address).cast(),
            length_of(&address),
        )
    })
}

/// From now on, each frame that a packet socket sends begins with a virtio header.
pub fn expect_virtio_headers(socket: &OwnedFd) -> io::Result<()> {
    switch_on(socket, libc::SOL_PACKET, libc::PACKET_VNET_HDR)
}

fn switch_on(socket: &OwnedFd, level: libc::c_int, option: libc::c_int) -> io::Result<()> {
    let on: libc::c_int = 1;
    let (value, length) = ((&raw const on).cast(), length_of(&on));
    // SAFETY: the pointer and the length describe `on`.
    checked(unsafe { libc::setsockopt(socket.as_raw_fd(), level, option, value, length) })
}

/// Frames that found the socket's buffer full since the last call.
pub fn packets_missed(socket: &OwnedFd) -> io::Result<u32> {
    let mut counts = libc::tpacket_stats {
        tp_packets: 0,
        tp_drops: 0,
    };
    let mut length = length_of(&counts);
    // SAFETY: the pointer and the length describe `counts`.
    checked(unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_PACKET,
            libc::PACKET_STATISTICS,
            (&raw mut counts).cast(),
            &mut length,
        )
    })?;
    Ok(counts.tp_drops)
}

#[derive(Default)]
pub struct Received {
    pub length: usize,
    /// The outer tag, which the kernel takes out of the frame.
    pub tag: Option<[u8; 4]>,
    /// When the kernel received it, since the Unix epoch.
    pub time: Duration,
}

/// Takes one frame from a packet socket, without waiting.
pub fn receive_packet(socket: &OwnedFd, buffer: &mut [u8]) -> io::Result<Received> {
    let mut data = libc::iovec {
        iov_base: buffer.as_mut_ptr().cast(),
        iov_len: buffer.len(),
    };
    let mut control = [0u64; 16];
    // SAFETY: all zeros is a valid, empty message header.
    let mut message: libc::msghdr = unsafe { std::mem::zeroed() };
    message.msg_iov = &mut data;
    message.msg_iovlen = 1;
    message.msg_control = control.as_mut_ptr().cast();
    message.msg_controllen = size_of_val(&control);
    // SAFETY: the header points at `buffer` and `control`, with their lengths.
    let length = unsafe { libc::recvmsg(socket.as_raw_fd(), &mut message, libc::MSG_DONTWAIT) };
    let mut received = Received {
        length: usize::try_from(length).map_err(|_| io::Error::last_os_error())?,
        ..Received::default()
    };
    // SAFETY: the kernel has filled `control`, which has room for both messages that are switched
    // on, and each is read as the type that its level and kind name.
    unsafe {
        let mut next = libc::CMSG_FIRSTHDR(&message);
        while let Some(header) = next.as_ref() {
            let body = libc::CMSG_DATA(next);
            match (header.cmsg_level, header.cmsg_type) {
                (libc::SOL_PACKET, libc::PACKET_AUXDATA) => {
                    let extra = body.cast::<libc::tpacket_auxdata>().read_unaligned();
                    let tag = u32::from(extra.tp_vlan_tpid) << 16 | u32::from(extra.tp_vlan_tci);
                    received.tag = (extra.tp_status & libc::TP_STATUS_VLAN_VALID != 0)
                        .then_some(tag.to_be_bytes());
                }
                (libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS) => {
                    let time = body.cast::<libc::timespec>().read_unaligned();
                    received.time = Duration::new(time.tv_sec as u64, time.tv_nsec as u32);
                }
                _ => {}
            }
            next = libc::CMSG_NXTHDR(&message, next);
        }
    }
    Ok(received)
}

fn length_of<T>(value: &T) -> libc::socklen_t {
    size_of_val(value) as libc::socklen_t
}

fn checked(status: libc::c_int) -> io::Result<()> {
    match status {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
