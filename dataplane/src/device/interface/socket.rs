//! The system calls on a packet socket, and the questions about interfaces that go through it.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::{io, mem, ptr};

use arrayvec::ArrayVec;
use rustix::net::{AddressFamily, SocketFlags, SocketType, socket_with};

use crate::device::offload::VIRTIO_HEADER_LEN;
use crate::{BURST, MacAddress};

const ETHTOOL_GLINK: u32 = 0xa;
const ETHTOOL_GTSO: u32 = 0x1e;
/// The virtio header of a frame that needs no more work.
static NO_OFFLOAD: [u8; VIRTIO_HEADER_LEN] = [0; VIRTIO_HEADER_LEN];
const ADDRESS_LEN: libc::socklen_t = size_of::<libc::sockaddr_ll>() as libc::socklen_t;

/// Never blocks, and receives nothing until it is bound.
pub(super) struct PacketSocket(OwnedFd);

impl PacketSocket {
    pub fn new() -> io::Result<Self> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        Ok(Self(socket_with(
            AddressFamily::PACKET,
            SocketType::RAW,
            flags,
            None,
        )?))
    }

    pub fn set<T: Copy>(&self, option: c_int, value: T) -> io::Result<()> {
        self.set_at(libc::SOL_PACKET, option, value)
    }

    fn set_at<T: Copy>(&self, level: c_int, option: c_int, value: T) -> io::Result<()> {
        let (value, len) = ((&raw const value).cast(), size_of::<T>() as libc::socklen_t);
        // SAFETY: the kernel reads `len` bytes of `value`.
        check(unsafe { libc::setsockopt(self.0.as_raw_fd(), level, option, value, len) }).map(drop)
    }

    /// Asks for socket memory beyond the system's limit, and settles for the limit.
    pub fn reserve(&self, [forced, limited]: [c_int; 2], bytes: c_int) -> io::Result<()> {
        self.set_at(libc::SOL_SOCKET, forced, bytes)
            .or_else(|_| self.set_at(libc::SOL_SOCKET, limited, bytes))
    }

    /// Starts receiving every frame of the interface.
    pub fn bind(&self, index: u32) -> io::Result<()> {
        let address = link_address(index, libc::ETH_P_ALL as u16);
        let address = (&raw const address).cast();
        // SAFETY: the kernel reads one link address.
        check(unsafe { libc::bind(self.0.as_raw_fd(), address, ADDRESS_LEN) }).map(drop)
    }

    /// The interface that the socket is bound to, until that is deleted or leaves the namespace.
    pub fn bound_index(&self) -> Option<u32> {
        let (mut address, mut len) = (link_address(0, 0), ADDRESS_LEN);
        // SAFETY: the kernel writes at most `len` bytes.
        unsafe { libc::getsockname(self.0.as_raw_fd(), (&raw mut address).cast(), &mut len) };
        u32::try_from(address.sll_ifindex)
            .ok()
            .filter(|index| *index > 0)
    }

    /// Unlike the interface's flag, a membership ends with the socket, even after SIGKILL.
    pub fn set_promiscuous(&self, index: u32, on: bool) -> io::Result<()> {
        let membership = libc::packet_mreq {
            mr_ifindex: index.cast_signed(),
            mr_type: libc::PACKET_MR_PROMISC as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        match on {
            true => self.set(libc::PACKET_ADD_MEMBERSHIP, membership),
            false => self.set(libc::PACKET_DROP_MEMBERSHIP, membership),
        }
    }

    /// How many frames the kernel has dropped since the last call.
    pub fn take_drops(&self) -> u32 {
        let mut stats = libc::tpacket_stats {
            tp_packets: 0,
            tp_drops: 0,
        };
        let mut len = size_of_val(&stats) as libc::socklen_t;
        let (socket, value) = (self.0.as_raw_fd(), (&raw mut stats).cast());
        // SAFETY: the kernel writes at most `len` bytes.
        unsafe {
            libc::getsockopt(
                socket,
                libc::SOL_PACKET,
                libc::PACKET_STATISTICS,
                value,
                &mut len,
            )
        };
        stats.tp_drops
    }

    /// Sends up to a burst in one call, and returns how many went. An error is the first frame's.
    pub fn send<'a>(
        &self,
        index: u32,
        frames: impl Iterator<Item = &'a [u8]>,
    ) -> io::Result<usize> {
        self.send_parts::<2, BURST>(index, frames.map(|frame| [&NO_OFFLOAD, frame]))
    }

    /// Sends one frame, of which the first part is its virtio header.
    pub fn send_offloaded(&self, index: u32, parts: [&[u8]; 3]) -> io::Result<()> {
        self.send_parts::<3, 1>(index, [parts].into_iter())
            .map(drop)
    }

    fn send_parts<'a, const PARTS: usize, const MOST: usize>(
        &self,
        index: u32,
        frames: impl Iterator<Item = [&'a [u8]; PARTS]>,
    ) -> io::Result<usize> {
        let mut address = link_address(index, 0);
        let part = |bytes: &[u8]| libc::iovec {
            iov_base: bytes.as_ptr().cast_mut().cast(),
            iov_len: bytes.len(),
        };
        let mut parts = ArrayVec::<_, MOST>::new();
        parts.extend(frames.take(MOST).map(|frame| frame.map(part)));
        let address = &raw mut address;
        let message = |parts: &mut [libc::iovec; PARTS]| {
            // SAFETY: all zeros is an empty message.
            let mut message: libc::mmsghdr = unsafe { mem::zeroed() };
            message.msg_hdr.msg_name = address.cast();
            message.msg_hdr.msg_namelen = ADDRESS_LEN;
            message.msg_hdr.msg_iov = parts.as_mut_ptr();
            message.msg_hdr.msg_iovlen = PARTS;
            message
        };
        let mut messages = ArrayVec::<_, MOST>::new();
        messages.extend(parts.iter_mut().map(message));
        let count = messages.len() as u32;
        // SAFETY: the address, the parts and the frames outlive the call, which only reads them.
        check(unsafe { libc::sendmmsg(self.0.as_raw_fd(), messages.as_mut_ptr(), count, 0) })
    }

    pub fn index_of(&self, name: &str) -> io::Result<u32> {
        Ok(rustix::net::netdevice::name_to_index(&self.0, name)?)
    }

    pub fn mtu_of(&self, name: &str) -> io::Result<u32> {
        let answer = self.ask(name, libc::SIOCGIFMTU, ptr::null_mut())?;
        // SAFETY: the field that this request fills.
        Ok(unsafe { answer.ifr_ifru.ifru_mtu }.cast_unsigned())
    }

    /// `None` unless the interface is Ethernet.
    pub fn address_of(&self, name: &str) -> io::Result<Option<MacAddress>> {
        let answer = self.ask(name, libc::SIOCGIFHWADDR, ptr::null_mut())?;
        // SAFETY: the field that this request fills.
        let address = unsafe { answer.ifr_ifru.ifru_hwaddr };
        let octets = std::array::from_fn(|at| address.sa_data[at] as u8);
        Ok((address.sa_family == libc::ARPHRD_ETHER).then_some(MacAddress(octets)))
    }

    pub fn has_flag(&self, name: &str, flag: c_int) -> bool {
        let answer = self.ask(name, libc::SIOCGIFFLAGS, ptr::null_mut());
        // SAFETY: the field that this request fills.
        answer.is_ok_and(|answer| c_int::from(unsafe { answer.ifr_ifru.ifru_flags }) & flag != 0)
    }

    /// Asks the driver, because netlink and the running flag can lag by a second.
    pub fn has_carrier(&self, name: &str) -> bool {
        let mut command = [ETHTOOL_GLINK, 0];
        match self.ask(name, libc::SIOCETHTOOL, &raw mut command) {
            Ok(_) => command[1] != 0,
            Err(_) => self.has_flag(name, libc::IFF_RUNNING),
        }
    }

    /// Whether TCP segmentation offload is on.
    pub fn has_tso(&self, name: &str) -> bool {
        let mut command = [ETHTOOL_GTSO, 0];
        self.ask(name, libc::SIOCETHTOOL, &raw mut command).is_ok() && command[1] != 0
    }

    fn ask(
        &self,
        name: &str,
        request: libc::Ioctl,
        data: *mut [u32; 2],
    ) -> io::Result<libc::ifreq> {
        // SAFETY: all zeros is an empty request.
        let mut question: libc::ifreq = unsafe { mem::zeroed() };
        let room = &mut question.ifr_name[..libc::IFNAMSIZ - 1];
        for (to, from) in room.iter_mut().zip(name.bytes()) {
            *to = from.cast_signed();
        }
        question.ifr_ifru.ifru_data = data.cast();
        // SAFETY: these requests write within `question`, or, for ethtool, the two words of `data`.
        check(unsafe { libc::ioctl(self.0.as_raw_fd(), request, &raw mut question) })?;
        Ok(question)
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn link_address(index: u32, protocol: u16) -> libc::sockaddr_ll {
    libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: protocol.to_be(),
        sll_ifindex: index.cast_signed(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    }
}

fn check(status: c_int) -> io::Result<usize> {
    usize::try_from(status).map_err(|_| io::Error::last_os_error())
}
