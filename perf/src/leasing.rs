//! Plays DHCP clients on the first loaded port and their server on the second.
//!
//! Only a frame's head is read, so the transaction id says whose it is and how far they have come.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use swerve_control::dhcp::fixture::{Fixture, Kind};
use swerve_dataplane::MacAddress;

use crate::error::{Error, Result};
use crate::interrupt;
use crate::memif::Link;
use crate::process::PATIENCE;
use crate::traffic::{self, Head, LOADED};

pub const SUBSCRIBERS: usize = LOADED[0];
const NETWORK: usize = LOADED[1];
/// Clients under way at once: fewer than fit in a port's queue to the control core.
const WINDOW: usize = 192;
const RETRY: Duration = Duration::from_millis(100);
/// The switch's control core may share the generator's.
const PAUSE: Duration = Duration::from_micros(50);
const LEASE_SECONDS: u32 = 3600;
const XID: usize = 46;

/// Takes `hosts` clients through DISCOVER, OFFER, REQUEST and ACK, and says how long that took.
pub fn lease(links: &mut [Link], hosts: u32) -> Result<Duration> {
    let (mut unstarted, mut under_way) = (0..hosts, BTreeSet::new());
    let start = Instant::now();
    let (mut progress, mut retried) = (start, start);
    while !(unstarted.is_empty() && under_way.is_empty()) {
        interrupt::check()?;
        for host in unstarted.by_ref().take(WINDOW - under_way.len()) {
            under_way.insert(host);
            links[SUBSCRIBERS].send_whole(&request(2 * host).frame());
        }
        std::thread::sleep(PAUSE);
        for (port, link) in links.iter_mut().enumerate() {
            let mut xids = Vec::new();
            link.receive(|head, _| xids.extend(xid_of(head)));
            for xid in xids {
                match (port, xid % 2) {
                    (NETWORK, _) => link.send_whole(&reply(xid).frame()),
                    (SUBSCRIBERS, 0) => link.send_whole(&request(xid + 1).frame()),
                    (SUBSCRIBERS, _) if under_way.remove(&(xid / 2)) => progress = Instant::now(),
                    _ => {}
                }
            }
        }
        if progress.elapsed() > PATIENCE {
            return Err(Error::Delivery("the switch grants no lease".into()));
        }
        if progress.max(retried).elapsed() > RETRY {
            retried = Instant::now();
            for host in &under_way {
                links[SUBSCRIBERS].send_whole(&request(2 * host).frame());
            }
        }
    }
    Ok(start.elapsed())
}

/// Waits until no answer to a repeated request is on its way, to be mistaken for load.
pub fn settle(links: &mut [Link]) {
    let mut is_busy = true;
    while std::mem::take(&mut is_busy) {
        std::thread::sleep(RETRY);
        links
            .iter_mut()
            .for_each(|link| link.receive(|head, _| is_busy |= xid_of(head).is_some()));
    }
}

fn request(xid: u32) -> Fixture {
    let client = MacAddress(traffic::address(SUBSCRIBERS, xid / 2));
    Fixture::request(
        [Kind::Discover, Kind::Request][xid as usize % 2],
        client,
        xid,
    )
}

fn reply(xid: u32) -> Fixture {
    let server = (
        MacAddress(traffic::address(NETWORK, 0)),
        Ipv4Addr::new(192, 0, 2, 1),
    );
    let kind = [Kind::Offer, Kind::Ack][xid as usize % 2];
    request(xid).reply(kind, server, traffic::leased_ip(xid / 2), LEASE_SECONDS)
}

/// Hellos have none.
fn xid_of(head: &Head) -> Option<u32> {
    (head[12..14] == traffic::IPV4)
        .then(|| u32::from_be_bytes(std::array::from_fn(|at| head[XID + at])))
}
