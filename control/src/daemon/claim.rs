//! One switch's sole right to its socket and its state directory.
//!
//! The locks are the kernel's, so they end with the process however it ends. Whoever holds the
//! socket's lock may therefore replace a socket that is left over.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::fs::{Access, OFlags};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

/// A killed switch holds its locks until the kernel has taken back its memory.
const DYING_TIME: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(10);
const OWNER_AND_GROUP: u32 = 0o660;
const BACKLOG: i32 = 128;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ClaimError {
    #[error(
        "the {key} {path:?} is in use: another switch is already running on it; stop that one, or give this one its own {key}"
    )]
    Taken { key: &'static str, path: PathBuf },
    #[error("{0:?} exists and is not a socket; remove it, or choose another socket")]
    NotASocket(PathBuf),
    #[error(
        "cannot use {path:?} as the {key}: {error}; run as root, or choose a {key} where this user may write"
    )]
    Unusable {
        key: &'static str,
        path: PathBuf,
        error: io::Error,
    },
}

impl ClaimError {
    pub fn unusable(key: &'static str, path: &Path, error: io::Error) -> Self {
        let path = path.to_owned();
        match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::AddrInUse => Self::Taken { key, path },
            ErrorKind::AlreadyExists if key == "socket" => Self::NotASocket(path),
            _ => Self::Unusable { key, path, error },
        }
    }
}

pub(crate) struct Claim {
    socket: OwnedFd,
    traces: Traces,
}

/// What there is to undo. Files are removed before their locks are let go.
#[derive(Default)]
struct Traces {
    files: Vec<PathBuf>,
    directories: Vec<PathBuf>,
    locks: Vec<File>,
}

impl Claim {
    /// Binds the socket, which refuses connections until [`Claim::listen`].
    pub fn take(socket: &Path, state_dir: Option<&Path>) -> Result<Self, ClaimError> {
        let mut traces = Traces::default();
        let bound = (traces.lock_socket(socket))
            .and_then(|()| traces.bind(socket))
            .map_err(|error| ClaimError::unusable("socket", socket, error))?;
        if let Some(directory) = state_dir {
            (traces.lock_directory(directory))
                .map_err(|error| ClaimError::unusable("state_dir", directory, error))?;
        }
        Ok(Self {
            socket: bound,
            traces,
        })
    }

    pub fn listen(&self) -> io::Result<OwnedFd> {
        net::listen(&self.socket, BACKLOG)?;
        self.socket.try_clone()
    }

    /// Once the switch has started, the directories made for it stay.
    pub fn keep_directories(&mut self) {
        self.traces.directories.clear();
    }
}

impl Traces {
    fn lock_socket(&mut self, socket: &Path) -> io::Result<()> {
        let mut path = socket.to_owned();
        path.as_mut_os_string().push(".lock");
        let lock = lock(&path, || {
            self.make_directory(socket.parent().unwrap_or(socket), 0o755)?;
            let mut options = OpenOptions::new();
            options.write(true).create(true).mode(OWNER_AND_GROUP);
            options.custom_flags(OFlags::NOFOLLOW.bits().cast_signed());
            options.open(&path)
        })?;
        self.locks.push(lock);
        self.files.push(path);
        Ok(())
    }

    fn lock_directory(&mut self, directory: &Path) -> io::Result<()> {
        let lock = lock(directory, || {
            self.make_directory(directory, 0o750)?;
            rustix::fs::access(directory, Access::WRITE_OK)?;
            File::open(directory)
        })?;
        self.locks.push(lock);
        Ok(())
    }

    fn bind(&mut self, path: &Path) -> io::Result<OwnedFd> {
        let address = SocketAddrUnix::new(path)?;
        if let Ok(old) = path.symlink_metadata() {
            if !old.file_type().is_socket() {
                return Err(ErrorKind::AlreadyExists.into());
            }
            // Not left over after all: another program's, or a switch's whose lock was deleted.
            patiently(|| match net::connect(unix_socket()?, &address) {
                Err(Errno::CONNREFUSED) => fs::remove_file(path),
                Err(Errno::NOENT) => Ok(()),
                Ok(()) | Err(Errno::PROTOTYPE) => Err(ErrorKind::WouldBlock.into()),
                Err(error) => Err(error.into()),
            })?;
        }
        let socket = unix_socket()?;
        net::bind(&socket, &address)?;
        self.files.push(path.to_owned());
        fs::set_permissions(path, Permissions::from_mode(OWNER_AND_GROUP))?;
        Ok(socket)
    }

