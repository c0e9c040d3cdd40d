//! What can be measured, and one measurement of it.

use serde::Serialize;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::EnumString, strum::IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Metric {
    Throughput,
    Bandwidth,
    /// What a TCP stream delivers, without headers.
    Goodput,
    ZeroLoss,
    LatencyP50,
    LatencyP99,
    #[strum(serialize = "latency-p99.9")]
    LatencyP999,
    Loss,
    LongestStall,
    Starved,
    Learning,
    Exchanges,
    Ticks,
    PipelineRate,
    BytesPerAddress,
    Filled,
    IdleCpu,
    /// How long the first frame after a silence takes to cross.
    FirstFrame,
    Resident,
    StartTime,
    FramesLost,
    FramesDuplicated,
    Outage,
    /// The time that the stream took to send the frames that it lost.
    StreamLost,
    InstallTime,
    ControlFrames,
    RepairTime,
    Cooperative,
    CpuPerItem,
    HeapPerItem,
}

impl Metric {
    pub fn unit(self) -> &'static str {
        match self {
            Self::Throughput | Self::ZeroLoss | Self::PipelineRate => "Mpps",
            Self::Bandwidth | Self::Goodput => "Gb/s",
            Self::LatencyP50
            | Self::LatencyP99
            | Self::LatencyP999
            | Self::LongestStall
            | Self::FirstFrame => "µs",
            Self::Loss | Self::Starved | Self::Filled | Self::IdleCpu | Self::Cooperative => "%",
            Self::Learning => "million/s",
            Self::Exchanges => "exchanges/s",
            Self::Ticks => "ticks/frame",
            Self::BytesPerAddress | Self::HeapPerItem => "bytes",
            Self::CpuPerItem => "ns",
            Self::Resident => "MiB",
            Self::StartTime
            | Self::Outage
            | Self::StreamLost
            | Self::InstallTime
            | Self::RepairTime => "ms",
            Self::FramesLost | Self::FramesDuplicated | Self::ControlFrames => "frames",
        }
    }

    /// Whether it has ratios between subjects. The others repeat another metric, describe the
    /// measurement, or are mostly zero.
    pub fn is_compared(self) -> bool {
        use Metric::*;
        !matches!(
            self,
            Bandwidth | Starved | Filled | Cooperative | Loss | FramesLost | FramesDuplicated
        )
    }
}

impl Serialize for Metric {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.into())
    }
}

/// What one round measured of one subject.
pub type Sample = Vec<(Metric, f64)>;
