//! One ring port's continuity check (Y.1731 and 802.1ag CCM): the frames, and when it is lost.
//!
//! Silence counts only if this switch was listening. So a timer that runs late gives the peer more
//! time, and the workers must show that they have read their queues before a loss is declared.

use std::time::Duration;

use swerve_dataplane::feature::erps::{Rejection, cfm_frame};
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{MacAddress, PortId, Time, Vlan};

use super::Context;
use super::barrier::BarrierWait;
use super::setup::EndpointSetup;
use crate::crowding::Crowding;

/// By their codes, from 1.
pub(crate) const CCM_INTERVALS: [Duration; 7] = [
    Duration::from_nanos(3_333_333),
    Duration::from_millis(10),
    Duration::from_millis(100),
    Duration::from_secs(1),
    Duration::from_secs(10),
    Duration::from_secs(60),
    Duration::from_secs(600),
];
pub(crate) const MAX_ENDPOINT_ID: u16 = 0x1fff;
/// The characters of a name in Y.1731's form, which has no domain.
pub(crate) const ICC_NAME_LEN: usize = 13;
/// A domain's and an association's names together, less two formats and two lengths.
pub(crate) const MAX_NAMES_LEN: usize = GROUP_LEN - 4;
pub const OPCODE: u8 = 1;

const GROUP_LEN: usize = 48;
const TLV_OFFSET: u8 = 70;
const REMOTE_DEFECT: u8 = 0x80;
/// The workers begin a round, finish it, and the control core has a turn to read what it brought.
const BARRIERS: u8 = 3;
/// A switch that is always late must still find a dead link in the end.
const MAX_REPRIEVES: u8 = 16;

pub struct Endpoint {
    pub port: PortId,
    pub is_lost: bool,
    /// Whether the peer says that it does not hear us.
    pub remote_defect: bool,
    setup: EndpointSetup,
    vlan: Vlan,
    address: MacAddress,
    group: [u8; GROUP_LEN],
    sequence: u32,
    next_send: Time,
    expires: Time,
    reprieves: u8,
    crowding: Crowding,
    /// The worker barrier under way, and how many are to follow.
    doubt: Option<(BarrierWait, u8)>,
}

/// The MAID, or MEG id.
fn group_of(setup: &EndpointSetup) -> [u8; GROUP_LEN] {
    const NO_DOMAIN: u8 = 1;
    const TEXT_DOMAIN: u8 = 4;
    const TEXT_NAME: u8 = 2;
    const ICC_NAME: u8 = 32;
    let name = setup.association.as_bytes();
    let bytes = match setup.domain.as_deref().map(str::as_bytes) {
        None => [&[NO_DOMAIN, ICC_NAME, ICC_NAME_LEN as u8], name].concat(),
        Some(domain) => [
            &[TEXT_DOMAIN, domain.len() as u8],
            domain,
            &[TEXT_NAME, name.len() as u8],
            name,
        ]
        .concat(),
    };
    std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
}

impl Endpoint {
    pub fn new(
        setup: EndpointSetup,
        port: PortId,
        vlan: Vlan,
        address: MacAddress,
        now: Time,
    ) -> Self {
        let mut endpoint = Self {
            is_lost: false,
            remote_defect: false,
            group: group_of(&setup),
            sequence: 0,
            next_send: now,
            expires: now,
            reprieves: 0,
            crowding: Crowding::default(),
            doubt: None,
            port,
            setup,
            vlan,
            address,
        };
        endpoint.wait_anew(now);
        endpoint
    }

