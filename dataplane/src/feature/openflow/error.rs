//! Why a change to the tables is refused. A refused change changes nothing.

/// Each names, in brackets, the OpenFlow error that stands for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FlowError {
    /// (`BAD_MATCH`, `DUP_FIELD`)
    #[error("a field is matched twice")]
    DuplicateField,
    /// (`BAD_MATCH`, `BAD_VALUE`)
    #[error("a value is too wide for its field")]
    BadValue,
    /// (`BAD_MATCH`, `BAD_MASK`)
    #[error("the field takes no mask")]
    BadMask,
    /// (`BAD_MATCH`, `BAD_WILDCARDS`)
    #[error("a value has bits outside its mask")]
    ValueOutsideMask,
    /// (`BAD_MATCH`, `BAD_PREREQ`)
    #[error("a field is matched without the protocol that has it")]
    MissingPrerequisite,
    /// (`FLOW_MOD_FAILED`, `BAD_TABLE_ID`)
    #[error("there is no such table")]
    BadTable,
    /// (`FLOW_MOD_FAILED`, `TABLE_FULL`)
    #[error("there is no room for another flow or mask")]
    TableFull,
    /// (`FLOW_MOD_FAILED`, `OVERLAP`)
    #[error("a flow of the same priority could match the same frame")]
    Overlap,
    /// (`BAD_INSTRUCTION`, `BAD_TABLE_ID`)
    #[error("goto must name a later table")]
    BadGoto,
    /// (`BAD_ACTION`, `TOO_MANY`)
    #[error("there are too many actions")]
    TooManyActions,
    /// (`BAD_ACTION`, `BAD_OUT_PORT`)
    #[error("there is no such port, or it cannot be used here")]
    BadOutPort,
    /// (`BAD_ACTION`, `BAD_OUT_GROUP`)
    #[error("an action names a group that does not exist")]
    BadOutGroup,
    /// (`BAD_ACTION`, `BAD_ARGUMENT`)
    #[error("a tag's EtherType must be 0x8100 or 0x88a8")]
    BadTagType,
    /// (`BAD_ACTION`, `BAD_SET_TYPE`)
    #[error("the field cannot be set")]
    BadSetField,
    /// (`BAD_ACTION`, `BAD_SET_ARGUMENT`)
    #[error("a value is too wide for the field that it sets")]
    BadSetValue,
    /// (`BAD_ACTION`, `MATCH_INCONSISTENT`)
    #[error("an action needs a header that the match does not ensure")]
    MatchInconsistent,
    /// (`GROUP_MOD_FAILED`, `GROUP_EXISTS`)
    #[error("the group exists already")]
    GroupExists,
    /// (`GROUP_MOD_FAILED`, `UNKNOWN_GROUP`)
    #[error("there is no such group")]
    UnknownGroup,
    /// (`GROUP_MOD_FAILED`, `INVALID_GROUP`)
    #[error("the group's number is reserved, or its buckets do not suit its type")]
    InvalidGroup,
    /// (`GROUP_MOD_FAILED`, `OUT_OF_GROUPS`)
    #[error("there is no room for another group")]
    OutOfGroups,
    /// (`GROUP_MOD_FAILED`, `OUT_OF_BUCKETS`)
    #[error("there are too many buckets")]
    OutOfBuckets,
    /// (`GROUP_MOD_FAILED`, `CHAINING_UNSUPPORTED`)
    #[error("the chain of groups would be too long")]
    ChainTooLong,
    /// (`GROUP_MOD_FAILED`, `LOOP`)
    #[error("the group would lead back to itself")]
    GroupLoop,
    /// (`GROUP_MOD_FAILED`, `CHAINED_GROUP`)
    #[error("another group leads to this one")]
    ChainedGroup,
    /// (`GROUP_MOD_FAILED`, `BAD_WATCH`)
    #[error("a bucket watches nothing, or what does not exist")]
    BadWatch,
    /// (`BAD_REQUEST`, `BAD_PORT`)
    #[error("there is no such port")]
    BadPort,
    /// (`BAD_REQUEST`, `BAD_PACKET`)
    #[error("the frame is too short or too long")]
    BadPacket,
    /// (`BAD_REQUEST`, `EPERM`) Ask [`has_room_for_packet_out`](super::FlowTables::has_room_for_packet_out) first.
    #[error("too many frames are waiting for a worker")]
    Busy,
}
