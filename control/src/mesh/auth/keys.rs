//! The keys of `mesh.key_file`. No message repeats any part of that file.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use ring::{digest, hmac};

use crate::schema::encoding;

const MAX_KEYS: usize = 4;
const MAX_FILE_BYTES: usize = 4 << 10;
const LEAST_KEY_BYTES: usize = 16;
/// The line that lets a mesh take up keys, or drop them, one switch at a time.
const ACCEPT_UNSEALED: &str = "accept-unsealed";
const MAKE_ONE: &str = "make one with `openssl rand -hex 32`";

/// The first seals, and all are accepted. By default there are none, and nothing is checked.
#[derive(Clone, Default)]
pub struct Keys {
    pub(super) keys: Vec<hmac::Key>,
    /// To tell whether a file has changed.
    digests: Vec<Vec<u8>>,
    accepts_unsealed: bool,
}

impl Keys {
    /// The error gives the cause, then the remedy.
    pub(crate) fn load(path: &Path) -> Result<Self, String> {
        let bytes = read(path).map_err(|error| {
            format!("cannot read {path:?}: {error}; name a file that the switch's user may read")
        })?;
        Self::parse(&bytes).map_err(|fault| format!("{path:?} {fault}"))
    }

    /// Text has a key on each line. Anything else is one key.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        if bytes.len() > MAX_FILE_BYTES {
            return Err(format!(
                "is larger than {MAX_FILE_BYTES} bytes; check that it is the right file"
            ));
        }
        let mut keys = Self::default();
        let text = encoding::decode(bytes);
        let lines = (1..).zip(text.lines().map(str::trim));
        let lines = Vec::from_iter(lines.filter(|(_, it)| !it.is_empty() && !it.starts_with('#')));
        // Random bytes can be decoded too, but not to ASCII.
        let is_ascii = !lines.is_empty() && lines.iter().all(|(_, line)| line.is_ascii());
        if !is_ascii && str::from_utf8(bytes).is_err() {
            return keys.add(bytes, 1).map(|()| keys);
        }
        for (number, line) in lines {
            match line {
                ACCEPT_UNSEALED => keys.accepts_unsealed = true,
                // It would be taken for a key that anyone can guess.
                _ if line.to_lowercase().contains("unsealed") => {
                    return Err(format!(
                        "has a misspelt word on line {number}; write {ACCEPT_UNSEALED} alone on its line"
                    ));
                }
                _ => keys.add(line.as_bytes(), number)?,
            }
        }
        match keys.is_on() {
            true => Ok(keys),
            false => Err(format!("has no key; {MAKE_ONE}")),
        }
    }

    fn add(&mut self, secret: &[u8], line: usize) -> Result<(), String> {
        if secret.len() < LEAST_KEY_BYTES {
            return Err(format!(
                "has a key of under {LEAST_KEY_BYTES} bytes on line {line}; {MAKE_ONE}"
            ));
        }
        if self.keys.len() == MAX_KEYS {
            return Err(format!(
                "has more than {MAX_KEYS} keys; remove those that no switch seals with"
            ));
        }
        self.keys.push(hmac::Key::new(hmac::HMAC_SHA256, secret));
        let digest = digest::digest(&digest::SHA256, secret);
        self.digests.push(digest.as_ref().to_vec());
        Ok(())
    }

    pub(crate) fn is_on(&self) -> bool {
        !self.keys.is_empty()
    }

    /// Whether a frame that fails the check is refused.
    pub(crate) fn are_required(&self) -> bool {
        self.is_on() && !self.accepts_unsealed
    }
}

/// Stops one byte past the limit.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a pipe could wait for ever, and it could not be read again.
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut bytes = Vec::new();
    (File::open(path)?.take(MAX_FILE_BYTES as u64 + 1)).read_to_end(&mut bytes)?;
    Ok(bytes)
}

impl PartialEq for Keys {
    fn eq(&self, other: &Self) -> bool {
        (&self.digests, self.accepts_unsealed) == (&other.digests, other.accepts_unsealed)
    }
}

impl Eq for Keys {}

impl fmt::Debug for Keys {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (out.debug_struct("Keys"))
            .field("count", &self.keys.len())
            .field("accepts_unsealed", &self.accepts_unsealed)
            .finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str = "sixteen secret b";

    #[test]
    fn layout_does_not_change_a_key_and_order_does() {
        let read = |text: String| Keys::parse(text.as_bytes()).unwrap();
        let plain = read(KEY.into());
        assert_eq!(read(format!("\u{feff}# ours\r\n\r\n  {KEY} \r\n")), plain);
        for model in [&b"\xff\xfe\r\0\n\0"[..], b"\0#", b"#\r"] {
            let saved = encoding::encode_like(&format!("# ours\n{KEY}\n"), model);
            assert_eq!(Keys::parse(&saved).unwrap(), plain);
        }
        let latin = [b"# cl\xe9\n", KEY.as_bytes()].concat();
        assert_eq!(Keys::parse(&latin).unwrap(), plain);
        assert!(plain.are_required());
        assert!(!read(format!("accept-unsealed\n{KEY}")).are_required());
        assert_ne!(
            read(format!("{KEY}\n{KEY}2")),
            read(format!("{KEY}2\n{KEY}"))
        );
        assert!(
            Keys::parse(b"\xff\n# random bytes\n")
                .unwrap()
                .are_required()
        );
        assert!(!format!("{plain:?}").contains("secret"));
    }

    #[test]
    fn each_mistake_names_its_remedy_and_no_key() {
        for (text, words) in [
            (String::new(), "has no key; make one"),
            ("# secret\naccept-unsealed".into(), "has no key"),
            (format!("{KEY}\n\nsecret"), "under 16 bytes on line 3"),
            (format!("{KEY}\n").repeat(5), "more than 4 keys"),
            (KEY.repeat(257), "larger than 4096 bytes"),
            (format!("{KEY}\naccept-unsealed = true"), "word on line 2"),
        ] {
            let error = Keys::parse(text.as_bytes()).unwrap_err();
            assert!(
                error.contains(words) && !error.contains("secret"),
                "{error}"
            );
        }
        let directory = tempfile::tempdir().unwrap();
        let error = |path: &Path| Keys::load(path).unwrap_err();
        assert!(error(directory.path()).contains("not a regular file"));
        assert!(error(&directory.path().join("key")).contains("No such file"));
    }
}
