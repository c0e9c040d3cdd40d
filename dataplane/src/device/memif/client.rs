//! A client, which calls its server until that answers, and again when it has gone.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::net::connect;

use super::accept::UNEXPECTED;
use super::channel::{self, Channel, End};
use super::message::Message;
use super::offer::{Offer, RingCounts};
use super::port::{Connected, Port};
use super::thread::{Complaints, ControlThread, HANDSHAKE_TIME, PORT_CLOSED, Waker};

const CALL_INTERVAL: Duration = Duration::from_millis(500);

pub(super) fn start(port: Arc<Port>) -> io::Result<ControlThread> {
    ControlThread::spawn(move |waker| run(&port, waker))
}

fn run(port: &Arc<Port>, waker: &Arc<Waker>) {
    let all = RingCounts::both(port.receivers as u16);
    let (mut rings, mut complaints, mut is_first) = (all, Complaints::default(), true);
    while !waker.is_stopping() {
        let offered = rings;
        match dial(port) {
            Ok(channel) => {
                let deadline = Instant::now() + HANDSHAKE_TIME;
                let call = Call {
                    channel,
                    waker,
                    deadline,
                };
                let outcome = call.shake_hands(port, &mut rings).map(|it| call.stay(it));
                let (Ok(end) | Err(end)) = &outcome;
                call.channel.hang_up(end);
                match outcome {
                    Err(_) if rings != offered => continue,
                    Ok(End::Told(_)) => {}
                    Ok(end) | Err(end) => complaints.note(&port.options.socket.name, end),
                }
            }
            Err(error) if is_first => {
                tracing::info!(
                    "port {:?} is waiting for its memif server: {error}",
                    port.name
                )
            }
            Err(_) => {}
        }
        (rings, is_first) = (all, false);
        let until = Instant::now() + CALL_INTERVAL;
        while Instant::now() < until && !waker.is_stopping() {
            waker.sleep([], Some(until));
        }
    }
}

fn dial(port: &Port) -> io::Result<Channel> {
    let socket = channel::socket()?;
    connect(&socket, &port.options.socket.address()?)?;
    Ok(Channel(socket))
}

struct Call<'a> {
    channel: Channel,
    waker: &'a Arc<Waker>,
    /// Of the handshake.
    deadline: Instant,
}

impl Call<'_> {
    /// DPDK's server says how many rings it has only by refusing the next. That lowers `rings`.
    fn shake_hands(&self, port: &Arc<Port>, rings: &mut RingCounts) -> Result<Connected, End> {
        let Message::Hello(hello) = self.answer()? else {
            return Err(UNEXPECTED.into());
        };
        let offer = Offer::new(&hello, &port.options, *rings, self.waker.clone())?;
        for (message, file) in offer.messages() {
            let outcome = self.ask(&message, file, &Message::Ack);
            if let (Err(End::Told(_)), Message::AddRing(place)) = (&outcome, message) {
                match place.is_to_server {
                    _ if place.index == 0 => {}
                    true => rings.to_server = place.index,
                    false => rings.to_client = place.index,
                }
            }
            outcome?;
        }
        self.ask(&Message::Connect, None, &Message::Connected)?;
        Ok(port.connect(offer.finish()?))
    }

    fn ask(&self, message: &Message, file: Option<BorrowedFd>, due: &Message) -> Result<(), End> {
        self.channel.send(message, file)?;
        match self.answer()? == *due {
            true => Ok(()),
            false => Err(UNEXPECTED.into()),
        }
    }

    fn answer(&self) -> Result<Message, End> {
        while Instant::now() < self.deadline {
            if let Some(message) = self.listen(Some(self.deadline))? {
                return Ok(message);
            }
        }
        Err("the handshake took too long".into())
    }

    /// Returns when the connection must end, and the workers have left it.
    fn stay(&self, connected: Connected) -> End {
        loop {
            match (self.listen(None), connected.check()) {
                (Err(end), _) => return end,
                (Ok(Some(_)), _) => return UNEXPECTED.into(),
                (_, Err(reason)) => return reason.into(),
                (Ok(None), Ok(())) => {}
            }
        }
    }

    fn listen(&self, until: Option<Instant>) -> Result<Option<Message>, End> {
        self.waker.sleep([self.channel.0.as_fd()], until);
        if self.waker.is_stopping() {
            return Err(PORT_CLOSED.into());
        }
        Ok(self.channel.receive()?.map(|(message, _)| message))
    }
}
