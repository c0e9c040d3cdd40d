//! Closes a core port whose neighbour no longer knows this switch.
//!
//! The control core does the same on that hello. But while it is held up, the neighbour would take
//! the link for a host's, and floods would go round by it.
//!
//! With a key, a worker can tell a forged hello but not a replayed one. So it leaves the matter to
//! the control core for as long as that runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwapOption;

use super::worker::WithMesh;
use crate::bridge::Pipeline;
use crate::port_id::PerPort;
use crate::wire::bytes::Reader;
use crate::wire::ethernet::Header;
use crate::{PortId, Time};

/// The kind and the version.
const HELLO: [u8; 3] = [0, 2, 1];
/// A control core that is this late is held up. The neighbour listens for over twice as long.
const HELD_UP: Duration = Duration::from_millis(100);

/// Whether a control frame is authentic. Workers call it, so it must not wait or allocate.
pub type SealCheck = Box<dyn Fn(&[u8]) -> bool + Send + Sync>;

#[derive(Default)]
pub struct Farewells {
    check: ArcSwapOption<SealCheck>,
    /// For each port, by when the control core should have attended to it.
    due: PerPort<AtomicU64>,
}

impl Farewells {
    /// Without a check, every hello is believed.
    pub fn require(&self, check: Option<SealCheck>) {
        self.check.store(check.map(Arc::new));
    }

    /// The control core has attended to the port, and will again by `next`.
    pub fn note_visit(&self, port: PortId, next: Time) {
        self.due[port].store(next.as_nanos(), Relaxed);
    }

    #[cold]
    fn obeys(&self, port: PortId, frame: &[u8], now: Time) -> bool {
        self.check.load().as_ref().is_none_or(|is_authentic| {
            let due = Time::from_nanos(self.due[port].fetch_min(now.as_nanos(), Relaxed));
            now - due >= HELD_UP && is_authentic(frame)
        })
    }
}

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
