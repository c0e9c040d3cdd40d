//! Big-endian fields, read with every length checked and written with every length filled in.

use std::time::Duration;

use swerve_dataplane::wire::bytes;

use super::{Decoded, Failure};

/// The wire layer's reader, with the error that OpenFlow gives for a field that is cut short.
pub(crate) struct Reader<'a> {
    rest: bytes::Reader<'a>,
    /// What a wrong length means in this part of a message.
    bad_length: Failure,
}

impl<'a> Reader<'a> {
    pub fn new(rest: &'a [u8], bad_length: Failure) -> Self {
        let rest = bytes::Reader::new(rest);
        Self { rest, bad_length }
    }

    pub fn take(&mut self, count: usize) -> Decoded<&'a [u8]> {
        self.rest.take(count).ok_or(self.bad_length)
    }

    pub fn skip(&mut self, count: usize) -> Decoded<&mut Self> {
        self.take(count).map(|_| self)
    }

    pub fn array<const COUNT: usize>(&mut self) -> Decoded<[u8; COUNT]> {
        self.rest.array().ok_or(self.bad_length)
    }

    pub fn u8(&mut self) -> Decoded<u8> {
        self.rest.u8().ok_or(self.bad_length)
    }

    pub fn u16(&mut self) -> Decoded<u16> {
        self.rest.u16().ok_or(self.bad_length)
    }

    pub fn u32(&mut self) -> Decoded<u32> {
        self.rest.u32().ok_or(self.bad_length)
    }

    pub fn u64(&mut self) -> Decoded<u64> {
        self.rest.u64().ok_or(self.bad_length)
    }

    /// The rest of a structure of `length` bytes, of which `read` have been read.
    pub fn remainder(&mut self, length: u16, read: usize) -> Decoded<Self> {
        let left = usize::from(length).checked_sub(read);
        let bytes = self.take(left.ok_or(self.bad_length)?)?;
        Ok(Self::new(bytes, self.bad_length))
    }

    /// A type, a length that counts both, and the contents.
    pub fn element(&mut self) -> Decoded<(u16, Self)> {
        let (kind, length) = (self.u16()?, self.u16()?);
        Ok((kind, self.remainder(length, 4)?))
    }

    pub fn rest(&mut self) -> &'a [u8] {
        self.rest.rest()
    }

    pub fn is_empty(&self) -> bool {
        self.rest.remaining() == 0
    }

    /// There must be nothing left but this much padding.
    pub fn end(&self, padding: usize) -> Decoded<()> {
        self.bad_length.unless(self.rest.remaining() == padding)
    }
}

#[derive(Default)]
pub(crate) struct Writer(Vec<u8>);

impl Writer {
    pub fn build(write: impl FnOnce(&mut Self) -> &mut Self) -> Vec<u8> {
        let mut out = Self::default();
        write(&mut out);
        out.0
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    pub fn u8(&mut self, value: u8) -> &mut Self {
        self.bytes(&[value])
    }

    pub fn u16(&mut self, value: u16) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    pub fn u32(&mut self, value: u32) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    pub fn u64(&mut self, value: u64) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    pub fn pad(&mut self, count: usize) -> &mut Self {
        self.0.resize(self.0.len() + count, 0);
        self
    }

    pub fn duration(&mut self, time: Duration) -> &mut Self {
        self.u32(time.as_secs() as u32).u32(time.subsec_nanos())
    }

    /// A field of `width` bytes that ends in NUL. Longer text is cut between two characters.
    pub fn text(&mut self, text: &str, width: usize) -> &mut Self {
        let kept = &text[..text.floor_char_boundary(width - 1)];
        self.bytes(kept.as_bytes()).pad(width - kept.len())
    }

    pub fn each<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> &mut Self,
    ) -> &mut Self {
        for item in items {
            write(self, item);
        }
        self
    }

    /// A structure that begins with its own length.
    pub fn sized(&mut self, contents: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        self.with_length(self.0.len(), contents)
    }

    /// A type, a length that counts both, and the contents.
    pub fn element(
        &mut self,
        kind: u16,
        contents: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        let start = self.0.len();
        self.u16(kind).with_length(start, contents)
    }

    /// Pads to a multiple of 8 bytes, on which every structure of a message begins.
    pub fn align(&mut self) -> &mut Self {
        self.pad(self.0.len().next_multiple_of(8) - self.0.len())
    }

    fn with_length(
        &mut self,
        start: usize,
        contents: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        let at = self.0.len();
        contents(self.u16(0));
        let length = (self.0.len() - start) as u16;
        self.0[at..at + 2].copy_from_slice(&length.to_be_bytes());
        self
    }
}
