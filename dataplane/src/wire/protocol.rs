//! What follows an IP header.

pub const ICMPV4: u8 = 1;
pub(crate) const IP_IN_IP: u8 = 4;
pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const DCCP: u8 = 33;
pub(crate) const IPV6_IN_IP: u8 = 41;
pub(crate) const GRE: u8 = 47;
pub const ICMPV6: u8 = 58;
pub const UDP_LITE: u8 = 136;
