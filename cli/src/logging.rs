//! The log on standard error, written by a thread of its own: a paused terminal or a full pipe
//! must not hold up the control core, or its neighbours would take it for dead.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use clap::ValueEnum;
use tracing::level_filters::LevelFilter;

const MAX_WAITING_LINES: usize = 1024;
/// How long the last lines may delay the exit.
const LAST_LINES_TIME: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(crate) struct LogOptions {
    /// How much to log on standard error
    #[arg(
        long = "log",
        env = "SWERVE_LOG",
        value_name = "LEVEL",
        default_value = "info",
        ignore_case = true
    )]
    pub level: Level,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Level {
    Error,
    #[value(alias = "warning")]
    Warn,
    Info,
    Debug,
    Trace,
}

/// Dropping it waits for the lines logged so far.
pub(crate) struct Log(Arc<Queue>);

struct Queue {
    lines: SyncSender<Vec<u8>>,
    tally: Arc<Tally>,
}

#[derive(Default)]
struct Tally {
    waiting: AtomicU64,
    lost: AtomicU64,
}

impl Log {
    pub fn start(level: Level) -> io::Result<Self> {
        let log = Self::to(io::stderr())?;
        let wants_plain = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let subscriber = tracing_subscriber::fmt()
            .with_max_level(match level {
                Level::Error => LevelFilter::ERROR,
                Level::Warn => LevelFilter::WARN,
                Level::Info => LevelFilter::INFO,
                Level::Debug => LevelFilter::DEBUG,
                Level::Trace => LevelFilter::TRACE,
            })
            .with_target(false)
            .with_ansi(io::stderr().is_terminal() && !wants_plain)
            .with_writer(log.0.clone());
        subscriber.try_init().map_err(io::Error::other)?;
        Ok(log)
    }

    fn to(out: impl Write + Send + 'static) -> io::Result<Self> {
        let (lines, queued) = sync_channel(MAX_WAITING_LINES);
        let tally = Arc::<Tally>::default();
        let log = Self(Arc::new(Queue {
            lines,
            tally: tally.clone(),
        }));
        let thread = std::thread::Builder::new().name("log".to_owned());
        thread.spawn(move || write_lines(&queued, &tally, out))?;
        Ok(log)
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let deadline = Instant::now() + LAST_LINES_TIME;
        while self.0.tally.waiting.load(Relaxed) > 0 && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// The subscriber writes each line in one call.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.tally.waiting.fetch_add(1, Relaxed);
        if self.lines.try_send(line.to_vec()).is_err() {
            self.tally.waiting.fetch_sub(1, Relaxed);
            self.tally.lost.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The switch goes on without a log that cannot be written.
fn write_lines(lines: &Receiver<Vec<u8>>, tally: &Tally, mut out: impl Write) {
    for line in lines {
        let _ = out.write_all(&line);
        if let lost @ 1.. = tally.lost.swap(0, Relaxed) {
            let _ = writeln!(
                out,
                "{lost} log lines were lost, because standard error is read too slowly"
            );
        }
        tally.waiting.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unread_log_holds_nobody_up_and_counts_what_it_loses() {
        let (reader, writer) = io::pipe().unwrap();
        let log = Log::to(writer).unwrap();
        let line = "x".repeat(999) + "\n";
        for _ in 0..5000 {
            (&*log.0).write_all(line.as_bytes()).unwrap();
        }
        let reading = std::thread::spawn(|| io::read_to_string(reader).unwrap());
        drop(log);
        let text = reading.join().unwrap();
        let (written, notices): (Vec<_>, Vec<_>) =
            text.lines().partition(|line| line.starts_with('x'));
        let count = |notice: &&str| notice.split(' ').next().unwrap().parse::<usize>().unwrap();
        let lost: usize = notices.iter().map(count).sum();
        assert!(lost > 0);
        assert_eq!(written.len() + lost, 5000);
    }
}
