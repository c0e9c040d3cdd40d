//! What the drivers of NICs need, and do not say through DPDK.

use dpdk_ffi::DeviceInfo;

use crate::{Buffer, Burst};

/// Their devices receive on every queue that has a twin for sending, or refuse unequal numbers.
const PAIRED_QUEUES: &[&str] = &["net_virtio", "net_mana"];
const POWER_OF_TWO_QUEUES: &[&str] = &["net_ixgbe_vf", "net_vmxnet3", "net_mana"];
/// It claims two for every model, even those that have no second queue.
const ONE_QUEUE: &str = "net_e1000_em";

/// Their devices take a frame below `SHORTEST_SAFE` for an attack, and stop its queue.
const SHORT_FRAMES_STOP: &[&str] = &["net_i40e", "net_iavf", "net_ice", "net_ice_dcf"];
const SHORTEST_SAFE: usize = 17;

/// The most receive queues that are of use.
pub(super) fn most_queues(info: &DeviceInfo) -> u16 {
    match info.has_rss && info.driver != ONE_QUEUE {
        true => info.max_rx_queues.min(info.max_tx_queues),
        false => 1,
    }
}

/// How many receive and transmit queues to have.
pub(super) fn queues(info: &DeviceInfo, wanted: Option<u16>, workers: u16) -> (u16, u16) {
    let driver = info.driver.as_str();
    let one_each = workers.min(most_queues(info)).max(1);
    let rx = wanted.unwrap_or(match POWER_OF_TWO_QUEUES.contains(&driver) {
        true => 1 << one_each.ilog2(),
        false => one_each,
    });
    match driver == ONE_QUEUE || PAIRED_QUEUES.contains(&driver) {
        true => (rx, rx),
        false => (rx, workers.min(info.max_tx_queues)),
    }
}

pub(super) fn needs_padding(info: &DeviceInfo) -> bool {
    SHORT_FRAMES_STOP.contains(&info.driver.as_str())
}

/// Lengthens the frames that would stop a queue. `None` if one of them finds no buffer.
#[inline]
pub(super) fn pad_short_frames<B: Buffer>(frames: &mut Burst<B>) -> Option<()> {
    let is_short = |frame: &&mut B| frame.bytes().len() < SHORTEST_SAFE;
    frames.iter_mut().filter(is_short).try_for_each(pad)
}

/// Works on a copy, since a flood shares its buffer.
#[cold]
fn pad<B: Buffer>(frame: &mut B) -> Option<()> {
    let (mut padded, len) = (frame.copy()?, frame.bytes().len());
    padded.grow_front(SHORTEST_SAFE - len).then_some(())?;
    let (front, padding) = padded.bytes_mut()?.split_at_mut(len);
    front.copy_from_slice(frame.bytes());
    padding.fill(0);
    *frame = padded;
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::HeapBuffer;

    fn nic(driver: &str, has_rss: bool) -> DeviceInfo {
        DeviceInfo {
            driver: driver.to_owned(),
            address: [0; 6],
            node: None,
            max_rx_queues: 4,
            max_tx_queues: 4,
            max_frame: 9728,
            max_mtu: 9702,
            has_rss,
        }
    }

    #[test]
    fn a_nic_gets_only_queues_that_it_can_start_with_and_that_are_polled() {
        for (driver, has_rss, wanted, workers, expected) in [
            ("net_ixgbe", true, None, 3, (3, 3)),
            ("net_ixgbe", true, None, 9, (4, 4)),
            ("net_ixgbe", true, Some(1), 3, (1, 3)),
            ("net_ixgbe_vf", true, None, 3, (2, 3)),
            ("net_virtio", false, None, 3, (1, 1)),
            ("net_virtio", true, Some(2), 3, (2, 2)),
            ("net_e1000_em", false, None, 2, (1, 1)),
        ] {
            let queues = queues(&nic(driver, has_rss), wanted, workers);
            assert_eq!(queues, expected, "{driver}");
        }
    }

    #[test]
    fn a_short_frame_is_padded_with_zeros_and_its_other_owners_see_no_change() {
        let short = HeapBuffer::new(&[7; 14]);
        let mut frames = Burst::from_iter([short.share(), HeapBuffer::new(&[8; 17])]);
        pad_short_frames(&mut frames).unwrap();
        assert_eq!(frames[0].bytes(), [&[7; 14][..], &[0; 3]].concat());
        assert_eq!(frames[1].bytes(), [8; 17]);
        assert_eq!(short.bytes(), [7; 14]);
    }
}
