//! The stage that every frame of an access node passes.
//!
//! A burst is first sifted with a few comparisons a frame. Only what they cannot clear is parsed.

use std::net::Ipv4Addr;

use arrayvec::ArrayVec;

use super::binding_set::BindingKey;
use super::content::{Arp, Content, Ordinary};
use super::worker::{WithAccess, divert, hand_over, may_divert};
use crate::bridge::{Accepted, Cast, Io, Pipeline};
use crate::buffer::Places;
use crate::counters::DropReason;
use crate::fdb::prefetch;
use crate::wire::ethernet::{ETHER_TYPE_IPV6, Header};
use crate::{BURST, Buffer, Burst, Host, PortId, SuperFrame, Vlan};

const IPV6: [u8; 2] = ETHER_TYPE_IPV6.to_be_bytes();

enum Verdict {
    Pass,
    Divert,
    /// Its source may have left its bound port, which is for the control core to decide.
    DivertUnlearnt,
    Drop(DropReason),
}

#[inline(never)]
pub(super) fn screen<F: WithAccess>(
    p: &mut Pipeline<F>,
    port: PortId,
    frames: &mut Burst<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    for frame in frames.iter() {
        prefetch(frame.bytes().as_ptr());
    }
    let suspects =
        match p.features.get().settings.source_guard && p.features.get().subscribers.has(port) {
            true => sift_guarded(p, port, frames),
            false => sift(frames, |_, _| {}),
        };
    if !suspects.is_empty() {
        examine(p, port, suspects, frames, io);
    }
}

/// Whether [`screen`] would pass every segment.
pub(super) fn passes_whole<F: WithAccess>(
    p: &Pipeline<F>,
    port: PortId,
    frame: SuperFrame,
) -> bool {
    let header = frame.header();
    match Content::of(&header, frame.received()) {
        Content::Ipv4(source) if p.features.get().subscribers.has(port) => {
            let vlan = header.vlan(p.view.port(port).untagged);
            vlan.is_some_and(|vlan| may_use(p, Host::new(vlan, header.source), port, source))
        }
        Content::Ipv4(_) | Content::Other => true,
        Content::ToServer | Content::ToClient | Content::Arp(_) => false,
    }
}

/// A permit does not name the port: the bridge drops a bound source on any other.
#[inline]
fn sift_guarded<F: WithAccess>(p: &Pipeline<F>, port: PortId, frames: &Burst<F::Buffer>) -> Places {
    let permits = &p.features.get().leased.permits;
    let untagged = p.view.port(port).untagged.map_or(0, Vlan::id);
    let mut claims = ArrayVec::<(usize, BindingKey), BURST>::new();
    let mut suspects = sift(frames, |place, frame| {
        let claim = permits.key(frame.host(untagged), frame.source_ip());
        permits.prefetch(claim);
        claims.push((place, claim));
    });
    for (place, claim) in &claims {
        if !permits.contains(*claim) {
            suspects.insert(*place);
        }
    }
    suspects
}

#[inline(never)]
fn examine<F: WithAccess>(
    p: &mut Pipeline<F>,
    port: PortId,
    suspects: Places,
    frames: &mut Burst<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    for (place, frame) in frames.take().into_iter().enumerate() {
        // The bridge names what is wrong with a frame that its port does not admit.
        let admitted = suspects.contains(place).then(|| {
            p.admit(port, Header::parse(frame.bytes())?, frame.bytes().len())
                .ok()
        });
        let Some((header, vlan, marked)) = admitted.flatten() else {
            frames.push(frame);
            continue;
        };
        let data = Accepted::new(frame, header, vlan, port).marked(marked);
        let verdict = match p.features.get().subscribers.has(port) {
            true => judge_subscriber(p, &data),
            false => judge_network(p, &data),
        };
        match verdict {
            Verdict::Pass => frames.push(data.frame),
            Verdict::Drop(reason) => p.discard(port, data.frame, reason),
            Verdict::Divert => learn_and_divert(p, data, io),
            Verdict::DivertUnlearnt => divert(p, port, data.content(), data.frame, io),
        }
    }
}

