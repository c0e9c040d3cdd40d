//! One ring of descriptors in a region.
//!
//! The client moves the head and the server the tail, whichever way the frames go. The slots from
//! tail to head are the server's: frames to read, or buffers to fill.
#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64};

use super::message::{MAX_LOG2_SLOTS, RingPlace};
use super::regions::{Regions, SharedBytes};

const COOKIE: u32 = 0x03e3_1f20;
/// A ring's flag: its receiver polls.
const NO_INTERRUPTS: u16 = 1;
/// A descriptor's flag: the frame goes on in the next slot.
const CONTINUES: u64 = 1;
/// How many frames ahead buffers are fetched. Those to be read come from the peer's core, and go
/// only as far as the second-level cache, which can wait for more lines at once.
pub(super) const READ_AHEAD: u16 = 24;
pub(super) const WRITE_AHEAD: u16 = 12;
/// The same for descriptors, which must be there first.
const DESCRIPTORS_AHEAD: u16 = 48;
const SLOTS_PER_LINE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Server,
    Client,
}

#[repr(C)]
struct Header {
    cookie: AtomicU32,
    flags: AtomicU16,
    head: AtomicU16,
    _rest_of_line: [AtomicU64; 7],
    tail: AtomicU16,
    _rest_of_second_line: [AtomicU16; 31],
}

#[repr(C)]
struct Slot {
    /// Flags, region and length, from the lowest bits up.
    word: AtomicU64,
    offset: AtomicU32,
    _metadata: AtomicU32,
}

/// A private copy of a slot, so that what is used is what was checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Descriptor {
    word: u64,
    pub offset: u32,
}

impl Descriptor {
    #[inline(always)]
    pub fn new(region: u16, offset: u32, len: u32, continues: bool) -> Self {
        let word = u64::from(continues) | u64::from(region) << 16 | u64::from(len) << 32;
        Self { word, offset }
    }

    #[inline(always)]
    pub fn continues(self) -> bool {
        self.word & CONTINUES != 0
    }

    #[inline(always)]
    pub fn region(self) -> u16 {
        (self.word >> 16) as u16
    }

    #[inline(always)]
    pub fn len(self) -> u32 {
        (self.word >> 32) as u32
    }

    /// The same buffer with other contents.
    #[inline(always)]
    pub fn holding(self, len: u32, continues: bool) -> Self {
        Self::new(self.region(), self.offset, len, continues)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Ring<'a> {
    regions: &'a Regions,
    header: &'a Header,
    /// A power of two of them.
    slots: &'a [Slot],
}

impl<'a> Ring<'a> {
    pub const fn bytes(log2_slots: u8) -> u32 {
        (size_of::<Header>() + (size_of::<Slot>() << log2_slots)) as u32
    }

    /// `None` unless it is aligned, and lies within its region.
    #[inline(always)]
    pub fn at(regions: &'a Regions, place: &RingPlace) -> Option<Self> {
        if place.log2_slots > MAX_LOG2_SLOTS || !place.offset.is_multiple_of(8) {
            return None;
        }
        let bytes = regions.bytes(place.region, place.offset, Self::bytes(place.log2_slots))?;
        let header = bytes.start().cast::<Header>();
        // SAFETY: the memory is aligned, lasts as long as `regions`, and is seen only as atomics.
        let (header, slots) = unsafe {
            let slots = std::slice::from_raw_parts(header.add(1).cast(), 1 << place.log2_slots);
            (&*header, slots)
        };
        Some(Self {
            regions,
            header,
            slots,
        })
    }

    #[inline(always)]
    pub fn size(self) -> u16 {
        self.slots.len() as u16
    }

    pub fn set_cookie(self) {
        self.header.cookie.store(COOKIE, Relaxed);
    }

    pub fn has_cookie(self) -> bool {
        self.header.cookie.load(Relaxed) == COOKIE
    }

    pub fn decline_interrupts(self) {
        self.header.flags.store(NO_INTERRUPTS, Relaxed);
    }

