//! DHCP messages (RFC 2131), read in place, so that what passes on keeps every byte that it may.
//!
//! Options may overflow into the `file` and `sname` fields (RFC 2132, 9.3), and one option may come
//! in several parts (RFC 3396).

use std::hash::Hasher;
use std::net::Ipv4Addr;
use std::num::NonZeroU64;
use std::ops::Range;

use serde::Serialize;
use siphasher::sip::SipHasher13;
use strum::{EnumIter, FromRepr};
use swerve_dataplane::MacAddress;
use swerve_dataplane::wire::bytes::field;

const HLEN: usize = 2;
pub const HOPS: usize = 3;
pub const XID: usize = 4;
pub const FLAGS: usize = 10;
pub const CIADDR: usize = 12;
pub const YIADDR: usize = 16;
pub const GIADDR: usize = 24;
pub const CHADDR: usize = 28;
const SNAME: Range<usize> = 44..108;
const FILE: Range<usize> = 108..236;
pub const COOKIE: [u8; 4] = [99, 130, 83, 99];
pub const OPTIONS: usize = FILE.end + COOKIE.len();
/// BOOTP's length, below which some agents and clients drop a message (RFC 1542, 2.1).
pub const MIN_LEN: usize = 300;

const PAD: u8 = 0;
const REQUESTED_ADDRESS: u8 = 50;
pub const LEASE_TIME: u8 = 51;
const OVERLOAD: u8 = 52;
pub const MESSAGE_TYPE: u8 = 53;
const SERVER_ID: u8 = 54;
const VENDOR_CLASS: u8 = 60;
const CLIENT_ID: u8 = 61;
const AGENT_INFO: u8 = 82;
pub const END: u8 = 255;
/// Option 82's sub-options.
const CIRCUIT_ID: u8 = 1;
const REMOTE_ID: u8 = 2;
/// The options that say whose message it is and what it does. No server may read more into them
/// than the switch has, so they must be whole.
const DECISIVE: [u8; 4] = [OVERLOAD, MESSAGE_TYPE, CLIENT_ID, AGENT_INFO];
/// How the vendor classes of PXE, UEFI HTTP boot and Apple's NetBoot begin.
const BOOT_CLASSES: [&[u8]; 3] = [b"PXEClient", b"HTTPClient", b"AAPLBSDPC"];

/// Numbered as option 53 is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, EnumIter, FromRepr)]
#[serde(rename_all = "kebab-case")]
#[repr(u8)]
pub enum Kind {
    /// Has no message type.
    Bootp,
    Discover,
    Offer,
    Request,
    Decline,
    Ack,
    Nak,
    Release,
    Inform,
    ForceRenew,
    Other,
}

/// One part of an option: its code, and where its value is.
type Part = (u8, Range<usize>);

#[derive(Debug)]
pub struct Message<'a> {
    bytes: &'a [u8],
    parts: Vec<Part>,
    /// Where the options field's last option ends. `None` if there is no such field.
    options_end: Option<usize>,
    pub is_request: bool,
    pub kind: Kind,
    pub hops: u8,
    pub xid: u32,
    pub wants_broadcast: bool,
    pub ciaddr: Ipv4Addr,
    pub yiaddr: Ipv4Addr,
    pub giaddr: Ipv4Addr,
    /// `None` unless it could be an Ethernet station's.
    pub chaddr: Option<MacAddress>,
    /// The start of `chaddr`, whatever its kind, with zeros beyond its length.
    pub hardware: MacAddress,
    pub lease_seconds: Option<u32>,
}

