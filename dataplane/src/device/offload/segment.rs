//! Cuts a TCP or UDP super-frame into the frames that a NIC would have put on the wire.

use super::ip::Ip;
use super::{Offload, SEGMENT_TCP_V4, SEGMENT_TCP_V6, SEGMENT_UDP, TCP_CHECKSUM};
use crate::wire::bytes::{get, get_u16, put, put_length};
use crate::wire::checksum::Sum;
use crate::wire::protocol::{GRE, IP_IN_IP, IPV6_IN_IP, TCP, UDP};
use crate::wire::udp;

const TCP_LEN: usize = 20;
pub(super) const TCP_FLAGS: usize = 13;
const FIN_AND_PUSH: u8 = 0x09;
pub(super) const WINDOW_REDUCED: u8 = 0x80;
const GRE_HAS_CHECKSUM: u8 = 0x80;

/// How one super-frame is cut. It borrows nothing, so the cutting can span several bursts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segments {
    pub(super) tunnel: Option<Ip>,
    pub(super) ip: Ip,
    pub(super) headers_len: usize,
    payload_len: usize,
    pub(super) size: usize,
}

impl Segments {
    pub(in crate::device) fn plan(frame: &[u8], offload: &Offload) -> Option<Self> {
        let outermost = Ip::outermost(frame)?;
        let (tunnel, ip) = match offload.checksum_start {
            Some(start) if start != outermost.payload => {
                (Some(outermost), outermost.tunnelled(frame, start)?)
            }
            _ => (None, outermost),
        };
        let transport_len = match (offload.segmentation, ip.protocol) {
            (SEGMENT_TCP_V4 | SEGMENT_TCP_V6, TCP) => {
                let len = usize::from(frame.get(ip.payload + 12)? >> 4) * 4;
                (len >= TCP_LEN).then_some(len)?
            }
            (SEGMENT_UDP, UDP) => udp::HEADER_LEN,
            _ => return None,
        };
        let headers_len = ip.payload + transport_len;
        let payload_len = frame.len().checked_sub(headers_len)?;
        (offload.segment_size > 0).then_some(Self {
            tunnel,
            ip,
            headers_len,
            payload_len,
            size: offload.segment_size,
        })
    }

    pub fn count(&self) -> usize {
        self.payload_len.div_ceil(self.size).max(1)
    }

    /// The length of segment number `index`, which must be below the count.
    pub fn len_of(&self, index: usize) -> usize {
        self.headers_len + self.size.min(self.payload_len - index * self.size)
    }

    /// Writes segment number `index` of `frame` into `segment`, which must have its length.
    pub fn write(&self, frame: &[u8], index: usize, segment: &mut [u8]) -> Option<()> {
        let (headers, payload) = segment.split_at_mut_checked(self.headers_len)?;
        let from = self.headers_len + index * self.size;
        headers.copy_from_slice(frame.get(..self.headers_len)?);
        payload.copy_from_slice(frame.get(from..from + payload.len())?);

        self.ip.correct(segment, index)?;
        match self.ip.protocol {
            TCP => self.correct_tcp(segment, index)?,
            _ => correct_udp(&self.ip, segment, true)?,
        }
        // Last, because a tunnel's checksum covers all that is inside it.
        let Some(tunnel) = &self.tunnel else {
            return Some(());
        };
        tunnel.correct(segment, index)?;
        match tunnel.protocol {
            UDP => {
                let has_checksum = get_u16(segment, tunnel.payload + udp::CHECKSUM)? != 0;
                correct_udp(tunnel, segment, has_checksum)
            }
            GRE if segment.get(tunnel.payload)? & GRE_HAS_CHECKSUM != 0 => {
                let packet = &mut segment[tunnel.payload..];
                put(packet, 4, [0; 2])?;
                put(packet, 4, Sum::default().over(packet).finish())
            }
            GRE | IP_IN_IP | IPV6_IN_IP => Some(()),
            _ => None,
        }
    }

    fn correct_tcp(&self, segment: &mut [u8], index: usize) -> Option<()> {
        let tcp = segment.get_mut(self.ip.payload..)?;
        let sequence = u32::from_be_bytes(*get(tcp, 4)?).wrapping_add((index * self.size) as u32);
        put(tcp, 4, sequence.to_be_bytes())?;
        let flags = tcp.get_mut(TCP_FLAGS)?;
        if index > 0 {
            *flags &= !WINDOW_REDUCED;
        }
        if index + 1 < self.count() {
            *flags &= !FIN_AND_PUSH;
        }
        put(tcp, TCP_CHECKSUM, [0; 2])?;
        let checksum = self.ip.payload_sum(segment)?.finish();
        put(segment, self.ip.payload + TCP_CHECKSUM, checksum)
    }
}

fn correct_udp(ip: &Ip, segment: &mut [u8], has_checksum: bool) -> Option<()> {
    let datagram = segment.get_mut(ip.payload..)?;
    put_length(datagram, udp::LENGTH, datagram.len())?;
    put(datagram, udp::CHECKSUM, [0; 2])?;
    if !has_checksum {
        return Some(());
    }
    let checksum = ip.payload_sum(segment)?.finish_udp();
    put(segment, ip.payload + udp::CHECKSUM, checksum)
}
