//! memif: rings of descriptors in memory that a client shares with a server.
//!
//! A thread for each client and each served socket speaks the control protocol, and gives the
//! port a session when a peer has connected. Workers copy frames between the session's rings and
//! mbufs. The peer is not trusted, and may change the shared memory at any time.

mod accept;
mod bus_error;
mod channel;
mod client;
#[cfg(any(test, feature = "fuzzing"))]
pub(super) mod fuzzing;
mod interrupt;
mod message;
mod offer;
mod options;
mod port;
mod queues;
mod receive;
mod regions;
mod ring;
mod server;
mod session;
#[cfg(test)]
mod tests;
mod thread;
mod transmit;

use std::io;
use std::sync::Arc;

use dpdk_ffi::{Link, Pool};

use super::buffers::BufferNeeds;
use super::{DriverStats, PortError, PortInfo, PortSpec};
use crate::{MacAddress, PortSettings};
use message::MAX_RINGS;
use options::{NotOurs, Options};
use port::Port;
pub(crate) use queues::{MemifReceiver, MemifTransmitter};
use ring::Role;
use server::Server;
use thread::ControlThread;

/// What DPDK's driver calls itself, and the speed that it claims.
const DRIVER: &str = "net_memif";
const MEGABITS: u32 = 100_000;

/// Whether a virtual device is a memif that needs nothing of DPDK's driver.
pub(super) fn serves(arguments: &str) -> bool {
    Options::parse(arguments).is_ok()
}

/// A port that has no peer yet, and seeks none.
pub(crate) struct PlannedMemif<'a> {
    spec: &'a PortSpec,
    port: Arc<Port>,
    server: Option<Arc<Server>>,
}

pub(crate) struct Memif {
    port: Arc<Port>,
    control: Control,
}

enum Control {
    Server(Arc<Server>),
    Client { _thread: ControlThread },
}

impl<'a> PlannedMemif<'a> {
    /// `None` if the device is for DPDK.
    pub fn new(
        spec: &'a PortSpec,
        arguments: &str,
        workers: usize,
    ) -> Result<Option<Self>, PortError> {
        let options = match Options::parse(arguments) {
            Ok(options) => options,
            Err(NotOurs::OtherDriver) => return Ok(None),
            Err(NotOurs::Option(key)) => {
                tracing::warn!(
                    "port {:?} uses DPDK's memif driver, which is slower and trusts its peer, \
                     because Swerve's own cannot follow its option {key:?}",
                    spec.name
                );
                return Ok(None);
            }
        };
        let queues = spec.queues.unwrap_or(1);
        if !(1..=MAX_RINGS).contains(&queues) {
            return Err(PortError::Queues { most: MAX_RINGS });
        }
        if options.role == Role::Client && !offer::fits(&options, queues) {
            return Err(PortError::MemifSize);
        }
        let port = Port::new(&spec.name, options, queues.into(), workers);
        Ok(Some(Self {
            spec,
            port: Arc::new(port),
            server: None,
        }))
    }

    fn mtu(&self) -> u16 {
        self.spec.mtu.unwrap_or(PortSettings::default().mtu)
    }

    pub fn needs(&self) -> BufferNeeds {
        BufferNeeds::of_memif(self.mtu())
    }

    /// Has a server's socket opened, unless another port has done that.
    pub fn listen(&mut self) -> Result<(), PortError> {
        let options = &self.port.options;
        if options.role == Role::Server && self.server.is_none() {
            self.server = Some(Server::on(options).map_err(|error| self.failed(error))?);
        }
        Ok(())
    }

    fn failed(&self, error: io::Error) -> PortError {
        let socket = self.port.options.socket.name.clone();
        PortError::MemifSocket { socket, error }
    }

    pub(super) fn open(mut self) -> Result<(PortInfo, Memif), PortError> {
        self.listen()?;
        let (port, options) = (self.port.clone(), &self.port.options);
        let control = match self.server.take() {
            Some(server) if server.add(&port) => Control::Server(server),
            Some(_) => {
                let (socket, id) = (options.socket.name.clone(), options.id);
                return Err(PortError::MemifId { socket, id });
            }
            None => Control::Client {
                _thread: client::start(port.clone()).map_err(|error| self.failed(error))?,
            },
        };
        let info = PortInfo {
            name: self.spec.name.clone(),
            driver: DRIVER.to_owned(),
            address: options.address.unwrap_or_else(random_address),
            mtu: self.mtu(),
            queues: port.receivers as u16,
        };
        Ok((info, Memif { port, control }))
    }
}

/// Locally administered, and a station's.
fn random_address() -> MacAddress {
    let [first, b, c, d, e, f, ..] = ahash::RandomState::new().hash_one(DRIVER).to_le_bytes();
    MacAddress([first & !1 | 2, b, c, d, e, f])
}

impl Memif {
    pub(super) fn receivers(&self, pool: Pool) -> impl Iterator<Item = MemifReceiver> {
        (0..self.port.receivers).map(move |queue| MemifReceiver::new(&self.port, queue, pool))
    }

    pub(super) fn transmitters(&self) -> impl Iterator<Item = MemifTransmitter> {
        (0..self.port.transmitters).map(|queue| MemifTransmitter::new(&self.port, queue))
    }

    pub fn probe(&self) -> Link {
        match self.port.has_stayed_connected() {
            true => Link::Up {
                megabits: Some(MEGABITS),
            },
            false => Link::Down,
        }
    }

    pub fn stats(&self) -> DriverStats {
        self.port.stats()
    }
}

impl Drop for Memif {
    fn drop(&mut self) {
        if let Control::Server(server) = &self.control {
            server.remove(&self.port);
        }
    }
}