    fn make_directory(&mut self, path: &Path, mode: u32) -> io::Result<()> {
        if path.as_os_str().is_empty() || path.is_dir() {
            return Ok(());
        }
        if let Some(parent) = path.parent() {
            self.make_directory(parent, 0o755)?;
        }
        match DirBuilder::new().mode(mode).create(path) {
            Ok(()) => self.directories.push(path.to_owned()),
            // Another switch is starting beside this one.
            Err(_) if path.is_dir() => {}
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                return Err(Errno::NOTDIR.into());
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

impl Drop for Traces {
    fn drop(&mut self) {
        // What cannot be removed is gone already, or has since been filled by another switch.
        for file in self.files.iter().rev() {
            let _ = fs::remove_file(file);
        }
        for directory in self.directories.iter().rev() {
            let _ = fs::remove_dir(directory);
        }
    }
}

fn unix_socket() -> Result<OwnedFd, Errno> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)
}

/// Locks what `open` opens at `path`. `WouldBlock` if it stays another's.
fn lock(path: &Path, mut open: impl FnMut() -> io::Result<File>) -> io::Result<File> {
    patiently(|| {
        let file = open()?;
        file.try_lock()?;
        // The last holder may have removed it between the two steps, and a third made another.
        let inode = file.metadata()?.ino();
        match path.metadata() {
            Ok(now) if now.ino() == inode => Ok(file),
            _ => Err(ErrorKind::WouldBlock.into()),
        }
    })
}

/// Tries again after `WouldBlock`, for as long as a killed switch may take to go.
fn patiently<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let deadline = Instant::now() + DYING_TIME;
    loop {
        match attempt() {
            Err(error) if error.kind() == ErrorKind::WouldBlock && Instant::now() < deadline => {
                std::thread::sleep(RETRY_PAUSE);
            }
            result => return result,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::{UnixListener, UnixStream};

    use super::*;

    fn refusal(socket: &Path, state_dir: Option<&Path>) -> String {
        Claim::take(socket, state_dir).err().unwrap().to_string()
    }

    #[test]
    fn a_second_claim_is_refused_and_harms_neither_the_first_nor_the_disk() {
        let root = tempfile::tempdir().unwrap();
        let (socket, state) = (root.path().join("run/a.sock"), root.path().join("lib/a"));
        let first = Claim::take(&socket, Some(&state)).unwrap();
        assert!(UnixStream::connect(&socket).is_err());
        let _listener = first.listen().unwrap();
        assert_eq!(socket.metadata().unwrap().mode() & 0o777, 0o660);

        assert!(refusal(&socket, None).contains("its own socket"));
        let other = root.path().join("other/b.sock");
        assert!(refusal(&other, Some(&state)).contains("its own state_dir"));
        assert!(!root.path().join("other").exists());
        UnixStream::connect(&socket).unwrap();

        drop(first);
        assert_eq!(root.path().read_dir().unwrap().count(), 0);
    }

    #[test]
    fn leftovers_are_replaced() {
        let root = tempfile::tempdir().unwrap();
        let socket = root.path().join("a.sock");
        drop(UnixListener::bind(&socket).unwrap());
        fs::write(root.path().join("a.sock.lock"), "").unwrap();
        let claim = Claim::take(&socket, Some(root.path())).unwrap();
        let _listener = claim.listen().unwrap();
        UnixStream::connect(&socket).unwrap();
    }

    #[test]
    fn what_belongs_to_others_is_left_alone() {
        let root = tempfile::tempdir().unwrap();
        let (file, socket) = (root.path().join("notes"), root.path().join("other.sock"));
        fs::write(&file, "precious").unwrap();
        let _listener = UnixListener::bind(&socket).unwrap();
        assert!(refusal(&file, None).contains("is not a socket"));
        assert!(refusal(&file.join("a.sock"), None).contains("Not a directory"));
        assert!(refusal(&socket, None).contains("in use"));
        assert_eq!(fs::read_to_string(&file).unwrap(), "precious");
        UnixStream::connect(&socket).unwrap();
        assert_eq!(root.path().read_dir().unwrap().count(), 2);
    }
}
