//! Offloads without a socket or a pool, for the fuzz targets.

use super::{Offload, Segments, VIRTIO_HEADER_LEN, virtio_header};

/// The length of the headers that every segment repeats, and the first `most` wire frames.
/// `None` if the request does not fit the frame.
///
/// # Panics
/// If the frame, passed on whole, would be cut into other segments than these.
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
    let outcome = cut(frame, &offload, most);
    let mut kept = frame.to_vec();
    if let Some(whole) = Segments::plan(frame, &offload)?.keep_whole(&mut kept) {
        let ((header, payload), request) = (whole.parts(), Offload::parse(&virtio_header(whole)));
        assert_eq!(cut(&[&header, payload].concat(), &request, most), outcome);
    }
    outcome
}

fn cut(frame: &[u8], offload: &Offload, most: usize) -> Option<(usize, Vec<Vec<u8>>)> {
    let segments = Segments::plan(frame, offload)?;
    let cut = |index| {
        let mut segment = vec![0; segments.len_of(index)];
        segments.write(frame, index, &mut segment).map(|()| segment)
    };
    let frames = (0..segments.count().min(most)).map(cut);
    Some((segments.headers_len, frames.collect::<Option<_>>()?))
}
