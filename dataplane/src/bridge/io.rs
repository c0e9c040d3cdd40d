//! What a pipeline needs from its surroundings.

use crate::counters::DropReason;
use crate::{Buffer, Burst, PortId, Report, SuperFrame, Time};

/// Why a port did not take a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Full,
    /// Longer than the device allows, though within the port's MTU.
    TooLong,
    LinkDown,
}

impl Refusal {
    pub(crate) fn reason(self) -> DropReason {
        match self {
            Self::Full => DropReason::TxFull,
            Self::TooLong => DropReason::Oversize,
            Self::LinkDown => DropReason::LinkDown,
        }
    }
}

/// A worker, the simulator or a benchmark.
pub trait Io {
    type Buffer: Buffer;

    /// Takes the frames that it sends, from the front. Those left were refused, for the reason given.
    fn transmit(&mut self, port: PortId, frames: &mut Burst<Self::Buffer>) -> Result<(), Refusal>;

    /// Sends a super-frame without cutting it. False if the port cannot, now or ever.
    fn transmit_whole(&mut self, _port: PortId, _frame: SuperFrame) -> bool {
        false
    }

    /// The time, if it can pass during a call to the pipeline.
    fn now(&self) -> Option<Time> {
        None
    }

    /// Hands a protocol frame to the control core. False if there is no room.
    fn punt(&mut self, port: PortId, frame: Self::Buffer) -> bool;

    /// Hands the control core a host's frame, which waits behind protocol frames.
    /// False if there is no room, or nothing to take it.
    fn divert(&mut self, _port: PortId, _frame: Self::Buffer) -> bool {
        false
    }

    /// False if there is no room.
    fn report(&mut self, report: Report) -> bool;
}
