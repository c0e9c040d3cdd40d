//! The errors that the switch sends (7.4.4).

use swerve_dataplane::feature::openflow::FlowError;

pub(crate) type Decoded<T> = Result<T, Failure>;

/// The error's type in the upper half, and its code in the lower.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Failure {
    HelloIncompatible = 0x0_0000,

    BadVersion = 0x1_0000,
    BadType = 0x1_0001,
    BadMultipart = 0x1_0002,
    BadExperimenter = 0x1_0003,
    NotPermitted = 0x1_0005,
    BadLength = 0x1_0006,
    BufferUnknown = 0x1_0008,
    BadTable = 0x1_0009,
    IsSlave = 0x1_000a,
    BadPort = 0x1_000b,
    BadPacket = 0x1_000c,
    MultipartOverflow = 0x1_000d,

    ActionType = 0x2_0000,
    ActionLength = 0x2_0001,
    ActionExperimenter = 0x2_0002,
    ActionPort = 0x2_0004,
    ActionArgument = 0x2_0005,
    TooManyActions = 0x2_0007,
    ActionQueue = 0x2_0008,
    ActionGroup = 0x2_0009,
    ActionInconsistent = 0x2_000a,
    SetFieldType = 0x2_000d,
    SetFieldLength = 0x2_000e,
    SetFieldArgument = 0x2_000f,

    InstructionUnknown = 0x3_0000,
    InstructionUnsupported = 0x3_0001,
    InstructionTable = 0x3_0002,
    InstructionExperimenter = 0x3_0005,
    InstructionLength = 0x3_0007,

    MatchType = 0x4_0000,
    MatchLength = 0x4_0001,
    MatchWildcards = 0x4_0005,
    MatchField = 0x4_0006,
    MatchValue = 0x4_0007,
    MatchMask = 0x4_0008,
    MatchPrerequisite = 0x4_0009,
    MatchDuplicate = 0x4_000a,

    FlowTableFull = 0x5_0001,
    FlowTable = 0x5_0002,
    FlowOverlap = 0x5_0003,
    FlowCommand = 0x5_0006,
    FlowFlags = 0x5_0007,

    GroupExists = 0x6_0000,
    GroupInvalid = 0x6_0001,
    OutOfGroups = 0x6_0003,
    OutOfBuckets = 0x6_0004,
    GroupChaining = 0x6_0005,
    GroupLoop = 0x6_0007,
    GroupUnknown = 0x6_0008,
    GroupChained = 0x6_0009,
    GroupType = 0x6_000a,
    GroupCommand = 0x6_000b,
    GroupBucket = 0x6_000c,
    GroupWatch = 0x6_000d,

    PortNumber = 0x7_0000,
    PortAddress = 0x7_0001,
    PortConfig = 0x7_0002,
    PortAdvertise = 0x7_0003,

    TableNumber = 0x8_0000,
    TableConfig = 0x8_0001,

    QueuePort = 0x9_0000,
    QueueNumber = 0x9_0001,

    ConfigFlags = 0xa_0000,
    ConfigLength = 0xa_0001,

    RoleStale = 0xb_0000,
    RoleUnknown = 0xb_0002,

    MeterUnknown = 0xc_0003,
    MeterCommand = 0xc_0004,
    OutOfMeters = 0xc_000a,

    TableFeaturesFixed = 0xd_0005,
}

impl Failure {
    pub fn unless(self, condition: bool) -> Decoded<()> {
        if condition { Ok(()) } else { Err(self) }
    }
}

impl From<FlowError> for Failure {
    fn from(error: FlowError) -> Self {
        match error {
            FlowError::DuplicateField => Self::MatchDuplicate,
            FlowError::BadValue => Self::MatchValue,
            FlowError::BadMask => Self::MatchMask,
            FlowError::ValueOutsideMask => Self::MatchWildcards,
            FlowError::MissingPrerequisite => Self::MatchPrerequisite,
            FlowError::BadTable => Self::FlowTable,
            FlowError::TableFull => Self::FlowTableFull,
            FlowError::Overlap => Self::FlowOverlap,
            FlowError::BadGoto => Self::InstructionTable,
            FlowError::TooManyActions => Self::TooManyActions,
            FlowError::BadOutPort => Self::ActionPort,
            FlowError::BadOutGroup => Self::ActionGroup,
            FlowError::BadTagType => Self::ActionArgument,
            FlowError::BadSetField => Self::SetFieldType,
            FlowError::BadSetValue => Self::SetFieldArgument,
            FlowError::MatchInconsistent => Self::ActionInconsistent,
            FlowError::GroupExists => Self::GroupExists,
            FlowError::UnknownGroup => Self::GroupUnknown,
            FlowError::InvalidGroup => Self::GroupInvalid,
            FlowError::OutOfGroups => Self::OutOfGroups,
            FlowError::OutOfBuckets => Self::OutOfBuckets,
            FlowError::ChainTooLong => Self::GroupChaining,
            FlowError::GroupLoop => Self::GroupLoop,
            FlowError::ChainedGroup => Self::GroupChained,
            FlowError::BadWatch => Self::GroupWatch,
            FlowError::BadPort => Self::BadPort,
            FlowError::BadPacket => Self::BadPacket,
            FlowError::Busy => Self::NotPermitted,
        }
    }
}
