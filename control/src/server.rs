//! Serves a listening socket away from the control core: a thread for each connection, a limit on
//! their number, and a deadline on every read and write. Dropping the server ends them all at once.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::thread::{self, JoinHandle, ScopedJoinHandle};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags, SocketFlags, accept_with, recv, send};

/// Lets the control core and workers win a core that they share with a long listing.
const NICENESS: i32 = 5;
/// The rest after a failed `accept`, whose cause, such as too many open files, will not end at once.
const RETRY_PAUSE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub connections: usize,
    pub request_bytes: usize,
    pub request_time: Duration,
    pub reply_time: Duration,
}

pub(crate) trait Service: Send + Sync + 'static {
    const NAME: &str;
    const LIMITS: Limits;

    fn serve(&self, connection: &mut Connection) -> io::Result<()>;

    /// Tells a client that there are too many. Writes do not wait.
    fn refuse(&self, connection: &mut Connection) -> io::Result<()>;
}

pub(crate) struct Server {
    /// Closed to stop the threads, which all watch its other end.
    running: Option<UnixStream>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    pub fn start<S: Service>(listener: OwnedFd, service: S) -> io::Result<Self> {
        rustix::io::ioctl_fionbio(&listener, true)?;
        let (running, stop) = UnixStream::pair()?;
        let thread = thread::Builder::new()
            .name(S::NAME.to_owned())
            .spawn(move || accept_all(listener.as_fd(), stop.as_fd(), &service))?;
        Ok(Self {
            running: Some(running),
            thread: Some(thread),
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.running = None;
        if let Some(Err(_)) = self.thread.take().map(JoinHandle::join) {
            tracing::error!("a server's thread had panicked");
        }
    }
}

fn accept_all<S: Service>(listener: BorrowedFd, stop: BorrowedFd, service: &S) {
    // On Linux this is for the calling thread, and those that it starts.
    if let Err(error) = rustix::process::nice(NICENESS) {
        tracing::debug!(%error, server = S::NAME, "priority not lowered");
    }
    thread::scope(|scope| {
        let mut clients: Vec<ScopedJoinHandle<()>> = Vec::new();
        loop {
            let accepted = wait(listener, PollFlags::IN, stop, None).and_then(|()| {
                let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
                let mut connection = Connection {
                    socket: accept_with(listener, flags)?,
                    stop,
                    limits: S::LIMITS,
                    deadline: Instant::now(),
                };
                clients.retain(|client| !client.is_finished());
                if clients.len() >= S::LIMITS.connections {
                    // A client that has hung up already is no reason to keep the next waiting.
                    let _ = service.refuse(&mut connection);
                    return Ok(());
                }
                let client = thread::Builder::new().spawn_scoped(scope, move || {
                    if let Err(error) = service.serve(&mut connection) {
                        tracing::debug!(%error, server = S::NAME, "connection ended early");
                    }
                });
                client.map(|client| clients.push(client))
            });
            match accepted {
                Ok(()) => {}
                Err(error) if error.kind() == STOPPING => return,
                Err(error) => {
                    tracing::debug!(%error, server = S::NAME, "connection not accepted");
                    thread::sleep(RETRY_PAUSE);
                }
            }
        }
    });
}

/// How a wait ends when the server is dropped. No socket call gives this kind.
const STOPPING: ErrorKind = ErrorKind::Other;

/// Sleeps until `socket` may be ready.
fn wait(
    socket: BorrowedFd,
    event: PollFlags,
    stop: BorrowedFd,
    timeout: Option<Duration>,
) -> io::Result<()> {
    let mut watched = [
        PollFd::new(&socket, event),
        PollFd::new(&stop, PollFlags::IN),
    ];
    let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout).ok());
    match poll(&mut watched, timeout.as_ref()) {
        Ok(_) if !watched[1].revents().is_empty() => Err(STOPPING.into()),
        Ok(0) => Err(ErrorKind::TimedOut.into()),
        Ok(_) | Err(Errno::INTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

pub(crate) struct Connection<'a> {
    socket: OwnedFd,
    stop: BorrowedFd<'a>,
    limits: Limits,
    deadline: Instant,
}

impl Connection<'_> {
    /// Reads until the request is complete or the client stops sending, and starts the time for
    /// the reply. `None` if the request is over the limit.
    pub fn read_request(&mut self, is_complete: fn(&[u8]) -> bool) -> io::Result<Option<Vec<u8>>> {
        self.deadline = Instant::now() + self.limits.request_time;
        let mut request = vec![0; self.limits.request_bytes];
        let mut length = 0;
        let fits = loop {
            match self.read(&mut request[length..])? {
                0 => break true,
                count => length += count,
            }
            if is_complete(&request[..length]) {
                break true;
            }
            if length == request.len() {
                break false;
            }
        };
        self.deadline = Instant::now() + self.limits.reply_time;
        request.truncate(length);
        Ok(fits.then_some(request))
    }

    fn when_ready(
        &self,
        event: PollFlags,
        mut transfer: impl FnMut(&OwnedFd) -> Result<usize, Errno>,
    ) -> io::Result<usize> {
        loop {
            let left = self.deadline.saturating_duration_since(Instant::now());
            wait(self.socket.as_fd(), event, self.stop, Some(left))?;
            match transfer(&self.socket) {
                Err(Errno::AGAIN | Errno::INTR) => {}
                result => return Ok(result?),
            }
        }
    }
}

impl Read for Connection<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::IN, |socket| {
            recv(socket, &mut *buffer, RecvFlags::empty()).map(|(count, _)| count)
        })
    }
}

impl Write for Connection<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::OUT, |socket| {
            send(socket, bytes, SendFlags::NOSIGNAL)
        })
    }

    /// The client has kept up, so the time for the rest of the reply starts again.
    fn flush(&mut self) -> io::Result<()> {
        self.deadline = Instant::now() + self.limits.reply_time;
        Ok(())
    }
}
