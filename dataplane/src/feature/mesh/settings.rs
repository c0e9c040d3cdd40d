//! What workers know of the mesh's settings.

use std::time::Duration;

use crate::MacAddress;
use crate::wire::ethernet::Header;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MeshSettings {
    /// Where mesh control frames are sent.
    pub group: MacAddress,
    pub ether_type: u16,
    /// The most frames that a worker holds for one destination under repair.
    pub repair_queue: usize,
    /// How long frames wait for a route before they are flooded.
    pub repair_time: Duration,
    /// The most repairs and announcements a second that one port's traffic may start.
    pub repair_rate: u32,
}

impl MeshSettings {
    /// Whether the frame is one of the mesh's own.
    #[inline]
    pub(crate) fn is_control(&self, header: &Header) -> bool {
        let for_mesh = header.destination == self.group || header.destination == header.source;
        for_mesh && header.ether_type == self.ether_type && header.tag.is_none()
    }
}

impl Default for MeshSettings {
    fn default() -> Self {
        Self {
            group: MacAddress([0x03, 0x53, 0x57, 0x52, 0x56, 0x00]),
            ether_type: 0x88b5,
            repair_queue: 1024,
            repair_time: Duration::from_millis(200),
            repair_rate: 1000,
        }
    }
}
