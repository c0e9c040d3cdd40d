//! The client's side of a handshake: the memory that it makes, and the messages that offer it.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use rustix::event::{EventfdFlags, eventfd};
use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, ftruncate, memfd_create};

use super::bus_error::guarded;
use super::message::{ETHERNET, Hello, Init, Message, RingPlace, VERSION};
use super::options::Options;
use super::regions::{MAX_REGION_BYTES, Regions};
use super::ring::{Descriptor, Ring, Role};
use super::session::{RingEnd, Session};
use super::thread::Waker;

const LINE: u64 = 64;
/// DPDK's server takes the start of the region for the ring of each queue that it was offered none
/// for. Zeros there are a ring that is always empty, and always full.
const FIRST_RING: u64 = 4 * LINE;
const NO_RESOURCES: &str = "the client is short of memory or file descriptors";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RingCounts {
    pub to_server: u16,
    pub to_client: u16,
}

/// One region: all the rings, then each one's buffers.
struct Layout {
    rings: u64,
    log2_slots: u8,
    buffer_size: u16,
}

impl Layout {
    fn ring(&self, number: u64) -> u64 {
        FIRST_RING + number * u64::from(Ring::bytes(self.log2_slots)).next_multiple_of(LINE)
    }

    fn buffer(&self, ring: u64, slot: u16) -> u64 {
        // An odd number of cache lines, so that the frames' first lines use all of a cache's sets.
        let stride = u64::from(self.buffer_size).next_multiple_of(LINE) | LINE;
        self.ring(self.rings) + ((ring << self.log2_slots) + u64::from(slot)) * stride
    }

    fn size(&self) -> u64 {
        self.buffer(self.rings, 0)
    }
}

/// Whether offsets can reach all the buffers of so many queues.
pub(super) fn fits(options: &Options, queues: u16) -> bool {
    let layout = Layout {
        rings: 2 * u64::from(queues),
        log2_slots: options.log2_slots,
        buffer_size: options.buffer_size,
    };
    layout.size() <= MAX_REGION_BYTES
}

pub(super) struct Offer {
    init: Init,
    file: OwnedFd,
    size: u64,
    session: Session,
}

impl Offer {
    /// With as many of the `wanted` rings as the server allows. They must [`fits`].
    pub fn new(
        hello: &Hello,
        options: &Options,
        wanted: RingCounts,
        waker: Arc<Waker>,
    ) -> Result<Self, &'static str> {
        if !(hello.min_version..=hello.max_version).contains(&VERSION) {
            return Err("the server does not speak memif 2.0");
        }
        let to_server = wanted.to_server.min(hello.last_to_server.saturating_add(1));
        let to_client = wanted.to_client.min(hello.last_to_client.saturating_add(1));
        let layout = Layout {
            rings: u64::from(to_server + to_client),
            log2_slots: options.log2_slots.min(hello.max_log2_slots),
            buffer_size: options.buffer_size,
        };
        let file = sealed_file(layout.size()).map_err(|_| NO_RESOURCES)?;
        let mut session = Session {
            role: Role::Client,
            buffer_size: layout.buffer_size.into(),
            regions: Regions::new(waker),
            inbound: Vec::new(),
            outbound: Vec::new(),
        };
        session.regions.add(file.as_fd(), layout.size())?;
        for number in 0..to_server + to_client {
            let place = RingPlace {
                is_to_server: number < to_server,
                index: number.checked_sub(to_server).unwrap_or(number),
                region: 0,
                offset: layout.ring(number.into()) as u32,
                log2_slots: layout.log2_slots,
                private_header: 0,
            };
            let ring = Ring::at(&session.regions, &place).ok_or(NO_RESOURCES)?;
            guarded(&session.regions, || {
                ring.set_cookie();
                for slot in 0..ring.size() {
                    let offset = layout.buffer(number.into(), slot) as u32;
                    ring.set(slot, Descriptor::new(0, offset, session.buffer_size, false));
                }
            });
            let interrupt = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK);
            let end = RingEnd::new(place, Some(interrupt.map_err(|_| NO_RESOURCES)?));
            match place.is_to_server {
                true => session.outbound.push(end),
                false => session.inbound.push(end),
            }
        }
        let init = Init {
            version: VERSION,
            id: options.id,
            mode: ETHERNET,
            secret: options.secret,
        };
        Ok(Self {
            init,
            file,
            size: layout.size(),
            session,
        })
    }

    /// Each with its file. The server must acknowledge one before the next is sent.
    pub fn messages(&self) -> impl Iterator<Item = (Message, Option<BorrowedFd<'_>>)> {
        let (index, size) = (0, self.size);
        let region = (Message::AddRegion { index, size }, Some(self.file.as_fd()));
        let rings = self.session.outbound.iter().chain(&self.session.inbound);
        let rings = rings.map(|end| {
            let interrupt = end.interrupt.as_ref().map(AsFd::as_fd);
            (Message::AddRing(end.place), interrupt)
        });
        [(Message::Init(self.init), None), region]
            .into_iter()
            .chain(rings)
    }

    /// For when the server has said that it is connected.
    pub fn finish(self) -> Result<Session, &'static str> {
        self.session.start_rings()?;
        Ok(self.session)
    }
}

fn sealed_file(size: u64) -> io::Result<OwnedFd> {
    let file = memfd_create("memif", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
    ftruncate(&file, size)?;
    fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
    Ok(file)
}
