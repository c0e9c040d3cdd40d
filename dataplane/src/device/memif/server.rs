//! One listening socket, for all the ports that name it.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use rustix::io::Errno;
use rustix::net::{accept_with, bind, listen};

use super::accept::{Accepting, HELLO, UNEXPECTED};
use super::channel::{self, Channel, End, SOCKET_FLAGS};
use super::message::{Init, Message};
use super::options::{Options, Socket};
use super::port::{Connected, Port};
use super::thread::{Complaints, ControlThread, HANDSHAKE_TIME, PORT_CLOSED, Waker};
use crate::device::vdev::remove_if_stale;

/// Callers that have named no port yet. One more displaces the oldest.
const MAX_UNNAMED: usize = 256;
/// Between callers, so that a peer which keeps calling keeps no core busy.
const ACCEPT_INTERVAL: Duration = Duration::from_millis(1);
/// After a failure, such as for lack of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

static SERVERS: Mutex<Vec<Weak<Server>>> = Mutex::new(Vec::new());

/// By id.
type Ports = Arc<Mutex<BTreeMap<u32, Arc<Port>>>>;

pub(super) struct Server {
    socket: Socket,
    ports: Ports,
    thread: ControlThread,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Server {
    /// The server of that socket, which lasts for as long as someone has it.
    pub fn on(options: &Options) -> io::Result<Arc<Self>> {
        let (socket, mut servers) = (&options.socket, lock(&SERVERS));
        servers.retain(|server| server.strong_count() > 0);
        let mut running = servers.iter().filter_map(Weak::upgrade);
        if let Some(server) = running.find(|server| server.socket == *socket) {
            return Ok(server);
        }
        if !socket.is_abstract {
            remove_if_stale(&socket.name);
        }
        let listener = channel::socket()?;
        bind(&listener, &socket.address()?)?;
        let server = Self::start(listener, options).inspect_err(|_| remove_file(socket))?;
        servers.push(Arc::downgrade(&server));
        Ok(server)
    }

    fn start(listener: OwnedFd, options: &Options) -> io::Result<Arc<Self>> {
        let (socket, ports) = (options.socket.clone(), Ports::default());
        if !socket.is_abstract && options.owner != (None, None) {
            std::os::unix::fs::lchown(&socket.name, options.owner.0, options.owner.1)?;
        }
        listen(&listener, MAX_UNNAMED as i32)?;
        let serving = Serving {
            name: socket.name.clone(),
            listener,
            ports: ports.clone(),
            callers: Vec::new(),
            next_accept: Instant::now(),
            complaints: Complaints::default(),
        };
        Ok(Arc::new(Self {
            socket,
            ports,
            thread: ControlThread::spawn(move |waker| serving.run(waker))?,
        }))
    }

    /// False if its id is taken.
    pub fn add(&self, port: &Arc<Port>) -> bool {
        let mut ports = lock(&self.ports);
        let listed = ports.entry(port.options.id).or_insert_with(|| port.clone());
        Arc::ptr_eq(listed, port)
    }

    pub fn remove(&self, port: &Port) {
        lock(&self.ports).remove(&port.options.id);
        self.thread.waker.wake();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        remove_file(&self.socket);
    }
}

fn remove_file(socket: &Socket) {
    if !socket.is_abstract {
        let _ = std::fs::remove_file(&socket.name);
    }
}

struct Caller {
    // Before the channel, so that workers have left the rings when the peer sees it close.
    stage: Stage,
    channel: Channel,
    /// Until it has connected.
    deadline: Option<Instant>,
}

enum Stage {
    Unnamed,
    Accepting(Arc<Port>, Accepting),
    Connected(Arc<Port>, Connected),
}

impl Stage {
    fn port(&self) -> Option<&Arc<Port>> {
        match self {
            Self::Unnamed => None,
            Self::Accepting(port, _) | Self::Connected(port, _) => Some(port),
        }
    }
}

/// The thread's own state.
struct Serving {
    name: String,
    listener: OwnedFd,
    ports: Ports,
    /// The oldest first, so that a client's old connection ends before its new one is heard.
    callers: Vec<Caller>,
    next_accept: Instant,
    complaints: Complaints,
}

impl Serving {
    fn run(mut self, waker: &Arc<Waker>) {
        while !waker.is_stopping() {
            let pause = Some(self.next_accept).filter(|until| Instant::now() < *until);
            let deadlines = self.callers.iter().filter_map(|caller| caller.deadline);
            let channels = self.callers.iter().map(|caller| caller.channel.0.as_fd());
            let listener = pause.is_none().then(|| self.listener.as_fd());
            let mut ready = waker.sleep(channels.chain(listener), deadlines.chain(pause).min());
            let is_called = pause.is_none() && ready.pop() == Some(true);
            let mut at = 0;
            for has_spoken in ready {
                match self.attend(at, has_spoken, waker) {
                    Ok(()) => at += 1,
                    Err(end) => self.dismiss(at, end),
                }
            }
            if is_called {
                self.accept();
            }
        }
        while !self.callers.is_empty() {
            self.dismiss(0, PORT_CLOSED.into());
        }
    }

