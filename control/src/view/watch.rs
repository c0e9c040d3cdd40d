//! Serves a capture or a trace, on the client's own thread, until its count, the client's end
//! or the removal of its last port.

use std::io;
use std::time::{Duration, Instant, SystemTime};

use swerve_dataplane::Time;
use swerve_dataplane::feature::observe::{self, Filter, MAX_TRACED, TapSpec};

use super::View;
use super::tap::Reader;
use crate::management::{Answer, Captured, Direction, Selection, Watched};
use crate::port_directory::NamedPort;
use crate::schema::ports::unknown;

/// Workers do not wake a watcher, so it looks this often.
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
        let spec = self.tap_spec(selection).map(|(mut spec, ports)| {
            (spec.received, spec.sent) = direction.split(spec.received);
            spec.snap = snap.unwrap_or(u16::MAX);
            (spec, ports)
        });
        self.watch(spec, answer)
    }

    pub(super) fn trace(&self, selection: Selection, mesh: bool, answer: Answer) -> io::Result<()> {
        let spec = self.tap_spec(selection).and_then(|(mut spec, ports)| {
            (spec.is_trace, spec.data_only) = (true, !mesh);
            (spec.count <= MAX_TRACED)
                .then_some((spec, ports))
                .ok_or_else(|| {
                    format!("a trace follows at most {MAX_TRACED} frames; give a count up to that")
                })
        });
        self.watch(spec, answer)
    }

    fn tap_spec(&self, selection: Selection) -> Result<(TapSpec, Vec<NamedPort>), String> {
        let mut ports = Vec::clone(&self.directory.all());
        let known = || ports.iter().map(|port| port.name.as_str());
        if let Some(name) = (selection.ports.iter()).find(|name| known().all(|it| it != *name)) {
            return Err(unknown(name, known()));
        }
        ports.retain(|port| selection.ports.is_empty() || selection.ports.contains(&port.name));
        let spec = TapSpec {
            received: ports.iter().map(|port| port.id).collect(),
            filter: Filter::new(selection.filter).map_err(|error| error.to_string())?,
            count: selection.count.unwrap_or(u64::MAX),
            ..TapSpec::default()
        };
        Ok((spec, ports))
    }

    fn watch(
        &self,
        spec: Result<(TapSpec, Vec<NamedPort>), String>,
        answer: Answer,
    ) -> io::Result<()> {
        let opened = spec.and_then(|(spec, ports)| {
            Reader::open(self.bridge.clone(), spec, ports).map_err(|error| error.to_string())
        });
        let mut reader = match opened {
            Ok(reader) => reader,
            Err(refusal) => return answer.error(refusal),
        };
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let started = self.clock.now();
        let epoch = (since_1970.as_nanos() as u64).saturating_sub(started.as_nanos());
        let progress = |reader: &Reader, reached: Time| Watched::Progress {
            lost: reader.lost(),
            seconds: (reached - started).as_secs_f64(),
        };
        let start = Watched::Start {
            switch: self.config().name.clone(),
            ports: reader
                .ports()
                .iter()
                .map(|port| port.name.clone())
                .collect(),
        };
        let mut feed = answer.feed()?;
        feed.send([start])?;
        let mut last_beat = Instant::now();
        while !reader.has_ended() {
            let mut reached = self.clock.now();
            let taken = std::iter::from_fn(|| reader.take()).take(BATCH);
            let items = taken.map(|(place, seen, bytes, trace)| {
                let nanoseconds = epoch + seen.time.as_nanos();
                reached = seen.time;
                match trace {
                    Some(trace) => Watched::Trace(self.tell(nanoseconds, seen, &bytes, &trace)),
                    None => Watched::Frame(Captured {
                        port: place as u32,
                        sent: seen.direction == observe::Direction::Sent,
                        nanoseconds,
                        length: seen.length as u32,
                        bytes,
                    }),
                }
            });
            let count = feed.send(items)?;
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
}
