//! Single values, in the spellings that people use.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serializer;
use serde::de::DeserializeOwned;
use swerve_dataplane::{MacAddress, Vlan};
use toml::de::DeValue;

use super::error::{Checked, require};
use super::keys;
use super::reader::{FromToml, Node};

impl<T: FromToml> FromToml for Option<T> {
    fn read(node: &Node) -> Checked<Self> {
        T::read(node).map(Some)
    }
}

impl<T: FromToml> FromToml for Vec<T> {
    fn read(node: &Node) -> Checked<Self> {
        node.items().iter().map(T::read).collect()
    }
}

/// A section whose keys are names, in which letter case counts.
impl<T: FromToml> FromToml for BTreeMap<String, T> {
    fn read(node: &Node) -> Checked<Self> {
        read_map(node, |name| name.trim().to_owned())
    }
}

/// Settings that are to be read later, with their keys in the normal spelling.
impl FromToml for toml::Table {
    fn read(node: &Node) -> Checked<Self> {
        Ok(read_map(node, keys::normal)?.into_iter().collect())
    }
}

impl FromToml for toml::Value {
    fn read(node: &Node) -> Checked<Self> {
        match node.value {
            DeValue::Table(_) => FromToml::read(node).map(Self::Table),
            DeValue::Array(_) => FromToml::read(node).map(Self::Array),
            DeValue::Integer(_) => FromToml::read(node).map(Self::Integer),
            DeValue::Boolean(truth) => Ok(Self::Boolean(*truth)),
            // Whatever takes a fraction takes it in quotes too.
            _ => FromToml::read(node).map(Self::String),
        }
    }
}

fn read_map<T: FromToml>(node: &Node, spelt: fn(&str) -> String) -> Checked<BTreeMap<String, T>> {
    let mut map = BTreeMap::new();
    for (key, node) in node.entries_as(spelt)? {
        if map.insert(key, T::read(&node)?).is_some() {
            return Err(node.is_repeated());
        }
    }
    Ok(map)
}

impl FromToml for String {
    fn read(node: &Node) -> Checked<Self> {
        node.text("text", "it in quotes")
    }
}

impl FromToml for PathBuf {
    fn read(node: &Node) -> Checked<Self> {
        match node.value {
            DeValue::String(_) => String::read(node).map(Self::from),
            _ => Err(node.is_not("a path", "it in quotes")),
        }
    }
}

impl FromToml for bool {
    fn read(node: &Node) -> Checked<Self> {
        node.parsed("a truth value", "true or false", |text| match text {
            "true" | "yes" | "on" => Some(true),
            "false" | "no" | "off" => Some(false),
            _ => None,
        })
    }
}

impl FromToml for i64 {
    fn read(node: &Node) -> Checked<Self> {
        node.parsed("a whole number", "digits alone, such as 10", |text| {
            let digits = text.replace('_', "");
            let (radix, digits) = match digits.split_at_checked(2) {
                Some(("0x", digits)) => (16, digits),
                Some(("0o", digits)) => (8, digits),
                Some(("0b", digits)) => (2, digits),
                _ => (10, digits.as_str()),
            };
            Self::from_str_radix(digits, radix).ok()
        })
    }
}

macro_rules! unsigned {
    ($($kind:ty),*) => {$(
        impl FromToml for $kind {
            fn read(node: &Node) -> Checked<Self> {
                let number = i64::read(node)?;
                Self::try_from(number).map_err(|_| node.fault(match number {
                    ..0 => format!("{number} is negative; use a number without a sign"),
                    _ => format!("{number} is too large; use less than {}", Self::MAX),
                }))
            }
        }
    )*};
}

unsigned!(u8, u16, u32, usize);

impl FromToml for Vlan {
    fn read(node: &Node) -> Checked<Self> {
        Self::try_from(i64::read(node)?).map_err(|error| node.fault(error))
    }
}

impl FromToml for MacAddress {
    fn read(node: &Node) -> Checked<Self> {
        node.parsed("a MAC address", "it as \"02:00:00:00:07:01\"", |text| {
            text.parse().ok()
        })
    }
}

impl FromToml for Ipv4Addr {
    fn read(node: &Node) -> Checked<Self> {
        node.parsed("an IPv4 address", "it as \"192.0.2.10\"", |text| {
            text.parse().ok()
        })
    }
}

impl FromToml for SocketAddr {
    fn read(node: &Node) -> Checked<Self> {
        let example = "\"127.0.0.1:9480\" for this machine only, or \"0.0.0.0:9480\" for all";
        node.parsed("an IP address and a port", example, |text| {
            text.replace("localhost:", "127.0.0.1:").parse().ok()
        })
    }
}

impl FromToml for Duration {
    fn read(node: &Node) -> Checked<Self> {
        let example = "a number and a unit, such as \"3.3ms\", \"300s\" or \"5 min\"";
        node.parsed("a length of time", example, |text| match text.parse() {
            Ok(seconds) => Self::try_from_secs_f64(seconds).ok(),
            // The library would read "1 000ms" as one number and "1 5s" as 15 seconds.
            Err(_) if has_split_number(text) => None,
            Err(_) => humantime::parse_duration(&short_units(text)).ok(),
        })
    }
}

fn has_split_number(text: &str) -> bool {
    let words: Vec<_> = text.split_whitespace().collect();
    let digit = |character: char| character.is_ascii_digit();
    (words.windows(2)).any(|pair| pair[0].ends_with(digit) && pair[1].starts_with(digit))
}

/// Replaces the names of units that `humantime` does not know.
fn short_units(text: &str) -> String {
    [
        ("milliseconds", "ms"),
        ("millisecond", "ms"),
        ("msecs", "ms"),
        ("microseconds", "us"),
        ("μs", "us"),
        ("µs", "us"),
    ]
    .iter()
    .fold(text.to_owned(), |text, (long, short)| {
        text.replace(long, short)
    })
}

/// Writes a time as `300s` or `3.3ms`.
pub(crate) fn write_duration<S: Serializer>(time: &Duration, out: S) -> Result<S::Ok, S::Error> {
    out.collect_str(&format_args!("{time:?}"))
}

/// One of an enum's `names`, in any letter case.
pub(crate) fn keyword<T: DeserializeOwned>(node: &Node, names: &[&str]) -> Checked<T> {
    let choices = format!("one of \"{}\"", names.join("\", \""));
    node.parsed("a choice here", &choices, |text| {
        T::deserialize(toml::Value::from(text.replace(['_', ' '], "-"))).ok()
    })
}

/// Reads each of these enums as the name of one of its variants.
macro_rules! keywords {
    ($($kind:ty),*) => {$(
        impl $crate::schema::reader::FromToml for $kind {
            fn read(node: &$crate::schema::reader::Node) -> $crate::schema::error::Checked<Self> {
                $crate::schema::values::keyword(node, <Self as strum::VariantNames>::VARIANTS)
            }
        }
    )*};
}
pub(crate) use keywords;

pub(crate) fn check_path(key: &str, path: &Path) -> Checked {
    require(!path.as_os_str().is_empty(), key, || {
        "the path is empty; give one, or leave the key out".to_owned()
    })?;
    require(!path.starts_with("~"), key, || {
        "only a shell knows what ~ means; write the whole path".to_owned()
    })
}
