//! Closes a core port whose neighbour no longer knows this switch.
//!
//! The control core does the same on that hello. But while it is held up, the neighbour would take
//! the link for a host's, and floods would go round by it.

use std::sync::atomic::Ordering::Relaxed;

use super::worker::WithMesh;
use crate::PortId;
use crate::bridge::Pipeline;
use crate::wire::bytes::Reader;
use crate::wire::ethernet::Header;

/// The kind and the version.
const HELLO: [u8; 3] = [0, 2, 1];

pub(super) fn close_if_forgotten<F: WithMesh>(
    p: &Pipeline<F>,
    port: PortId,
    header: &Header,
    frame: &[u8],
) {
    let shared = &p.features.get().shared;
    let neighbour = shared.neighbours[port].load(Relaxed);
    if neighbour != 0
        && sender_and_echo(&frame[header.size()..]) == Some((neighbour, 0))
        && shared.farewells.obeys(port, frame, p.at.now)
    {
        p.bridge.block(port);
    }
}

/// A hello's switch address and port number, and the session that it has heard.
fn sender_and_echo(message: &[u8]) -> Option<(u64, u32)> {
    let mut hello = Reader::new(message.strip_prefix(&HELLO)?);
    let (_flags, sender, _session) = (hello.u8()?, hello.u64()?, hello.u32()?);
    Some((sender, hello.u32()?))
}
