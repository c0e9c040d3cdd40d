//! A memif device's options, read as DPDK's driver reads them.

use std::io;

use rustix::net::SocketAddrUnix;

use super::message::{MAX_LOG2_SLOTS, SECRET, Secret, text_field};
use super::ring::Role;
use crate::MacAddress;

/// DPDK cuts an abstract name after so many bytes. A file's may have one more.
const MAX_NAME: usize = 106;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Socket {
    pub name: String,
    pub is_abstract: bool,
}

impl Socket {
    pub fn address(&self) -> io::Result<SocketAddrUnix> {
        Ok(match self.is_abstract {
            true => SocketAddrUnix::new_abstract_name(self.name.as_bytes())?,
            false => SocketAddrUnix::new(self.name.as_str())?,
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Options {
    pub role: Role,
    pub id: u32,
    pub socket: Socket,
    /// The user and the group that a server gives its socket file to.
    pub owner: (Option<u32>, Option<u32>),
    /// All zeros for none.
    pub secret: Secret,
    pub address: Option<MacAddress>,
    /// The client chooses these two.
    pub buffer_size: Option<u16>,
    pub log2_slots: u8,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum NotOurs<'a> {
    OtherDriver,
    /// DPDK's driver must follow, or refuse, the option with this key.
    Option(&'a str),
}

impl Default for Options {
    fn default() -> Self {
        Self {
            role: Role::Client,
            id: 0,
            socket: Socket {
                name: "/run/memif.sock".to_owned(),
                is_abstract: true,
            },
            owner: (None, None),
            secret: [0; SECRET],
            address: None,
            buffer_size: None,
            log2_slots: 10,
        }
    }
}

impl Options {
    /// Every server that DPDK's driver can run is ours, so the two never want the same socket.
    pub fn parse(arguments: &str) -> Result<Self, NotOurs<'_>> {
        let mut parts = arguments.split(',');
        let name = parts.next().unwrap_or_default();
        if !name.trim_start_matches("vdev:").starts_with(super::DRIVER) {
            return Err(NotOurs::OtherDriver);
        }
        let (mut options, mut is_zero_copy) = (Self::default(), false);
        for part in parts.filter(|part| !part.is_empty()) {
            let (key, value) = part.split_once('=').ok_or(NotOurs::Option(part))?;
            let understood = match key {
                "zero-copy" => yes_or_no(value).map(|yes| is_zero_copy = yes),
                _ => options.set(key, value),
            };
            understood.ok_or(NotOurs::Option(key))?;
        }
        let Socket { name, is_abstract } = &options.socket;
        if name.len() > MAX_NAME + usize::from(!is_abstract) {
            return Err(NotOurs::Option("socket"));
        }
        // It means nothing to a server.
        match is_zero_copy && options.role == Role::Client {
            true => Err(NotOurs::Option("zero-copy")),
            false => Ok(options),
        }
    }

    fn set(&mut self, key: &str, value: &str) -> Option<()> {
        let up_to = |most: u64| Some(leading_number(value)).filter(|it| (1..=most).contains(it));
        let owner = || value.parse().ok().filter(|id| *id != u32::MAX);
        match key {
            "role" => self.role = role(value)?,
            "id" => self.id = leading_number(value) as u32,
            "socket" => self.socket.name = value.to_owned(),
            "socket-abstract" => self.socket.is_abstract = yes_or_no(value)?,
            "owner-uid" => self.owner.0 = Some(owner()?),
            "owner-gid" => self.owner.1 = Some(owner()?),
            "secret" => self.secret = text_field(value),
            // One that cannot be read leaves the port a random one.
            "mac" => self.address = value.parse().ok().or(self.address),
            "bsize" => self.buffer_size = Some(up_to(u16::MAX.into())? as u16),
            "rsize" => self.log2_slots = up_to(MAX_LOG2_SLOTS.into())? as u8,
            _ => return None,
        }
        Some(())
    }
}

fn role(value: &str) -> Option<Role> {
    let words = [
        ("server", Role::Server),
        ("client", Role::Client),
        ("master", Role::Server),
        ("slave", Role::Client),
    ];
    let found = words.into_iter().find(|(word, _)| value.contains(word));
    found.map(|(_, role)| role)
}

fn yes_or_no(value: &str) -> Option<bool> {
    let yes = value.contains("yes");
    (yes || value.contains("no")).then_some(yes)
}

/// As `strtoul` reads it: zero if there is none.
fn leading_number(value: &str) -> u64 {
    let value = value.trim_start();
    let unsigned = value.strip_prefix(['+', '-']).unwrap_or(value);
    let mut digits = unsigned.chars().map_while(|digit| digit.to_digit(10));
    let append = |number: u64, digit: u32| number.checked_mul(10)?.checked_add(digit.into());
    match digits.try_fold(0, append) {
        Some(number) if value.starts_with('-') => number.wrapping_neg(),
        number => number.unwrap_or(u64::MAX),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_are_read_as_loosely_as_dpdk_reads_them() {
        assert_eq!(Options::parse("net_memif0"), Ok(Options::default()));
        let text = "net_memif3,role=client,role=master,id= 12x,socket=/a=b,socket-abstract=nope,,\
            secret=abcdefghijklmnopqrstuvwxyz,mac=0200:0000:0007,bsize=512,rsize=5,owner-gid=9,\
            zero-copy=yes";
        let expected = Options {
            role: Role::Server,
            id: 12,
            socket: Socket {
                name: "/a=b".to_owned(),
                is_abstract: false,
            },
            owner: (None, Some(9)),
            secret: *b"abcdefghijklmnopqrstuvw\0",
            address: Some(MacAddress([2, 0, 0, 0, 0, 7])),
            buffer_size: Some(512),
            log2_slots: 5,
        };
        assert_eq!(Options::parse(text), Ok(expected));
        let id = |text| Options::parse(&format!("net_memif,id={text}")).unwrap().id;
        assert_eq!(["0x10", "-1", "4294967298"].map(id), [0, u32::MAX, 2]);
    }

    #[test]
    fn what_we_cannot_follow_is_left_to_dpdk() {
        assert_eq!(Options::parse("net_tap0"), Err(NotOurs::OtherDriver));
        let long = format!("socket={}", "s".repeat(MAX_NAME + 1));
        let wrong = "zero-copy=yes colour=red role role=boss bsize=0 bsize=65536 rsize=15";
        for option in wrong.split(' ').chain([long.as_str()]) {
            let key = option.split('=').next().unwrap();
            let text = format!("net_memif0,{option}");
            assert_eq!(Options::parse(&text), Err(NotOurs::Option(key)));
        }
    }
}
