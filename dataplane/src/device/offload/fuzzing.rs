//! Offloads without a socket or a pool, for the fuzz targets.

use super::{Offload, Segments, VIRTIO_HEADER_LEN};

/// The length of the headers that every segment repeats, and the first `most` wire frames.
/// `None` if the request does not fit the frame.
pub fn finish_offload(
    header: &[u8; VIRTIO_HEADER_LEN],
    frame: &[u8],
    most: usize,
) -> Option<(usize, Vec<Vec<u8>>)> {
    let offload = Offload::parse(header);
    if !offload.is_segmented() {
        let mut finished = frame.to_vec();
        offload.finish_checksum(&mut finished)?;
        return Some((frame.len(), vec![finished]));
    }
    let segments = Segments::plan(frame, &offload)?;
    let cut = |index| {
        let mut segment = vec![0; segments.len_of(index)];
        segments.write(frame, index, &mut segment).map(|()| segment)
    };
    let frames = (0..segments.count().min(most)).map(cut);
    Some((segments.headers_len, frames.collect::<Option<_>>()?))
}