    #[inline(always)]
    pub fn wants_interrupts(self) -> bool {
        self.header.flags.load(Relaxed) & NO_INTERRUPTS == 0
    }

    /// The index that the other end moves.
    #[inline(always)]
    pub fn peers_index(self, role: Role) -> u16 {
        match role {
            Role::Server => self.header.head.load(Acquire),
            Role::Client => self.header.tail.load(Acquire),
        }
    }

    #[inline(always)]
    pub fn move_index(self, role: Role, to: u16) {
        match role {
            Role::Server => self.header.tail.store(to, Release),
            Role::Client => self.header.head.store(to, Release),
        }
    }

    #[inline(always)]
    fn slot(self, index: u16) -> &'a Slot {
        let index = usize::from(index) & (self.slots.len() - 1);
        // SAFETY: the mask is below the length, which is never zero.
        unsafe { self.slots.get_unchecked(index) }
    }

    #[inline(always)]
    pub fn descriptor(self, index: u16) -> Descriptor {
        let slot = self.slot(index);
        Descriptor {
            word: slot.word.load(Relaxed),
            offset: slot.offset.load(Relaxed),
        }
    }

    /// Writes all but the offset.
    #[inline(always)]
    pub fn update(self, index: u16, descriptor: Descriptor) {
        self.slot(index).word.store(descriptor.word, Relaxed);
    }

    pub fn set(self, index: u16, descriptor: Descriptor) {
        self.update(index, descriptor);
        self.slot(index).offset.store(descriptor.offset, Relaxed);
    }

    /// The first `len` bytes of a descriptor's buffer, if they lie within its region.
    #[inline(always)]
    pub fn buffer(self, descriptor: Descriptor, len: u32) -> Option<SharedBytes<'a>> {
        (self.regions).bytes(descriptor.region(), descriptor.offset, len)
    }

    /// Starts to fetch the flags, which share a cache line with the client's index.
    #[inline(always)]
    pub fn prefetch_flags(self) {
        prefetch::<false, _>(self.header);
    }

    /// Starts to fetch what the first of `count` slots need.
    #[inline(always)]
    pub fn prefetch_first<const WRITE: bool>(self, first: u16, count: u16) {
        for ahead in (0..count.min(DESCRIPTORS_AHEAD)).step_by(SLOTS_PER_LINE) {
            prefetch::<WRITE, _>(self.slot(first.wrapping_add(ahead)));
        }
        for ahead in 0..count.min(buffers_ahead(WRITE)) {
            self.prefetch_buffer::<WRITE>(first.wrapping_add(ahead));
        }
    }

    /// Keeps ahead of the slot in hand. The buffer that it fetches should be ours.
    #[inline(always)]
    pub fn prefetch_after<const WRITE: bool>(self, index: u16) {
        prefetch::<WRITE, _>(self.slot(index.wrapping_add(DESCRIPTORS_AHEAD)));
        self.prefetch_buffer::<WRITE>(index.wrapping_add(buffers_ahead(WRITE)));
    }

    #[inline(always)]
    fn prefetch_buffer<const WRITE: bool>(self, index: u16) {
        let descriptor = self.descriptor(index);
        let address = self.regions.address(descriptor.region(), descriptor.offset);
        match WRITE {
            true => prefetch::<true, _>(address),
            // SAFETY: a prefetch changes nothing and cannot fault, whatever the address.
            false => unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) },
        }
    }
}

const fn buffers_ahead(is_write: bool) -> u16 {
    if is_write { WRITE_AHEAD } else { READ_AHEAD }
}

/// Writing takes assembly, because the compiler emits no `prefetchw` for a baseline processor.
/// Those that lack it take it for a no-op.
#[inline(always)]
fn prefetch<const WRITE: bool, T>(address: *const T) {
    // SAFETY: a prefetch changes nothing and cannot fault, whatever the address.
    unsafe {
        match WRITE {
            true => {
                asm!("prefetchw [{}]", in(reg) address, options(readonly, nostack, preserves_flags))
            }
            false => _mm_prefetch::<_MM_HINT_T0>(address.cast()),
        }
    }
}
