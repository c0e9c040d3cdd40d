//! Captures and traces on the management socket: lists whose items come as frames do.

use serde::{Deserialize, Serialize};
use swerve_dataplane::feature::observe::Instruction;

/// Which frames to take.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Selection {
    /// By name. None means all.
    pub ports: Vec<String>,
    /// Classic BPF. An empty program matches every frame.
    pub filter: Vec<Instruction>,
    pub count: Option<u64>,
}

/// An item of the reply to a capture or a trace.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Watched {
    /// First, once the workers will miss nothing.
    Start {
        switch: String,
        ports: Vec<String>,
    },
    Frame(Captured),
    Trace(serde_json::Value),
    /// Several times a second, and last.
    Progress {
        /// Frames that have found no room so far.
        lost: u64,
        /// How long after the start the items so far reach. It lags if the client does.
        seconds: f64,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Captured {
    /// A place in the list of [`Watched::Start`].
    pub port: u32,
    pub sent: bool,
    /// Since 1970.
    pub nanoseconds: u64,
    pub length: u32,
    #[serde(with = "hexadecimal")]
    pub bytes: Vec<u8>,
}

mod hexadecimal {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bytes: &[u8], out: S) -> Result<S::Ok, S::Error> {
        let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble & 0xf)]);
        let digits = bytes.iter().flat_map(|byte| [byte >> 4, *byte].map(digit));
        out.serialize_str(&digits.collect::<String>())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<u8>, D::Error> {
        let digit = |digit: &u8| char::from(*digit).to_digit(16);
        let byte = |pair: &[u8]| Some((digit(pair.first()?)? << 4 | digit(pair.get(1)?)?) as u8);
        let text = String::deserialize(input)?;
        let bytes: Option<_> = text.as_bytes().chunks(2).map(byte).collect();
        bytes.ok_or_else(|| D::Error::custom("not hexadecimal"))
    }
}
