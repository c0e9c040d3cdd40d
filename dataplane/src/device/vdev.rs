//! A virtual device's arguments, and the drivers that need special care.

use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixDatagram;

use super::buffers::FRAME_OVERHEAD;
use super::spec::MTU_RANGE;

/// Holds any frame, in an odd number of cache lines so that a ring's buffers use all of a cache.
pub(super) const MEMIF_BUFFER: u16 = (*MTU_RANGE.end() + FRAME_OVERHEAD).next_multiple_of(64) | 64;

/// A name such as `net_memif0`, then `key=value` options after commas.
#[derive(Clone, Copy)]
pub(super) struct Vdev<'a>(pub &'a str);

impl<'a> Vdev<'a> {
    pub fn name(self) -> &'a str {
        self.0.split(',').next().unwrap_or_default()
    }

    fn option(self, key: &str) -> Option<&'a str> {
        let mut options = self
            .0
            .split(',')
            .filter_map(|option| option.split_once('='));
        options
            .find(|option| option.0 == key)
            .map(|option| option.1)
    }

    fn uses(self, driver: &str) -> bool {
        self.name().starts_with(driver)
    }

    /// memif admits to no more than 1500 bytes, and carries any number.
    pub fn ignores_mtu(self) -> bool {
        self.uses("net_memif")
    }

    /// A memif client connects once, when it is started, so it must be started again and again.
    pub fn is_memif_client(self) -> bool {
        self.uses("net_memif") && !matches!(self.option("role"), Some("server" | "master"))
    }

    pub fn is_xdp(self) -> bool {
        self.uses("net_af_xdp")
    }

    pub fn keeps_sent_buffers(self) -> bool {
        self.uses("net_virtio_user")
    }

    /// The interface that the driver borrows from Linux, without following its carrier.
    pub fn linux_interface(self) -> Option<&'a str> {
        self.option("iface")
            .filter(|_| self.is_xdp() || self.uses("net_af_packet"))
    }

    /// The arguments for DPDK. A memif client sizes the ring's buffers, and each frame, of whatever
    /// MTU the server has, must fit in one: the driver corrupts the frames that follow a chain.
    pub fn arguments(self) -> String {
        let is_sized = self.option("bsize").is_some() || self.option("zero-copy") == Some("yes");
        match self.is_memif_client() && !is_sized {
            true => format!("{},bsize={MEMIF_BUFFER}", self.0),
            false => self.0.to_owned(),
        }
    }

    /// Removes the socket file of a server that was killed, which the driver would trip over.
    pub fn remove_stale_socket(self) {
        if let Some(path) = self.listening_path() {
            remove_if_stale(path);
        }
    }

    fn listening_path(self) -> Option<&'a str> {
        if self.uses("net_memif") && !self.is_memif_client() {
            let is_file = self.option("socket-abstract") == Some("no");
            is_file.then(|| self.option("socket").unwrap_or("/run/memif.sock"))
        } else if self.uses("net_vhost") || self.uses("eth_vhost") {
            self.option("iface")
                .filter(|_| self.option("client") != Some("1"))
        } else {
            None
        }
    }
}

/// Removes a socket file that nothing listens on.
pub(super) fn remove_if_stale(path: &str) {
    let is_socket = std::fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    // A live server fails this for its socket's type instead, and never notices.
    let is_dead = || {
        let attempt = UnixDatagram::unbound().and_then(|socket| socket.connect(path));
        attempt.is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
    };
    if is_socket && is_dead() {
        let _ = std::fs::remove_file(path);
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixListener;

    use super::*;

    #[test]
    fn only_a_memif_client_without_a_buffer_size_is_given_one() {
        assert_eq!(
            Vdev("net_memif0,id=1").arguments(),
            "net_memif0,id=1,bsize=16064"
        );
        for same in [
            "net_memif0,role=server",
            "net_memif0,bsize=4096",
            "net_tap0",
        ] {
            assert_eq!(Vdev(same).arguments(), same);
        }
    }

    #[test]
    fn only_a_dead_servers_socket_is_removed() {
        let directory = tempfile::tempdir().unwrap();
        let survives = |name: &str| {
            let path = directory.path().join(name);
            Vdev(&format!("net_vhost0,iface={}", path.display())).remove_stale_socket();
            path.exists()
        };
        let _live = UnixListener::bind(directory.path().join("live")).unwrap();
        // A node that never had a listener: a forked child could keep a real one alive.
        let (kind, mode) = (rustix::fs::FileType::Socket, rustix::fs::Mode::RWXU);
        rustix::fs::mknodat(
            rustix::fs::CWD,
            directory.path().join("dead"),
            kind,
            mode,
            0,
        )
        .unwrap();
        std::fs::write(directory.path().join("file"), "text").unwrap();
        assert_eq!(["live", "dead", "file"].map(survives), [true, false, true]);
    }
}
