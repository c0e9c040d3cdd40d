//! The numbered frames that hosts send, and what became of each.

use std::collections::HashMap;
use std::time::Duration;

use swerve_dataplane::MacAddress;

use super::network::{HOSTS, Part};
use super::report::{Check, Frames};
use crate::netns::{ETHER_TYPE, frame};
use crate::topology::{Tally, host_mac};

/// Frames have a number and the time of their sending, and lengths from the least to the most.
const LENGTHS: std::ops::Range<u64> = 60..1515;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stream {
    pub from: usize,
    /// `None` for broadcasts.
    pub to: Option<usize>,
}

impl Stream {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..HOSTS.len()).flat_map(|from| {
            let others = (0..HOSTS.len()).filter(move |to| *to != from);
            let destinations = others.map(Some).chain([None]);
            destinations.map(move |to| Self { from, to })
        })
    }

    fn is_for(self, host: usize) -> bool {
        host != self.from && self.to.is_none_or(|to| to == host)
    }

    fn receivers(self) -> impl Iterator<Item = usize> {
        (0..HOSTS.len()).filter(move |host| self.is_for(*host))
    }

    fn frame(self, number: u64, at: Duration) -> Vec<u8> {
        let length = LENGTHS.start + number * 97 % (LENGTHS.end - LENGTHS.start);
        let mut bytes = vec![number as u8; length as usize];
        let to = self.to.map_or(MacAddress::BROADCAST, host_mac);
        let label = [number, at.as_micros() as u64].map(u64::to_be_bytes);
        let start = frame(to, host_mac(self.from), ETHER_TYPE, label.as_flattened());
        bytes[..start.len()].copy_from_slice(&start);
        bytes
    }

    /// The stream, number and time of a frame that is exactly as [`Self::frame`] makes it.
    fn of(bytes: &[u8]) -> Option<(Self, u64, Duration)> {
        let host = |at: usize| {
            let index = usize::from(*bytes.get(at + 5)?).checked_sub(1)?;
            (index < HOSTS.len()).then_some(index)
        };
        let word = |at: usize| Some(u64::from_be_bytes(*bytes.get(at..)?.first_chunk()?));
        let stream = Self {
            from: host(6)?,
            to: host(0),
        };
        let number = u32::try_from(word(14)?).ok()?.into();
        let at = Duration::from_micros(word(22)?);
        (stream.frame(number, at) == bytes).then_some((stream, number, at))
    }

    fn describe(self) -> String {
        let to = self.to.map_or("all", |to| HOSTS[to].0);
        format!("from {} to {to}", HOSTS[self.from].0)
    }
}

/// How many frames each stream had sent at some moment.
pub type Mark = HashMap<Stream, u64>;

#[derive(Default)]
pub struct Ledger {
    pub sent: Mark,
    /// By receiver, which for flooded unicast may be any host.
    tallies: HashMap<(Stream, usize), Tally>,
    pub frames: Frames,
}

impl Ledger {
    /// The stream's next frame, which counts as sent at `now`.
    pub fn next_frame(&mut self, stream: Stream, now: Duration) -> Vec<u8> {
        let sent = self.sent.entry(stream).or_default();
        *sent += 1;
        self.frames.sent += 1;
        self.frames.expected += stream.receivers().count() as u64;
        stream.frame(*sent - 1, now)
    }

    /// Notes a frame that has reached `host`. The hosts' own traffic is passed over.
    pub fn arrive(&mut self, host: usize, bytes: &[u8], now: Duration) -> Option<(Check, String)> {
        if bytes.get(12..14) != Some(&ETHER_TYPE.to_be_bytes()) {
            return None;
        }
        let (name, _, part) = HOSTS[host];
        let was_sent = |stream, number| self.sent.get(&stream).is_some_and(|sent| number < *sent);
        let Some((stream, number, sent_at)) = Stream::of(bytes).filter(|it| was_sent(it.0, it.1))
        else {
            let start = &bytes[..bytes.len().min(30)];
            let what = format!("{name} got a frame that nobody sent, beginning {start:02x?}");
            return Some((Check::Delivery, what));
        };
        let tally = self.tallies.entry((stream, host));
        let tally = tally.or_insert_with(|| Tally::new(now));
        let is_copy = tally.has(number);
        tally.record(number, now);
        self.frames.duplicated += u64::from(is_copy);
        self.frames.delivered += u64::from(!is_copy && stream.is_for(host));
        let (check, how) = match () {
            () if host == stream.from => (Check::Loop, "came back to"),
            () if is_copy => (Check::Duplicate, "came twice to"),
            () if !stream.is_for(host) && part != Part::Plain => (Check::Delivery, "leaked to"),
            () => return None,
        };
        let what = format!(
            "frame {number} {}, sent at {:.3} s, {how} {name} after {:.1?}",
            stream.describe(),
            sent_at.as_secs_f64(),
            now.saturating_sub(sent_at)
        );
        Some((check, what))
    }

    /// Fails unless each of `streams` has brought all its receivers a frame sent after `mark`.
    pub fn check_reach(&self, streams: &[Stream], mark: &Mark) -> Result<(), String> {
        let mut missing = Vec::new();
        for stream in streams {
            let first = mark.get(stream).copied().unwrap_or(0);
            let highest = |host| self.tallies.get(&(*stream, host))?.highest();
            let unreached = stream
                .receivers()
                .filter(|host| highest(*host) < Some(first));
            missing.extend(unreached.map(|host| (stream, host)));
        }
        let some = missing
            .iter()
            .take(8)
            .map(|(stream, host)| match stream.to {
                Some(_) => stream.describe(),
                None => format!("{} at {}", stream.describe(), HOSTS[*host].0),
            });
        match missing.len() {
            0 => Ok(()),
            count => Err(format!(
                "nothing arrives {} ({count} in all)",
                Vec::from_iter(some).join(", ")
            )),
        }
    }
}
