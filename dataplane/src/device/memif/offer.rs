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
use crate::device::vdev::MEMIF_BUFFER;

const DPDKS_BUFFER: u16 = 2048;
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

impl RingCounts {
    pub fn both(count: u16) -> Self {
        Self {
            to_server: count,
            to_client: count,
        }
    }
}

/// One region: the rings to the server and those to the client, then their buffers in that order.
struct Layout {
    rings: RingCounts,
    log2_slots: u8,
    send_size: u16,
    receive_size: u16,
}

impl Layout {
    /// A server on DPDK's driver checks no lengths. It overruns its own mbuf with a buffer longer than
    /// its default, and ours with a frame longer than that. So by default the two directions differ.
    fn new(options: &Options, rings: RingCounts, log2_slots: u8) -> Self {
        // Even the smallest ring must hold any frame.
        let send_size = DPDKS_BUFFER.max(MEMIF_BUFFER.div_ceil(1 << log2_slots));
        Self {
            rings,
            log2_slots,
            send_size: options.buffer_size.unwrap_or(send_size),
            receive_size: options.buffer_size.unwrap_or(MEMIF_BUFFER),
        }
    }

    fn ring_count(&self) -> u16 {
        self.rings.to_server + self.rings.to_client
    }

    fn ring(&self, number: u16) -> u64 {
        let each = u64::from(Ring::bytes(self.log2_slots)).next_multiple_of(LINE);
        FIRST_RING + u64::from(number) * each
    }

    fn buffer_size(&self, ring: u16) -> u16 {
        match ring < self.rings.to_server {
            true => self.send_size,
            false => self.receive_size,
        }
    }

    /// An odd number of cache lines, so that the frames' first lines use all of a cache's sets.
    fn stride(&self, ring: u16) -> u64 {
        u64::from(self.buffer_size(ring)).next_multiple_of(LINE) | LINE
    }

    fn first_buffer(&self, ring: u16) -> u64 {
        let earlier = (0..ring).map(|ring| self.stride(ring) << self.log2_slots);
        self.ring(self.ring_count()) + earlier.sum::<u64>()
    }

    fn size(&self) -> u64 {
        self.first_buffer(self.ring_count())
    }
}

/// Whether offsets can reach all the buffers of so many queues.
pub(super) fn fits(options: &Options, queues: u16) -> bool {
    Layout::new(options, RingCounts::both(queues), options.log2_slots).size() <= MAX_REGION_BYTES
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
        let rings = RingCounts {
            to_server,
            to_client,
        };
        let layout = Layout::new(options, rings, options.log2_slots.min(hello.max_log2_slots));
        let file = sealed_file(layout.size()).map_err(|_| NO_RESOURCES)?;
        let mut session = Session {
            role: Role::Client,
            send_size: layout.send_size.into(),
            receive_size: layout.receive_size.into(),
            regions: Regions::new(waker),
            inbound: Vec::new(),
            outbound: Vec::new(),
        };
        session.regions.add(file.as_fd(), layout.size())?;
        for number in 0..layout.ring_count() {
            let place = RingPlace {
                is_to_server: number < to_server,
                index: number.checked_sub(to_server).unwrap_or(number),
                region: 0,
                offset: layout.ring(number) as u32,
                log2_slots: layout.log2_slots,
                private_header: 0,
            };
            let ring = Ring::at(&session.regions, &place).ok_or(NO_RESOURCES)?;
            guarded(&session.regions, || {
                ring.set_cookie();
                let (first, size) = (layout.first_buffer(number), layout.buffer_size(number));
                for slot in 0..ring.size() {
                    let offset = first + u64::from(slot) * layout.stride(number);
                    ring.set(slot, Descriptor::new(0, offset as u32, size.into(), false));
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