impl<'a> Message<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let fixed = bytes.first_chunk::<{ FILE.end }>()?;
        let (mut hardware, length) = (MacAddress(field(fixed, CHADDR)), fixed[HLEN]);
        hardware.0[usize::from(length).min(6)..].fill(0);
        let mut message = Self {
            bytes,
            parts: Vec::new(),
            options_end: None,
            is_request: matches!(fixed[0], 1 | 2).then_some(fixed[0] == 1)?,
            kind: Kind::Bootp,
            hops: fixed[HOPS],
            xid: u32::from_be_bytes(field(fixed, XID)),
            wants_broadcast: fixed[FLAGS] & 0x80 != 0,
            ciaddr: field(fixed, CIADDR).into(),
            yiaddr: field(fixed, YIADDR).into(),
            giaddr: field(fixed, GIADDR).into(),
            chaddr: (length == 6 && hardware.is_station()).then_some(hardware),
            hardware,
            lease_seconds: None,
        };
        if bytes.get(FILE.end..OPTIONS) == Some(&COOKIE) {
            message.read_options()?;
        }
        Some(message)
    }

    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// A hash of option 61, by which servers know a client if it sends one. It is stored.
    pub fn client_id(&self) -> Option<NonZeroU64> {
        hash(&self.option(CLIENT_ID)?)
    }

    /// What tells the client from others, where its binding cannot have its `chaddr`.
    pub fn identity(&self) -> Option<NonZeroU64> {
        (self.client_id()).or_else(|| hash(&self.bytes[CHADDR..SNAME.start]))
    }

    pub fn server_id(&self) -> Option<Ipv4Addr> {
        self.word(SERVER_ID).map(Ipv4Addr::from)
    }

    /// The address that the client has, or asks for.
    pub fn client_address(&self) -> Option<Ipv4Addr> {
        let own = Some(self.ciaddr).filter(|it| !it.is_unspecified());
        own.or_else(|| self.word(REQUESTED_ADDRESS).map(Ipv4Addr::from))
    }

    pub fn is_relayed(&self) -> bool {
        !self.giaddr.is_unspecified()
    }

    pub fn seeks_boot_server(&self) -> bool {
        let class = self.option(VENDOR_CLASS).unwrap_or_default();
        BOOT_CLASSES.iter().any(|start| class.starts_with(start))
    }

    pub fn has_agent_info(&self) -> bool {
        self.parts_of(AGENT_INFO).next().is_some()
    }

    /// Option 82's value, if it fits in one option.
    pub fn agent_info(&self) -> Option<Vec<u8>> {
        self.option(AGENT_INFO)
            .filter(|it| it.len() <= u8::MAX.into())
    }

    /// The message with this option 82 in place of any other, as its last option (RFC 3046, 2.1),
    /// if it has a place for options.
    pub fn with_agent_option(&self, info: &[u8]) -> Option<Vec<u8>> {
        let before = self.stripped(self.options_end?);
        Some(padded([before, item(AGENT_INFO, info), vec![END]].concat()))
    }

    /// The same with these two ids, which must fit in one option.
    pub fn with_agent_info(&self, circuit: &[u8], remote: &[u8]) -> Option<Vec<u8>> {
        self.with_agent_option(&[item(CIRCUIT_ID, circuit), item(REMOTE_ID, remote)].concat())
    }

    pub fn without_agent_info(&self) -> Vec<u8> {
        // Padding must not complete an option that was cut short.
        let is_cut = |end: &usize| {
            (self.bytes[*end..].iter().find(|it| **it != PAD)).is_some_and(|it| *it != END)
        };
        padded(match self.options_end.filter(is_cut) {
            Some(end) => [self.stripped(end), vec![END]].concat(),
            None => self.stripped(self.bytes.len()),
        })
    }

    /// The first `len` bytes, less option 82.
    fn stripped(&self, len: usize) -> Vec<u8> {
        let mut bytes = self.bytes[..len].to_vec();
        for value in self.parts_of(AGENT_INFO).rev() {
            let part = value.start - 2..value.end;
            match part.start >= OPTIONS {
                true => drop(bytes.drain(part)),
                false => bytes[part].fill(PAD),
            }
        }
        bytes
    }

    fn read_options(&mut self) -> Option<()> {
        self.options_end = Some(self.read_field(OPTIONS..self.bytes.len())?);
        let fields: &[Range<usize>] = match self.option(OVERLOAD).as_deref() {
            None | Some([0]) => &[],
            Some([1]) => &[FILE],
            Some([2]) => &[SNAME],
            Some([3]) => &[FILE, SNAME],
            Some(_) => return None,
        };
        for field in fields {
            self.read_field(field.clone())?;
        }
        self.kind = match self.option(MESSAGE_TYPE).as_deref() {
            None => Kind::Bootp,
            Some(&[number @ 1..=u8::MAX, ref again @ ..])
                if again.iter().all(|it| *it == number) =>
            {
                Kind::from_repr(number).unwrap_or(Kind::Other)
            }
            Some(_) => return None,
        };
        self.lease_seconds = self.word(LEASE_TIME).map(u32::from_be_bytes);
        Some(())
    }

    /// Notes a field's options, and says where the last one ends. The end mark may be missing, and
    /// the last option cut short.
    fn read_field(&mut self, field: Range<usize>) -> Option<usize> {
        let (bytes, mut at, mut end) = (&self.bytes[..field.end], field.start, field.start);
        loop {
            match bytes[at..] {
                [] | [END, ..] => return Some(end),
                [PAD, ..] => at += 1,
                [code, length, ref rest @ ..] if rest.len() >= length.into() => {
                    end = at + 2 + usize::from(length);
                    self.parts.push((code, at + 2..end));
                    at = end;
                }
                [code, ..] => return (!DECISIVE.contains(&code)).then_some(end),
            }
        }
    }

    fn word(&self, code: u8) -> Option<[u8; 4]> {
        self.option(code)?.first_chunk().copied()
    }

    fn parts_of(&self, code: u8) -> impl DoubleEndedIterator<Item = Range<usize>> {
        let parts = self.parts.iter().filter(move |part| part.0 == code);
        parts.map(|part| part.1.clone())
    }

    /// The option's parts, joined.
    pub fn option(&self, code: u8) -> Option<Vec<u8>> {
        let mut parts = self.parts_of(code).peekable();
        parts.peek()?;
        Some(parts.flat_map(|part| &self.bytes[part]).copied().collect())
    }
}

/// An option or a sub-option, whose value must fit.
pub fn item(code: u8, value: &[u8]) -> Vec<u8> {
    [&[code, value.len() as u8], value].concat()
}

fn hash(bytes: &[u8]) -> Option<NonZeroU64> {
    let mut hasher = SipHasher13::new();
    hasher.write(bytes);
    NonZeroU64::new(hasher.finish())
}

pub fn padded(mut message: Vec<u8>) -> Vec<u8> {
    message.resize(message.len().max(MIN_LEN), PAD);
    message
}
