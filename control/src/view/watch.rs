//! Serves a capture or a trace, on the client's own thread, until its count or the client's end.

use std::io;
use std::time::{Duration, Instant, SystemTime};

use swerve_dataplane::observe::{self, Filter, MAX_TRACED, TapReader, TapSpec};
use swerve_dataplane::{PortId, Time};

use super::View;
use crate::management::{Answer, Captured, Direction, Selection, Watched};

/// Workers ring no bell for a watcher, so it looks this often.
const PAUSE: Duration = Duration::from_millis(2);
/// Only a write shows that the client has gone.
const HEARTBEAT: Duration = Duration::from_millis(200);
const BATCH: usize = 256;

impl View {
    pub(super) fn capture(
        &self,
        selection: Selection,
        direction: Direction,
        snap: Option<u16>,
        answer: Answer,
    ) -> io::Result<()> {
        let spec = self.tap_spec(selection).map(|mut spec| {
            (spec.received, spec.sent) = direction.split(spec.received);
            spec.snap = snap.unwrap_or(u16::MAX);
            spec
        });
        self.watch(spec, answer)
    }

    pub(super) fn trace(&self, selection: Selection, mesh: bool, answer: Answer) -> io::Result<()> {
        let spec = self.tap_spec(selection).and_then(|mut spec| {
            (spec.is_trace, spec.data_only) = (true, !mesh);
            (spec.count <= MAX_TRACED).then_some(spec).ok_or_else(|| {
                format!("a trace follows at most {MAX_TRACED} frames; give a count up to that")
            })
        });
        self.watch(spec, answer)
    }

    fn tap_spec(&self, selection: Selection) -> Result<TapSpec, String> {
        let config = self.config();
        let named = selection.ports.iter().map(|name| config.port_named(name));
        let ports = match selection.ports.is_empty() {
            true => PortId::all(config.ports.len()).collect(),
            false => named.collect::<Result<_, _>>()?,
        };
        Ok(TapSpec {
            received: ports,
            filter: Filter::new(selection.filter).map_err(|error| error.to_string())?,
            count: selection.count.unwrap_or(u64::MAX),
            ..TapSpec::default()
        })
    }

    fn watch(&self, spec: Result<TapSpec, String>, answer: Answer) -> io::Result<()> {
        let opened = spec.and_then(|spec| {
            let (ports, count) = (spec.received | spec.sent, spec.count);
            let reader = TapReader::open(self.bridge.clone(), spec);
            Ok((reader.map_err(|error| error.to_string())?, ports, count))
        });
        let (mut reader, ports, mut left) = match opened {
            Ok(opened) => opened,
            Err(refusal) => return answer.error(refusal),
        };
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let started = self.clock.now();
        let epoch = (since_1970.as_nanos() as u64).saturating_sub(started.as_nanos());
        let progress = |reader: &TapReader, reached: Time| Watched::Progress {
            lost: reader.lost(),
            seconds: (reached - started).as_secs_f64(),
        };
        let start = Watched::Start {
            switch: self.config().name.clone(),
            ports: ports.iter().map(|id| self.name_of(id).to_owned()).collect(),
        };
        let mut feed = answer.feed()?;
        feed.send([start])?;
        let mut last_beat = Instant::now();
        while left > 0 {
            let mut reached = self.clock.now();
            let taken = std::iter::from_fn(|| reader.take()).take(BATCH);
            let items = taken.map(|(seen, bytes, story)| {
                let nanoseconds = epoch + seen.time.as_nanos();
                reached = seen.time;
                match story {
                    Some(story) => Watched::Trace(self.tell(nanoseconds, seen, &bytes, &story)),
                    None => Watched::Frame(Captured {
                        port: ports.iter().take_while(|id| *id != seen.port).count() as u32,
                        sent: seen.direction == observe::Direction::Sent,
                        nanoseconds,
                        length: seen.length as u32,
                        bytes,
                    }),
                }
            });
            let count = feed.send(items)?;
            left -= count as u64;
            if last_beat.elapsed() >= HEARTBEAT {
                feed.send([progress(&reader, reached)])?;
                last_beat = Instant::now();
            }
            if count == 0 {
                std::thread::sleep(PAUSE);
            }
        }
        feed.send([progress(&reader, self.clock.now())])?;
        // Its place is free by the time that the client knows of the end.
        drop(reader);
        feed.end()
    }

    pub(super) fn name_of(&self, port: PortId) -> &str {
        &self.engine.ports()[port.index()].name
    }
}
