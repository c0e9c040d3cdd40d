//! The control protocol's messages: 128 bytes each, a type and then packed little-endian fields.

pub(super) const MESSAGE: usize = 128;
pub(super) const VERSION: u16 = 0x0200;
pub(super) const ETHERNET: u8 = 0;
pub(super) const SECRET: usize = 24;
/// In each direction. Both limits are DPDK's.
pub(super) const MAX_RINGS: u16 = 255;
pub(super) const MAX_LOG2_SLOTS: u8 = 14;

const NAME: usize = 32;
const REASON: usize = 96;

pub(super) type Secret = [u8; SECRET];

/// The names that the two ends give themselves are not kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Message {
    Ack,
    Hello(Hello),
    Init(Init),
    /// With the region's file.
    AddRegion {
        index: u16,
        size: u64,
    },
    /// With the ring's eventfd.
    AddRing(RingPlace),
    Connect,
    Connected,
    Disconnect(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Hello {
    pub min_version: u16,
    pub max_version: u16,
    /// The highest indices that the server allows.
    pub last_region: u16,
    pub last_to_client: u16,
    pub last_to_server: u16,
    pub max_log2_slots: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Init {
    pub version: u16,
    pub id: u32,
    pub mode: u8,
    pub secret: Secret,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RingPlace {
    pub is_to_server: bool,
    pub index: u16,
    pub region: u16,
    pub offset: u32,
    pub log2_slots: u8,
    pub private_header: u16,
}

/// As much of `text` as leaves room for a terminator.
pub(super) fn text_field<const N: usize>(text: &str) -> [u8; N] {
    let (mut field, len) = ([0; N], text.len().min(N - 1));
    field[..len].copy_from_slice(&text.as_bytes()[..len]);
    field
}

/// Up to the terminator, if there is one.
pub(super) fn text_of(field: &[u8]) -> &[u8] {
    field.split(|byte| *byte == 0).next().unwrap_or_default()
}

struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn u8(&mut self) -> Option<u8> {
        self.take().map(u8::from_le_bytes)
    }

    fn u16(&mut self) -> Option<u16> {
        self.take().map(u16::from_le_bytes)
    }

    fn u32(&mut self) -> Option<u32> {
        self.take().map(u32::from_le_bytes)
    }
}

impl Message {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut fields = Fields(Some(bytes).filter(|bytes| bytes.len() == MESSAGE)?);
        Some(match fields.u16()? {
            1 => Self::Ack,
            2 => {
                fields.take::<NAME>()?;
                Self::Hello(Hello {
                    min_version: fields.u16()?,
                    max_version: fields.u16()?,
                    last_region: fields.u16()?,
                    last_to_client: fields.u16()?,
                    last_to_server: fields.u16()?,
                    max_log2_slots: fields.u8()?,
                })
            }
            3 => Self::Init(Init {
                version: fields.u16()?,
                id: fields.u32()?,
                mode: fields.u8()?,
                secret: fields.take()?,
            }),
            4 => Self::AddRegion {
                index: fields.u16()?,
                size: u64::from_le_bytes(fields.take()?),
            },
            5 => Self::AddRing(RingPlace {
                is_to_server: fields.u16()? & 1 != 0,
                index: fields.u16()?,
                region: fields.u16()?,
                offset: fields.u32()?,
                log2_slots: fields.u8()?,
                private_header: fields.u16()?,
            }),
            6 => Self::Connect,
            7 => Self::Connected,
            8 => {
                let (_code, reason) = (fields.u32()?, fields.take::<REASON>()?);
                Self::Disconnect(String::from_utf8_lossy(text_of(&reason)).into_owned())
            }
            _ => return None,
        })
    }

    pub fn bytes(&self) -> Vec<u8> {
        let name: [u8; NAME] = text_field("swerve");
        let join = |kind: u16, fields: &[&[u8]]| [&kind.to_le_bytes(), &*fields.concat()].concat();
        let short = u16::to_le_bytes;
        let mut bytes = match self {
            Self::Ack => join(1, &[]),
            Self::Hello(hello) => join(
                2,
                &[
                    &name,
                    &short(hello.min_version),
                    &short(hello.max_version),
                    &short(hello.last_region),
                    &short(hello.last_to_client),
                    &short(hello.last_to_server),
                    &[hello.max_log2_slots],
                ],
            ),
            Self::Init(init) => {
                let (version, id) = (short(init.version), init.id.to_le_bytes());
                join(3, &[&version, &id, &[init.mode], &init.secret, &name])
            }
            Self::AddRegion { index, size } => join(4, &[&short(*index), &size.to_le_bytes()]),
            Self::AddRing(place) => join(
                5,
                &[
                    &short(place.is_to_server.into()),
                    &short(place.index),
                    &short(place.region),
                    &place.offset.to_le_bytes(),
                    &[place.log2_slots],
                    &short(place.private_header),
                ],
            ),
            Self::Connect => join(6, &[&name]),
            Self::Connected => join(7, &[&name]),
            Self::Disconnect(reason) => join(8, &[&[0; 4], &text_field::<REASON>(reason)]),
        };
        bytes.resize(MESSAGE, 0);
        bytes
    }
}
