//! `swerve capture`: writes the switch's frames as pcapng.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, value_parser};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use swerve_control::management::{Direction, Request, Watched};

use super::{Frames, Watch, WatchError, pcapng, remark};
use crate::Error;

#[derive(Args)]
pub struct Capture {
    #[command(flatten)]
    frames: Frames,
    /// Write to this file or named pipe [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Frames that the switch receives, sends, or both
    #[arg(long, default_value = "both", value_parser = directions())]
    direction: Direction,
    /// Stop after this many frames
    #[arg(short, long, value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Stop after this many seconds
    #[arg(long)]
    seconds: Option<u32>,
    /// Keep only this many bytes of each frame; 0 keeps all
    #[arg(short, long, value_name = "BYTES")]
    snap: Option<u16>,
}

fn directions() -> impl TypedValueParser<Value = Direction> {
    PossibleValuesParser::new(["in", "out", "both"])
        .try_map(|name| serde_json::from_value::<Direction>(name.into()))
}

#[derive(Default)]
struct Tally {
    written: u64,
    lost: u64,
}

impl Capture {
    pub(crate) fn run(self, socket: &Path) -> Result<(), Error> {
        let path = self.write.filter(|path| path != Path::new("-"));
        if path.is_none() && io::stdout().is_terminal() {
            return Err(WatchError::Terminal.into());
        }
        let snap = self.snap.filter(|snap| *snap > 0);
        let request = Request::Capture {
            frames: self.frames.selection(self.count)?,
            direction: self.direction,
            snap,
        };
        // First, so that a refusal leaves an earlier file as it was.
        let watch = Watch::start(socket, &request, self.seconds)?;
        let file = match path {
            Some(path) => File::create(&path).map_err(|error| WatchError::File(path, error))?,
            None => io::stdout().as_fd().try_clone_to_owned()?.into(),
        };
        let mut out = BufWriter::with_capacity(1 << 16, file);
        out.write_all(&pcapng::header(
            &watch.switch,
            &watch.ports,
            snap.unwrap_or(u16::MAX),
        ))?;
        let is_interrupted = catch_signals()?;
        out.flush()?;
        remark(format_args!("capturing on {}", watch.ports.join(", ")));

        let mut tally = Tally::default();
        let outcome = copy(watch, &mut out, &is_interrupted, &mut tally);
        let Tally { written, lost } = tally;
        remark(format_args!(
            "{written} captured, {lost} left out because the reader fell behind"
        ));
        outcome.and(out.flush().map_err(Error::from))
    }
}

/// The first signal ends the capture with a whole file. A second ends one whose reader is stuck.
fn catch_signals() -> io::Result<Arc<AtomicBool>> {
    let is_interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, is_interrupted.clone())?;
        flag::register(signal, is_interrupted.clone())?;
    }
    Ok(is_interrupted)
}

fn copy(
    mut watch: Watch,
    out: &mut BufWriter<File>,
    is_interrupted: &AtomicBool,
    tally: &mut Tally,
) -> Result<(), Error> {
    while let Some(item) = watch.next()? {
        if is_interrupted.load(Relaxed) {
            watch.stop();
        }
        match item {
            Watched::Frame(frame) => {
                out.write_all(&pcapng::packet(&frame))?;
                tally.written += 1;
            }
            Watched::Progress { lost, .. } => {
                tally.lost = lost;
                out.flush()?;
                if has_lost_its_reader(out.get_ref()) {
                    break;
                }
            }
            _ => {}
        }
    }
    Ok(())
}

/// With no frame to write, nothing else would tell.
fn has_lost_its_reader(pipe: &File) -> bool {
    let mut watched = [PollFd::new(pipe, PollFlags::empty())];
    poll(&mut watched, Some(&Timespec::default())).is_ok_and(|ready| ready > 0)
}
