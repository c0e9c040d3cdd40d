//! TCP and UDP between hosts, by their kernels' own stacks.

use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream, UdpSocket};
use std::thread;

use swerve_lab::netns::{Host, PATIENCE};

const CHUNK: usize = 100_000;

pub struct Connection {
    sender: TcpStream,
    receiver: TcpStream,
}

impl Connection {
    /// Connects to `to` at its `address`.
    pub fn open(from: &Host, to: &Host, address: impl Into<IpAddr>) -> Self {
        let address = (address.into(), 0);
        let listener = to.namespace.enter(|| TcpListener::bind(address)).unwrap();
        let address = listener.local_addr().unwrap();
        let sender = from
            .namespace
            .enter(|| TcpStream::connect_timeout(&address, PATIENCE))
            .unwrap();
        let (receiver, _) = listener.accept().unwrap();
        sender.set_write_timeout(Some(PATIENCE)).unwrap();
        receiver.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { sender, receiver }
    }

    /// Sends and checks this many megabytes, and calls `midway` while the sender is at work.
    pub fn transfer(&self, megabytes: usize, midway: impl FnOnce()) {
        let chunks = megabytes * 1_000_000 / CHUNK;
        let pattern: Vec<u8> = (0..251).cycle().take(CHUNK + 251).collect();
        let chunk = |number: usize| &pattern[number % 251..][..CHUNK];
        let mut arrived = vec![0; CHUNK];
        let mut check = |number| {
            (&self.receiver).read_exact(&mut arrived).unwrap();
            assert!(
                arrived == chunk(number),
                "chunk {number} was changed on its way"
            );
        };
        thread::scope(|scope| {
            scope.spawn(|| {
                (0..chunks).for_each(|number| (&self.sender).write_all(chunk(number)).unwrap())
            });
            (0..chunks / 2).for_each(&mut check);
            midway();
            (chunks / 2..chunks).for_each(&mut check);
        });
    }
}

/// One way: nothing is sent back.
pub struct Datagrams {
    sender: UdpSocket,
    receiver: UdpSocket,
}

impl Datagrams {
    pub fn open(from: &Host, to: &Host) -> Self {
        let [sender, receiver] = [from, to].map(|host| {
            host.namespace
                .enter(|| UdpSocket::bind((host.ip, 0)))
                .unwrap()
        });
        sender.connect(receiver.local_addr().unwrap()).unwrap();
        receiver.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { sender, receiver }
    }

    /// Sends `count` datagrams at once, each of which must arrive once and intact, in any order.
    pub fn carry(&self, count: u8, length: usize) {
        let sent: Vec<Vec<u8>> = (0..count).map(|number| vec![number; length]).collect();
        for datagram in &sent {
            self.sender.send(datagram).unwrap();
        }
        let mut buffer = vec![0; length + 1];
        let receive = |index| {
            let length = self.receiver.recv(&mut buffer);
            buffer[..length.unwrap_or_else(|_| panic!("only {index} of {count} datagrams came"))]
                .to_vec()
        };
        let mut arrived: Vec<_> = (0..count).map(receive).collect();
        arrived.sort();
        assert!(arrived == sent, "datagrams were changed or duplicated");
    }
}
