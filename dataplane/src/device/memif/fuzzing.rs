//! One end of a connection, without sockets or mbufs, whose peer is a fuzz target or a test.

use std::fs::File;
use std::os::unix::fs::FileExt;

use rustix::event::{EventfdFlags, eventfd};
use rustix::fs::{MemfdFlags, memfd_create};

use super::accept::Accepting;
use super::bus_error::{guarded, install_handler};
use super::message::Message;
use super::offer::{Offer, RingCounts};
use super::options::Options;
use super::receive::{Lost, Reader};
use super::session::{RingEnd, Session};
use super::thread::Waker;
use super::transmit::write;
use crate::HeapBuffer;

/// Of each file that a server is sent.
const FILE_BYTES: u64 = 8192;
/// What a file holds beyond its region, where nothing may be read or written.
const OUTSIDE: u8 = 0xca;
const ROOM: usize = 512;

enum Stage {
    Calling,
    Called,
    Accepting(Accepting),
    Connected(Box<Session>),
    Ended,
}

/// Its methods panic if the port does what it must not.
pub struct MemifRig {
    stage: Stage,
    /// Each region's file and size.
    regions: Vec<(File, u64)>,
}

impl MemifRig {
    pub fn new(is_server: bool) -> Self {
        install_handler();
        Self {
            stage: if is_server {
                Stage::Called
            } else {
                Stage::Calling
            },
            regions: Vec::new(),
        }
    }

    /// A control message. A client takes all its messages after the first to be acknowledged.
    pub fn hear(&mut self, bytes: &[u8]) {
        let stage = std::mem::replace(&mut self.stage, Stage::Ended);
        let Some(message) = Message::parse(bytes) else {
            return;
        };
        if !matches!(message, Message::Disconnect(_)) {
            assert_eq!(Message::parse(&message.bytes()).as_ref(), Some(&message));
        }
        self.stage = self.advance(stage, message).unwrap_or(Stage::Ended);
    }

    fn advance(&mut self, stage: Stage, message: Message) -> Option<Stage> {
        let options = Options::parse("net_memif,rsize=3,bsize=128").ok()?;
        Some(match (stage, message) {
            (Stage::Calling, Message::Hello(hello)) => {
                let rings = RingCounts::both(2);
                let offer = Offer::new(&hello, &options, rings, Waker::new().ok()?).ok()?;
                for (message, file) in offer.messages() {
                    if let Message::AddRegion { size, .. } = message {
                        self.regions
                            .push((file?.try_clone_to_owned().ok()?.into(), size));
                    }
                }
                Stage::Connected(Box::new(offer.finish().ok()?))
            }
            (Stage::Called, Message::Init(init)) => Stage::Accepting(
                Accepting::new(&init, &options.secret, 2, Waker::new().ok()?).ok()?,
            ),
            (Stage::Accepting(accepting), Message::Connect) => {
                Stage::Connected(Box::new(accepting.finish().ok()?))
            }
            (Stage::Accepting(mut accepting), message) => {
                let file = match message {
                    Message::AddRegion { size, .. } => {
                        let file = File::from(memfd_create("region", MemfdFlags::CLOEXEC).ok()?);
                        let byte = |at| if at < size { 0 } else { OUTSIDE };
                        file.write_all_at(&Vec::from_iter((0..FILE_BYTES).map(byte)), 0)
                            .ok()?;
                        self.regions.push((file.try_clone().ok()?, size));
                        file.into()
                    }
                    _ => eventfd(0, EventfdFlags::CLOEXEC).ok()?,
                };
                accepting.add(&message, Some(file)).ok()?;
                Stage::Accepting(accepting)
            }
            _ => return None,
        })
    }

    /// Writes what fits the region, if it has not shrunk.
    pub fn poke(&self, region: u8, offset: u16, bytes: &[u8]) {
        if let Some((file, size)) = self.regions.get(usize::from(region)) {
            let size = file.metadata().map_or(0, |file| file.len()).min(*size);
            let bytes = bytes
                .iter()
                .take(size.saturating_sub(offset.into()) as usize);
            let bytes = bytes.map(|byte| if *byte == OUTSIDE { 0 } else { *byte });
            let _ = file.write_all_at(&Vec::from_iter(bytes), offset.into());
        }
    }

    /// Empties a region's file, unless that is sealed.
    pub fn shrink(&self, region: u8) {
        if let Some((file, _)) = self.regions.get(usize::from(region)) {
            let _ = file.set_len(0);
        }
    }

    /// Reads every ring, and returns how many frames were sound.
    pub fn receive(&self) -> usize {
        let Stage::Connected(session) = &self.stage else {
            return 0;
        };
        let frames = session
            .inbound
            .iter()
            .flat_map(|end| read_all(session, end, ROOM));
        let frames = Vec::from_iter(frames.flatten());
        let is_outside = |frame: &Vec<u8>| frame.ends_with(&[OUTSIDE; 3]);
        assert!(!frames.iter().any(is_outside), "a read has left its region");
        self.check_outside();
        frames.len()
    }

    /// Writes frames of these lengths to every ring, and returns how many were sent.
    pub fn transmit(&self, lengths: impl Iterator<Item = usize>) -> usize {
        let Stage::Connected(session) = &self.stage else {
            return 0;
        };
        let frames = Vec::from_iter(lengths.map(|len| HeapBuffer::new(&vec![7; len])));
        let send = |end| {
            let written = guarded(&session.regions, || write(session, end, &frames));
            assert!(written.taken <= frames.len());
            written.taken - written.lost as usize
        };
        let sent = session.outbound.iter().map(send).sum();
        self.check_outside();
        sent
    }

    fn check_outside(&self) {
        for (file, size) in &self.regions {
            // A file that has shrunk leaves these as they are.
            let mut beyond = vec![OUTSIDE; FILE_BYTES.saturating_sub(*size) as usize];
            let _ = file.read_at(&mut beyond, *size);
            assert!(
                beyond.iter().all(|byte| *byte == OUTSIDE),
                "a write has left its region"
            );
        }
    }
}

/// All that waits in a ring, as a worker takes it.
pub(super) fn read_all(
    session: &Session,
    end: &RingEnd,
    room: usize,
) -> Vec<Result<Vec<u8>, Lost>> {
    guarded(&session.regions, || {
        let Some(mut reader) = Reader::open(session, end) else {
            return Vec::new();
        };
        let (mut frames, mut room) = (
            Vec::from_iter(reader.skip_overrun().map(Err)),
            vec![0; room],
        );
        while reader.waiting() > 0 {
            let before = reader.waiting();
            let len = (reader.read_plain(&mut room)).map_or_else(|| reader.read_any(&mut room), Ok);
            assert!(reader.waiting() < before, "the ring has stuck");
            frames.push(len.map(|len| room[..len].to_vec()));
        }
        reader.close();
        frames
    })
}
