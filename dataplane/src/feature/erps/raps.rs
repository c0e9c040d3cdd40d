//! The R-APS message of G.8032 clause 10.3, in its CFM frame.

use serde::Serialize;
use strum::FromRepr;

use super::InstanceSettings;
use crate::wire::ethernet::Header;
use crate::{MacAddress, Vlan};

pub const ETHER_TYPE_CFM: u16 = 0x8902;
const PRIORITY: u16 = 7 << 13;
const OPCODE: u8 = 40;
const COMMON_HEADER_LEN: usize = 4;
const INFORMATION_LEN: usize = 32;
const RPL_BLOCKED: u8 = 0x80;
const DO_NOT_FLUSH: u8 = 0x40;
const BLOCKED_PORT: u8 = 0x20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, FromRepr)]
#[serde(rename_all = "kebab-case")]
#[repr(u8)]
pub enum Request {
    NoRequest = 0x0,
    ManualSwitch = 0x7,
    SignalFail = 0xb,
    ForcedSwitch = 0xd,
    /// The one event that there is.
    Flush = 0xe,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Raps {
    pub request: Request,
    pub rpl_blocked: bool,
    pub do_not_flush: bool,
    /// The sender's blocked ring port, 0 or 1.
    pub blocked_port: u8,
    pub node: MacAddress,
}

/// Why a CFM frame in an instance's control VLAN is not one of its R-APS messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rejection {
    /// For another ring, or of another kind.
    Foreign,
    WrongLevel,
    Malformed,
}

/// A tagged CFM frame of the highest priority.
pub fn cfm_frame(destination: MacAddress, source: MacAddress, vlan: Vlan, pdu: &[u8]) -> Vec<u8> {
    let header = Header {
        destination,
        source,
        tag: Some(PRIORITY | vlan.id()),
        ether_type: ETHER_TYPE_CFM,
    };
    header.frame(pdu)
}

impl Raps {
    /// With no flag set.
    pub fn new(request: Request, node: MacAddress) -> Self {
        Self {
            request,
            rpl_blocked: false,
            do_not_flush: false,
            blocked_port: 0,
            node,
        }
    }

    /// Reads any version, as the standard asks. Version 1 has no blocked port, which reads as 0.
    pub fn parse(
        header: &Header,
        frame: &[u8],
        instance: &InstanceSettings,
    ) -> Result<Self, Rejection> {
        let pdu = &frame[header.size()..];
        let Some(([level_and_version, opcode, _, offset], rest)) = pdu.split_first_chunk() else {
            return Err(Rejection::Malformed);
        };
        if *opcode != OPCODE || header.destination != instance.destination {
            return Err(Rejection::Foreign);
        }
        if level_and_version >> 5 != instance.level {
            return Err(Rejection::WrongLevel);
        }
        let information = rest.first_chunk::<INFORMATION_LEN>();
        let information = information.filter(|_| usize::from(*offset) >= INFORMATION_LEN);
        let [code, status, a, b, c, d, e, f, ..] = *information.ok_or(Rejection::Malformed)?;
        let is_version_1 = level_and_version & 0x1f == 0;
        let request = Request::from_repr(code >> 4)
            .filter(|request| *request != Request::Flush || code & 0xf == 0);
        Ok(Self {
            request: request.ok_or(Rejection::Malformed)?,
            rpl_blocked: status & RPL_BLOCKED != 0,
            do_not_flush: status & DO_NOT_FLUSH != 0,
            blocked_port: u8::from(status & BLOCKED_PORT != 0 && !is_version_1),
            node: MacAddress([a, b, c, d, e, f]),
        })
    }

    /// `version` is G.8032's, 1 or 2, which the wire counts from 0.
    pub fn frame(&self, instance: &InstanceSettings, version: u8) -> Vec<u8> {
        let flag = |is_set: bool, bit: u8| u8::from(is_set) * bit;
        // The zero after the information is the End TLV.
        let mut pdu = [0; COMMON_HEADER_LEN + INFORMATION_LEN + 1];
        pdu[..6].copy_from_slice(&[
            instance.level << 5 | u8::from(version > 1),
            OPCODE,
            0,
            INFORMATION_LEN as u8,
            (self.request as u8) << 4,
            flag(self.rpl_blocked, RPL_BLOCKED)
                | flag(self.do_not_flush, DO_NOT_FLUSH)
                | flag(self.blocked_port == 1 && version > 1, BLOCKED_PORT),
        ]);
        pdu[6..12].copy_from_slice(&self.node.0);
        cfm_frame(instance.destination, self.node, instance.control_vlan, &pdu)
    }

    /// Tells one sender's block from every other. Never zero.
    pub(super) fn pair(&self) -> u64 {
        let [a, b, c, d, e, f] = self.node.0;
        u64::from_be_bytes([1, self.blocked_port, a, b, c, d, e, f])
    }
}
