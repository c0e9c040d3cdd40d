//! A client of the test's own, which writes what it likes to its memory.

use std::fs::File;
use std::io::IoSlice;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;

use rustix::event::{EventfdFlags, eventfd};
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::net::{
    AddressFamily, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags, SocketAddrUnix,
    SocketFlags, SocketType, connect, recv, sendmsg, socket_with,
};

use super::Rig;
use crate::support::counters::{Counters, assert_dropped};
use crate::support::*;

const SIZE: u32 = 65_536;

/// With one ring of eight slots, to the server, at the start of a file with no seals.
struct Client {
    socket: OwnedFd,
    memory: File,
    head: u16,
}

impl Client {
    fn connect(rig: &Rig) -> Self {
        let (family, kind) = (AddressFamily::UNIX, SocketType::SEQPACKET);
        let client = Self {
            socket: socket_with(family, kind, SocketFlags::CLOEXEC, None).unwrap(),
            memory: memfd_create("test", MemfdFlags::CLOEXEC).unwrap().into(),
            head: 0,
        };
        client.memory.set_len(SIZE.into()).unwrap();
        client.write(0, &0x03e3_1f20u32.to_le_bytes());
        let address = SocketAddrUnix::new(rig.directory.path().join("memif")).unwrap();
        connect(&client.socket, &address).unwrap();
        assert_eq!(client.answer()[0], 2);
        let (region, event) = (
            [4, 0, 0, 0, 0, 0, 1],
            eventfd(0, EventfdFlags::CLOEXEC).unwrap(),
        );
        assert_eq!(client.ask(&[3, 0, 0, 2], &[]), 1);
        assert_eq!(client.ask(&region, &[client.memory.as_fd()]), 1);
        assert_eq!(
            client.ask(&[5, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 3], &[event.as_fd()]),
            1
        );
        assert_eq!(client.ask(&[6], &[]), 7);
        wait_for_state(&rig.switch, "m", "edge");
        client
    }

    /// Returns the answer's type.
    fn ask(&self, start: &[u8], files: &[BorrowedFd]) -> u8 {
        let mut message = start.to_vec();
        message.resize(128, 0);
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(files));
        sendmsg(
            &self.socket,
            &[IoSlice::new(&message)],
            &mut control,
            SendFlags::empty(),
        )
        .unwrap();
        self.answer()[0]
    }

    fn answer(&self) -> [u8; 128] {
        let mut message = [0; 128];
        recv(&self.socket, &mut message, RecvFlags::empty()).unwrap();
        message
    }

    fn write(&self, offset: u32, bytes: &[u8]) {
        self.memory.write_all_at(bytes, offset.into()).unwrap();
    }

    fn send(&mut self, offset: u32, len: u32) {
        let slot = 128 + 16 * u32::from(self.head % 8);
        self.write(slot, [0, len, offset].map(u32::to_le_bytes).as_flattened());
        self.head += 1;
        self.write(6, &self.head.to_le_bytes());
    }
}

#[test]
fn unsound_descriptors_are_counted_and_a_shrinking_region_only_ends_the_link() {
    let rig = Rig::start("role=server", 1);
    let (switch, mut client) = (&rig.switch, Client::connect(&rig));
    let idle = Counters::of(switch).buffers_in_use();
    assert_dropped(switch, "bad-descriptor", 2, || {
        client.send(SIZE - 59, 60);
        client.send(u32::MAX, u32::MAX);
    });
    assert_dropped(switch, "oversize", 1, || client.send(0, SIZE));
    client.write(SIZE - 60, &broadcast(station(1)));
    client.send(SIZE - 60, 60);
    wait_for_entry(switch, station(1), &["m"]);
    Counters::wait_until_idle(switch, idle);

    client.memory.set_len(0).unwrap();
    assert!(String::from_utf8_lossy(&client.answer()).contains("lost its memory"));
    wait_for_state(switch, "m", "down");
    Client::connect(&rig);
}
