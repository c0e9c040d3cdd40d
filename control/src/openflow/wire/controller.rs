//! The few messages that the repair controller reads and writes.

use swerve_dataplane::feature::openflow::Field;

use super::{
    Decoded, Failure, Kind, MAX_MESSAGE_BYTES, Message, NO_BUFFER, matching, message, port,
};

const OUTPUT_BYTES: u16 = 16;
const PACKET_OUT_BYTES: usize = 24 + OUTPUT_BYTES as usize;

/// What a switch tells a controller.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum News<'a> {
    Datapath(u64),
    /// A frame of the switch's own.
    LocalFrame(&'a [u8]),
    /// The type and the code.
    Error(u16, u16),
    Other,
}

impl Message {
    pub fn news(&self) -> Decoded<News<'_>> {
        let mut body = self.body();
        Ok(match self.kind() {
            Some(Kind::FeaturesReply) => News::Datapath(body.u64()?),
            Some(Kind::Error) => News::Error(body.u16().unwrap_or(0), body.u16().unwrap_or(0)),
            Some(Kind::PacketIn) => {
                let mut fields = matching::read_fields(body.skip(16)?)?;
                let frame = body.skip(2)?.rest();
                let local = Some((Field::InPort, port::LOCAL.into(), None));
                let mut is_local = false;
                while !fields.is_empty() {
                    is_local |= matching::read_term(&mut fields)? == local;
                }
                // The answer is as long as the question, and must fit in a Packet-Out.
                match is_local && frame.len() + PACKET_OUT_BYTES <= MAX_MESSAGE_BYTES {
                    true => News::LocalFrame(frame),
                    false => News::Other,
                }
            }
            Some(Kind::PortStatus | Kind::FlowRemoved) => News::Other,
            _ => return Err(Failure::BadType),
        })
    }
}

/// A Packet-Out with a frame for the switch itself.
pub(crate) fn frame_for_switch(frame: &[u8]) -> Vec<u8> {
    message(Kind::PacketOut, 0, |out| {
        out.u32(NO_BUFFER).u32(port::CONTROLLER);
        out.u16(OUTPUT_BYTES).pad(6).output(port::LOCAL, 0);
        out.bytes(frame)
    })
}
