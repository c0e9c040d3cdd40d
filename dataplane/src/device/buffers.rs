//! What a device asks of the buffer pools.

/// An Ethernet header and a tag, with room for a second tag and a checksum, or virtio's header.
pub(super) const FRAME_OVERHEAD: u16 = 30;
/// The longest frames that buffers hold. NICs round down to a kilobyte.
const ROOMS: [u16; 5] = [2048, 5120, 9216, 10_240, 16_384];

/// Devices of one class share a pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BufferClass {
    pub room: u16,
}

impl BufferClass {
    pub const STANDARD: Self = Self { room: ROOMS[0] };

    pub fn for_mtu(mtu: u16) -> Self {
        let needed = mtu + FRAME_OVERHEAD;
        let room = ROOMS.into_iter().find(|room| *room >= needed);
        Self {
            room: room.unwrap_or(needed),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BufferNeeds {
    /// What its longest frames are received into.
    pub class: BufferClass,
    /// A driver has one pool, and may have fewer transmit queues than there are workers. An
    /// interface picks the standard pool for each frame that fits it.
    pub is_driver: bool,
    /// The most buffers in its receive and transmit queues.
    pub in_queues: u32,
    /// Of those, the ones that it keeps after sending them, until it has more to send.
    pub kept_after_sending: u32,
    /// The bytes of a pool that it has to itself.
    pub own_memory: u64,
}

impl BufferNeeds {
    pub fn of_interface(mtu: u16) -> Self {
        Self {
            class: BufferClass::for_mtu(mtu),
            is_driver: false,
            in_queues: 0,
            kept_after_sending: 0,
            own_memory: 0,
        }
    }

    /// Frames are copied, so its queues keep no buffers.
    pub fn of_memif(mtu: u16) -> Self {
        Self {
            is_driver: true,
            ..Self::of_interface(mtu)
        }
    }

    pub fn receives_into(&self, class: BufferClass) -> bool {
        self.class == class || !self.is_driver && class == BufferClass::STANDARD
    }
}
