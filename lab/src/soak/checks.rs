//! Judging what switches show. Nothing here does I/O or reads a clock.

use std::net::Ipv4Addr;
use std::time::Duration;

use serde_json::Value;

use super::report::Footprint;

/// dnsmasq's shortest.
pub const LEASE: Duration = Duration::from_secs(120);
/// How much later than its access node a client may note a lease, on a busy machine.
const LEASE_SLACK: Duration = Duration::from_secs(20);
/// Faults can make a lease run out, but never leave its client alone for this long.
const LONGEST_WITHOUT_GRANT: Duration = Duration::from_secs(240);
/// Frames a second that a switch may hear besides the soak's own: hellos, ring messages, repairs.
const CONTROL_RATE: u64 = 300;
/// Frames may have waited this long in a paused neighbour.
const BACKLOG: Duration = Duration::from_secs(5);
const GROWTH_KIBIBYTES: u64 = 1024;

/// The error says what is wrong, to follow a switch's or a host's name.
pub type Verdict = Result<(), String>;

fn require(holds: bool, complaint: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(complaint()) }
}

/// A missing number is an error, so that no check passes for want of its figure.
pub fn number(shown: &Value, pointer: &str) -> Result<i64, String> {
    let number = shown.pointer(pointer).and_then(Value::as_i64);
    number.ok_or_else(|| format!("shows no {pointer}"))
}

pub fn balance(counters: &Value) -> Verdict {
    let frames = number(counters, "/unaccounted")?;
    require(frames == 0, || {
        format!("cannot account for {frames} frames")
    })
}

/// Interface ports keep no buffers, so a switch without traffic has none in use.
pub fn pool(counters: &Value) -> Verdict {
    let (buffers, waiting) = (
        number(counters, "/buffers/in_use")?,
        number(counters, "/waiting")?,
    );
    require(buffers == 0 && waiting == 0, || {
        format!("keeps {buffers} buffers and {waiting} waiting frames, with no traffic")
    })
}

pub fn fuse(repair: &Value) -> Verdict {
    let times = number(repair, "/fuse_blown")?;
    require(times == 0, || format!("has blown its fuse {times} times"))
}

/// Most frames reach a switch once or not at all, and a flood once by each of a few ports.
pub fn storm(received: u64, within: Duration, rate: u32) -> Verdict {
    let most = (2 * u64::from(rate) + CONTROL_RATE) * (within + BACKLOG).as_secs();
    require(received <= most, || {
        format!("received {received} frames in {within:.1?}, which is a storm")
    })
}

/// `row` is the node's binding for a client that was granted `address`, `age` ago.
pub fn binding(row: Option<&Value>, address: Ipv4Addr, age: Duration) -> Verdict {
    require(age < LONGEST_WITHOUT_GRANT, || {
        format!("has had no lease or renewal for {age:.0?}")
    })?;
    let least = LEASE.saturating_sub(age + LEASE_SLACK).as_secs();
    let is_right = row.is_some_and(|row| {
        row["ip"] == address.to_string() && row["remaining_seconds"].as_u64() >= Some(least)
    });
    require(is_right || least == 0, || {
        let row = row.map_or("no binding".into(), Value::to_string);
        format!("was granted {address} {age:.0?} ago, and its node has {row}")
    })
}

pub fn memory(warm: Footprint, last: Footprint) -> Verdict {
    let (from, to) = (warm.kibibytes, last.kibibytes);
    require(to <= from + GROWTH_KIBIBYTES, || {
        format!("has grown from {from} KiB to {to}")
    })
}

pub fn descriptors(first: Footprint, last: Footprint) -> Verdict {
    let (from, to) = (first.descriptors, last.descriptors);
    require(to <= from, || {
        format!("had {from} descriptors, and has {to}")
    })
}

/// Every row of a list must have one of these states, and there must be some.
pub fn states(rows: &Value, what: &str, wanted: &[&str]) -> Verdict {
    let rows = rows.as_array().filter(|rows| !rows.is_empty());
    let rows = rows.ok_or_else(|| format!("shows no {what}"))?;
    rows.iter().try_for_each(|row| {
        let is_wanted = wanted.iter().any(|state| row["state"] == *state);
        require(is_wanted, || {
            format!("has a {what} that is not at rest: {row}")
        })
    })
}

pub fn controller(repair: &Value) -> Verdict {
    require(repair["controller"] == "connected", || {
        "has no controller".into()
    })
}
