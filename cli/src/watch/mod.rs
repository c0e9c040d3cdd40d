//! `swerve capture` and `swerve trace`: what they share in choosing frames and following the reply.

mod capture;
mod filter;
mod pcapng;
mod trace;

use std::path::Path;
use std::time::Instant;

use clap::Args;
use swerve_control::management::{ClientError, Reply, Request, Selection, Watched, ask};

use crate::Error;
pub(crate) use capture::Capture;
pub(crate) use trace::Trace;

#[derive(Debug, thiserror::Error)]
pub(crate) enum WatchError {
    #[error("cannot run tcpdump, which compiles filters: {0}; install it, or give no filter")]
    NoCompiler(std::io::Error),
    #[error("cannot use the filter ({0}); `man pcap-filter` has the syntax")]
    Filter(String),
    #[error("a capture is not for a terminal; name a file with -w, or add `| tshark -r -`")]
    Terminal,
    #[error("cannot write {0:?}: {1}; name a file in a directory that this user may write to")]
    File(std::path::PathBuf, std::io::Error),
}

#[derive(Args)]
struct Frames {
    /// Only this port; may be repeated [default: all]
    #[arg(short, long, value_name = "PORT")]
    port: Vec<String>,
    /// Only frames that match, in tcpdump's syntax
    filter: Vec<String>,
}

impl Frames {
    fn selection(self, count: Option<u64>) -> Result<Selection, WatchError> {
        Ok(Selection {
            ports: self.port,
            filter: filter::compile(&self.filter.join(" "))?,
            count,
        })
    }
}

/// A capture or a trace that the switch has started.
struct Watch {
    switch: String,
    ports: Vec<String>,
    reply: Reply,
    started: Instant,
    seconds: f64,
}

impl Watch {
    fn start(socket: &Path, request: &Request, seconds: Option<u32>) -> Result<Self, Error> {
        let mut reply = ask(socket, request)?;
        let Some(Watched::Start { switch, ports }) = reply.next().map(read).transpose()? else {
            return Err(ClientError::Foreign.into());
        };
        Ok(Self {
            switch,
            ports,
            reply,
            started: Instant::now(),
            seconds: seconds.map_or(f64::INFINITY, f64::from),
        })
    }

    /// Frames from before now, which may still be waiting in the switch, are yet given.
    fn stop(&mut self) {
        self.seconds = self.seconds.min(self.started.elapsed().as_secs_f64());
    }

    /// `None` when the count is reached or the time is up.
    fn next(&mut self) -> Result<Option<Watched>, ClientError> {
        let item = self.reply.next().map(read).transpose()?;
        if matches!(item, Some(Watched::Progress { seconds, .. }) if seconds >= self.seconds) {
            self.reply.abandon();
        }
        Ok(item)
    }
}

fn read(line: Result<String, ClientError>) -> Result<Watched, ClientError> {
    serde_json::from_str(&line?).map_err(|_| ClientError::Foreign)
}

/// Standard output may be the capture itself.
fn remark(text: std::fmt::Arguments) {
    use std::io::Write;
    let text = text.to_string();
    // Nobody may be reading, and the frames matter more.
    let _ = writeln!(
        std::io::stderr(),
        "{}",
        swerve_control::text::printable(&text)
    );
}
