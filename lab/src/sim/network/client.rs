//! What a simulated DHCP client remembers.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::sim::history::Span;

/// By host.
pub type Clients = BTreeMap<usize, Client>;

#[derive(Default)]
pub struct Client {
    pub xid: u32,
    /// When it sent the DHCPREQUEST that is not answered yet. The lease counts from then.
    pub requested_at: Option<Duration>,
    pub renews_at: Duration,
    /// When it held a lease. A renewal extends the last.
    pub leases: Vec<Span>,
    pub has_lost_binding: bool,
}

impl Client {
    pub fn holds_lease(&self, window: &Span) -> bool {
        let mut leases = self.leases.iter();
        leases.any(|lease| lease.start <= window.start && window.end <= lease.end)
    }
}
