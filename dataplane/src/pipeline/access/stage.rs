//! The stage that every frame of an access node passes.
//!
//! A burst is first sifted with a few comparisons a frame. Only what they cannot clear is parsed.

use crate::bridge::{Cast, is_bound};
use crate::counters::DropReason;
use crate::fdb::{PortEpoch, prefetch};
use crate::feature::access::content::{Arp, Content, Ordinary};
use crate::feature::access::permits::BindingKey;
use crate::pipeline::classify::Accepted;
use crate::pipeline::{Io, Pipeline};
use crate::wire::ethernet::{ETHER_TYPE_IPV6, Header};
use crate::{BURST, Buffer, Burst, Host, PortId, Vlan};

const IPV6: [u8; 2] = ETHER_TYPE_IPV6.to_be_bytes();

/// One bit for each frame of a burst.
type Suspects = u64;
const _: () = assert!(BURST <= Suspects::BITS as usize);

enum Verdict {
    Pass,
    Divert,
    Drop(DropReason),
}

impl<B: Buffer> Pipeline<B> {
    #[inline]
    pub(in crate::pipeline) fn screen_access(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        for frame in frames.iter() {
            prefetch(frame.bytes().as_ptr());
        }
        let suspects =
            match self.view.settings.access.source_guard && self.view.subscribers.contains(port) {
                true => self.sift_guarded(port, frames),
                false => sift(frames, |_, _| {}),
            };
        if suspects != 0 {
            self.examine(port, suspects, frames, io);
        }
    }

    /// Hides the other subscribers from the fast path, or shows them again. The slow path then
    /// gets what `port` sends them, so isolation costs nothing for each frame.
    #[inline]
    pub(in crate::pipeline) fn toggle_isolation(&mut self, port: PortId) {
        const NO_RECORDS_BIT: u32 = 1 << 31;
        if self.view.isolated.contains(port) {
            for other in self.view.isolated.without(port).iter() {
                for class in [other.index(), PortEpoch::pinned(other).class()] {
                    self.view.ways[class].tag.0 ^= NO_RECORDS_BIT;
                }
            }
        }
    }

    /// A permit does not name the port: the bridge drops a bound source on any other.
    #[inline]
    fn sift_guarded(&self, port: PortId, frames: &Burst<B>) -> Suspects {
        let permits = &self.bridge.leased.permits;
        let untagged = self.view.port(port).untagged.map_or(0, Vlan::id);
        let (mut claims, mut count) = ([(0, BindingKey::default()); BURST], 0);
        let mut suspects = sift(frames, |place, frame| {
            let claim = permits.fact(frame.host(untagged), frame.source_ip());
            permits.prefetch(claim);
            claims[count % BURST] = (place, claim);
            count += 1;
        });
        for (place, claim) in &claims[..count] {
            if !permits.contains(*claim) {
                suspects |= 1 << place;
            }
        }
        suspects
    }

    #[inline(never)]
    fn examine(
        &mut self,
        port: PortId,
        suspects: Suspects,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        for (place, frame) in frames.take().into_iter().enumerate() {
            // The bridge names what is wrong with a frame that its port does not admit.
            let admitted = (suspects >> place & 1 != 0).then(|| {
                self.admit(port, Header::parse(frame.bytes())?, frame.bytes().len())
                    .ok()
            });
            let Some((header, vlan, marked)) = admitted.flatten() else {
                frames.push(frame);
                continue;
            };
            let data = Accepted {
                marked,
                ..Accepted::new(frame, header, vlan, port)
            };
            let verdict = match self.view.subscribers.contains(port) {
                true => self.judge_subscriber(&data),
                false => self.judge_network(&data),
            };
            match verdict {
                Verdict::Pass => frames.push(data.frame),
                Verdict::Drop(reason) => self.discard(port, data.frame, reason),
                Verdict::Divert => self.learn_and_divert(data, io),
            }
        }
    }

    fn learn_and_divert(&mut self, data: Accepted<B>, io: &mut impl Io<Buffer = B>) {
        // First, or requests from made-up addresses would fill the table at any rate.
        if !self.may_divert(data.ingress) {
            return self.discard(data.ingress, data.frame, DropReason::DhcpOverload);
        }
        let cast = match data.header.destination.is_group() {
            true => Cast::Flood,
            false => Cast::Unicast,
        };
        match self.learn(&data, cast, io) {
            Ok(()) => self.hand_over(data.ingress, data.frame, io),
            Err(reason) => self.discard(data.ingress, data.frame, reason),
        }
    }

    fn judge_subscriber(&self, data: &Accepted<B>) -> Verdict {
        let (access, host) = (&self.view.settings.access, data.source());
        match data.content() {
            Content::ToServer => Verdict::Divert,
            Content::ToClient => Verdict::Drop(DropReason::Untrusted),
            Content::Ipv4(source)
                if access.source_guard
                    && !source
                        .is_some_and(|source| self.bridge.leased.is_held_by(host, source))
                    && !self.is_static_on(host, data.ingress) =>
            {
                Verdict::Drop(DropReason::SourceGuard)
            }
            Content::Arp(arp) if !self.may_send(arp, data) => {
                Verdict::Drop(DropReason::ArpInspection)
            }
            _ => Verdict::Pass,
        }
    }

    /// Floods are left to the guard, and seen once it has picked a copy.
    fn judge_network(&self, data: &Accepted<B>) -> Verdict {
        let may_be_ours = || {
            let port = self.route_port(data.destination());
            port.is_none_or(|port| self.view.subscribers.contains(port))
        };
        let is_flood = data.marked || data.header.destination.is_group();
        match !is_flood && data.content() == Content::ToClient && may_be_ours() {
            true => Verdict::Divert,
            false => Verdict::Pass,
        }
    }

    /// Even without inspection, nobody may answer for another's lease or for the relay agent.
    fn may_send(&self, arp: Option<Arp>, data: &Accepted<B>) -> bool {
        let (access, leased, host) = (
            &self.view.settings.access,
            &self.bridge.leased,
            data.source(),
        );
        let Some(Arp {
            sender, sender_ip, ..
        }) = arp
        else {
            return !access.arp_inspection;
        };
        if sender == host.address()
            && (sender_ip.is_unspecified() || leased.is_held_by(host, sender_ip))
        {
            return true;
        }
        let is_free =
            !leased.is_taken(data.vlan, sender_ip) && !access.is_own(data.vlan, sender_ip);
        is_free && (!access.arp_inspection || self.is_static_on(host, data.ingress))
    }

    /// The operator vouches for a static host, whose IPv4 address is not known.
    fn is_static_on(&self, host: Host, port: PortId) -> bool {
        let record = self.bridge.table.get(host);
        record
            .is_some_and(|record| record.is_pinned() && !is_bound(record) && record.port() == port)
    }
}

/// Shows `each` the ordinary IPv4 frames, and picks those that are neither that nor IPv6.
#[inline(always)]
fn sift<B: Buffer>(frames: &Burst<B>, mut each: impl FnMut(usize, Ordinary)) -> Suspects {
    let mut suspects = 0;
    for (place, frame) in frames.iter().enumerate() {
        match Ordinary::of(frame.bytes()) {
            Some(frame) => each(place, frame),
            None => match frame.bytes().get(12..18) {
                Some(&[a, b, ..] | &[0x81, 0x00, _, _, a, b]) if [a, b] == IPV6 => {}
                _ => suspects |= 1 << place,
            },
        }
    }
    suspects
}
