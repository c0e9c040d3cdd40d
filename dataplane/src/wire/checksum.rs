//! The Internet checksum (RFC 1071), and SCTP's CRC (RFC 9260).

/// A running one's-complement sum. Every part but the last must have an even length.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum(u64);

impl Sum {
    /// Sums in the machine's byte order, which gives the same bytes and vectorises.
    #[must_use]
    #[inline]
    pub fn over(self, bytes: &[u8]) -> Self {
        let (words, tail) = bytes.as_chunks::<4>();
        let mut last = [0; 4];
        last[..tail.len()].copy_from_slice(tail);
        let word = |bytes: &[u8; 4]| u64::from(u32::from_ne_bytes(*bytes));
        Self(self.0 + words.iter().map(word).sum::<u64>() + word(&last))
    }

    #[inline]
    pub fn finish(self) -> [u8; 2] {
        let mut sum = self.0;
        while sum > 0xffff {
            sum = (sum & 0xffff) + (sum >> 16);
        }
        (!(sum as u16)).to_ne_bytes()
    }

    /// In UDP, zero means that there is no checksum.
    #[inline]
    pub fn finish_udp(self) -> [u8; 2] {
        match self.finish() {
            [0, 0] => [0xff, 0xff],
            checksum => checksum,
        }
    }
}

/// The Internet checksum (RFC 1071) of `parts`, of which only the last may have an odd length.
pub fn checksum(parts: &[&[u8]]) -> [u8; 2] {
    let sum = parts
        .iter()
        .fold(Sum::default(), |sum, part| sum.over(part));
    sum.finish()
}

/// Adds `change` to the checksum at the start of `checksum`, without summing anew (RFC 1624).
#[inline]
pub(crate) fn adjust(checksum: &mut [u8], change: u32) {
    let sum = u32::from(!u16::from_be_bytes([checksum[0], checksum[1]])) + change;
    let sum = (sum & 0xffff) + (sum >> 16);
    checksum[..2].copy_from_slice(&(!((sum + (sum >> 16)) as u16)).to_be_bytes());
}

pub(crate) fn crc32c(bytes: &[u8]) -> [u8; 4] {
    const TABLE: [u32; 256] = {
        let mut table = [0; 256];
        let mut byte = 0;
        while byte < 256 {
            let (mut crc, mut bit) = (byte as u32, 0);
            while bit < 8 {
                crc = (crc >> 1) ^ ((crc & 1) * 0x82f6_3b78);
                bit += 1;
            }
            table[byte] = crc;
            byte += 1;
        }
        table
    };
    let step = |crc: u32, byte: &u8| (crc >> 8) ^ TABLE[usize::from(crc as u8 ^ byte)];
    (!bytes.iter().fold(!0, step)).to_le_bytes()
}