fn learn_and_divert<F: WithAccess>(
    p: &mut Pipeline<F>,
    data: Accepted<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    // First, or requests from made-up addresses would fill the table at any rate.
    if !may_divert(p, data.ingress) {
        return p.discard(data.ingress, data.frame, DropReason::DhcpOverload);
    }
    let cast = match data.is_for_group() {
        true => Cast::Flood,
        false => Cast::Unicast,
    };
    match p.learn(&data, cast, io) {
        Ok(()) => hand_over(p, data.ingress, data.frame, io),
        Err(reason) => p.discard(data.ingress, data.frame, reason),
    }
}

fn judge_subscriber<F: WithAccess>(p: &Pipeline<F>, data: &Accepted<F::Buffer>) -> Verdict {
    match data.content() {
        Content::ToServer => Verdict::Divert,
        Content::ToClient => Verdict::Drop(DropReason::Untrusted),
        Content::Ipv4(source) if !may_use(p, data.source(), data.ingress, source) => {
            Verdict::Drop(DropReason::SourceGuard)
        }
        Content::Arp(arp) if !may_send(p, arp, data) => Verdict::Drop(DropReason::ArpInspection),
        _ => Verdict::Pass,
    }
}

/// The source guard's test of a subscriber's packet.
fn may_use<F: WithAccess>(
    p: &Pipeline<F>,
    host: Host,
    port: PortId,
    source: Option<Ipv4Addr>,
) -> bool {
    let access = p.features.get();
    !access.settings.source_guard
        || source.is_some_and(|source| access.leased.is_held_by(host, source))
        || is_static_on(p, host, port)
}

/// Floods are left to the guard, and seen once it has picked a copy.
fn judge_network<F: WithAccess>(p: &Pipeline<F>, data: &Accepted<F::Buffer>) -> Verdict {
    let may_be_ours = || {
        let port = p.route_port(data.destination());
        port.is_none_or(|port| p.features.get().subscribers.has(port))
    };
    let is_flood = data.marked || data.is_for_group();
    let has_left = || !data.marked && p.features.get().shared.is_unplugged(data.source());
    match data.content() {
        Content::ToClient if !is_flood && may_be_ours() => Verdict::Divert,
        Content::ToServer if has_left() => Verdict::DivertUnlearnt,
        Content::Arp(_) if data.is_for_group() && has_left() => Verdict::DivertUnlearnt,
        _ => Verdict::Pass,
    }
}

/// Even without inspection, nobody may answer for another port's lease or for the relay agent.
fn may_send<F: WithAccess>(p: &Pipeline<F>, arp: Option<Arp>, data: &Accepted<F::Buffer>) -> bool {
    let (access, leased, host) = (
        &p.features.get().settings,
        &p.features.get().leased,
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
    // A device that bridges for its clients may answer for them in its own name.
    if !access.arp_inspection && leased.is_at_home(data.vlan, data.ingress, sender_ip) {
        return true;
    }
    let is_free = !leased.is_taken(data.vlan, sender_ip) && !access.is_own(data.vlan, sender_ip);
    is_free && (!access.arp_inspection || is_static_on(p, host, data.ingress))
}

/// The operator vouches for a static host, whose IPv4 address is not known.
fn is_static_on<F: WithAccess>(p: &Pipeline<F>, host: Host, port: PortId) -> bool {
    let entry = p.bridge.table.get(host);
    entry.is_some_and(|entry| entry.is_pinned() && !entry.is_bound() && entry.port() == port)
}

/// Shows `each` the ordinary IPv4 frames, and picks those that are neither that nor IPv6.
#[inline(always)]
fn sift<B: Buffer>(frames: &Burst<B>, mut each: impl FnMut(usize, Ordinary)) -> Places {
    let mut suspects = Places::default();
    for (place, frame) in frames.iter().enumerate() {
        match Ordinary::of(frame.bytes()) {
            Some(frame) => each(place, frame),
            None => match frame.bytes().get(12..18) {
                Some(&[a, b, ..] | &[0x81, 0x00, _, _, a, b]) if [a, b] == IPV6 => {}
                _ => suspects.insert(place),
            },
        }
    }
    suspects
}