    fn accept(&mut self) {
        self.next_accept = Instant::now() + ACCEPT_INTERVAL;
        let channel = match accept_with(&self.listener, SOCKET_FLAGS) {
            Ok(socket) => Channel(socket),
            Err(Errno::AGAIN | Errno::INTR | Errno::CONNABORTED) => return,
            Err(_) => return self.next_accept += ACCEPT_PAUSE,
        };
        let mut unnamed =
            (0..self.callers.len()).filter(|at| self.callers[*at].stage.port().is_none());
        if let Some(oldest) = unnamed.next()
            && unnamed.count() + 1 == MAX_UNNAMED
        {
            self.dismiss(oldest, "too many clients are connecting at once".into());
        }
        if channel.send(&HELLO, None).is_ok() {
            self.callers.push(Caller {
                stage: Stage::Unnamed,
                channel,
                deadline: Some(Instant::now() + HANDSHAKE_TIME),
            });
        }
    }

    /// Takes one message at most, so that no caller keeps the others waiting.
    fn attend(&mut self, at: usize, has_spoken: bool, waker: &Arc<Waker>) -> Result<(), End> {
        let caller = &self.callers[at];
        if let Some(port) = caller.stage.port() {
            let listed = self.port(port.options.id);
            (listed.filter(|listed| Arc::ptr_eq(listed, port))).ok_or(PORT_CLOSED)?;
        }
        if let Stage::Connected(_, connected) = &caller.stage {
            connected.check()?;
        }
        if caller.deadline.is_some_and(|it| it <= Instant::now()) {
            return Err("the handshake took too long".into());
        }
        let received = has_spoken.then(|| caller.channel.receive()).transpose()?;
        let Some((message, file)) = received.flatten() else {
            return Ok(());
        };
        let stage = std::mem::replace(&mut self.callers[at].stage, Stage::Unnamed);
        let (stage, answer) = match (stage, message) {
            (Stage::Unnamed, Message::Init(init)) => (self.admit(&init, waker)?, Message::Ack),
            (Stage::Accepting(port, accepting), Message::Connect) => {
                let connected = port.connect(accepting.finish()?);
                self.callers[at].deadline = None;
                (Stage::Connected(port, connected), Message::Connected)
            }
            (Stage::Accepting(port, mut accepting), message) => {
                accepting.add(&message, file)?;
                (Stage::Accepting(port, accepting), Message::Ack)
            }
            _ => return Err(UNEXPECTED.into()),
        };
        self.callers[at].stage = stage;
        self.callers[at].channel.send(&answer, None)
    }

    fn port(&self, id: u32) -> Option<Arc<Port>> {
        lock(&self.ports).get(&id).cloned()
    }

    fn admit(&self, init: &Init, waker: &Arc<Waker>) -> Result<Stage, &'static str> {
        let port = self.port(init.id).ok_or("no port has the client's id")?;
        let (secret, waker) = (&port.options.secret, waker.clone());
        let accepting = Accepting::new(init, secret, port.transmitters, waker)?;
        let mut taken = self.callers.iter().filter_map(|caller| caller.stage.port());
        match taken.any(|other| Arc::ptr_eq(other, &port)) {
            true => Err("the port with that id has a client already"),
            false => Ok(Stage::Accepting(port, accepting)),
        }
    }

    fn dismiss(&mut self, at: usize, end: End) {
        let Caller { stage, channel, .. } = self.callers.remove(at);
        let has_left = matches!((&stage, &end), (Stage::Connected(..), End::Told(_)));
        drop(stage);
        channel.hang_up(&end);
        if !has_left {
            self.complaints.note(&self.name, end);
        }
    }
}