    pub fn handle_frame(
        &mut self,
        now: Time,
        header: &Header,
        frame: &[u8],
    ) -> Result<(), Rejection> {
        let pdu: &[u8; 4 + TLV_OFFSET as usize] = frame[header.size()..]
            .first_chunk()
            .ok_or(Rejection::Malformed)?;
        let [level, _, flags, offset, _, _, _, _, high, low, ..] = *pdu;
        let id = u16::from_be_bytes([high, low]) & MAX_ENDPOINT_ID;
        if offset < TLV_OFFSET || id == 0 {
            return Err(Rejection::Malformed);
        }
        if level >> 5 != self.setup.level {
            return Err(Rejection::WrongLevel);
        }
        let is_peer =
            header.source != self.address && self.setup.peer.is_none_or(|peer| peer == id);
        if !is_peer || flags & 7 != self.setup.interval_code || pdu[10..][..GROUP_LEN] != self.group
        {
            return Err(Rejection::Foreign);
        }
        (self.is_lost, self.reprieves) = (false, 0);
        self.crowding.note_keepalive(now);
        self.remote_defect = flags & REMOTE_DEFECT != 0;
        self.wait_anew(now);
        Ok(())
    }

    /// The link has just come up, and the peer should not have to wait a whole interval.
    pub fn greet(&mut self, now: Time) {
        self.next_send = now;
    }

    pub fn handle_timeout(&mut self, context: &mut Context, now: Time) {
        let interval = self.interval();
        let waited = self.doubt.as_ref().map(|(barrier, _)| now - barrier.since);
        let was_held_up = now - self.next_send > interval || waited > Some(interval);
        let answered =
            (self.doubt.as_mut()).is_some_and(|(barrier, _)| barrier.is_complete(context, now));
        // Whatever held us up may have held up the peer too.
        if was_held_up && (answered || self.doubt.is_none()) && self.reprieves < MAX_REPRIEVES {
            self.reprieves += 1;
            self.wait_anew(now);
        }
        if now >= self.next_send
            && let Some(until) = self
                .crowding
                .excuse(&context.bridge, self.port, now, interval)
            && until > self.expires
        {
            (self.expires, self.doubt) = (until, None);
        }
        if !self.is_lost && now >= self.expires {
            match self.doubt {
                None => self.doubt = Some((BarrierWait::raise(context, now), BARRIERS - 1)),
                Some((_, 0)) if answered => (self.is_lost, self.doubt) = (true, None),
                Some((_, left)) if answered => {
                    self.doubt = Some((BarrierWait::raise(context, now), left - 1))
                }
                Some(_) => {}
            }
        }
        if now >= self.next_send {
            self.next_send = (self.next_send + interval).max(now + interval / 2);
            self.sequence = self.sequence.wrapping_add(1);
            context.send(self.port, self.frame());
        }
    }

    pub fn next_deadline(&self) -> Time {
        match &self.doubt {
            _ if self.is_lost => self.next_send,
            Some((barrier, _)) => self.next_send.min(barrier.next_look),
            None => self.next_send.min(self.expires),
        }
    }

    fn interval(&self) -> Duration {
        CCM_INTERVALS[usize::from(self.setup.interval_code - 1)]
    }

    /// The standard allows 3.25 to 3.5 intervals, and the worker barriers take some of the difference.
    fn wait_anew(&mut self, now: Time) {
        (self.expires, self.doubt) = (now + self.interval() * 13 / 4, None);
    }

    fn frame(&self) -> Vec<u8> {
        let EndpointSetup {
            level,
            interval_code,
            id,
            ..
        } = self.setup;
        let [.., high, low] = self.address.0;
        let id = id.unwrap_or((u16::from_be_bytes([high, low]) & MAX_ENDPOINT_ID).max(1));
        let flags = interval_code | if self.is_lost { REMOTE_DEFECT } else { 0 };
        let pdu = [
            &[level << 5, OPCODE, flags, TLV_OFFSET][..],
            &self.sequence.to_be_bytes(),
            &id.to_be_bytes(),
            &self.group,
            // Y.1731's four counters, unused, and the End TLV.
            &[0; 17],
        ];
        let destination = MacAddress([0x01, 0x80, 0xc2, 0, 0, 0x30 | level]);
        cfm_frame(destination, self.address, self.vlan, &pdu.concat())
    }
}
