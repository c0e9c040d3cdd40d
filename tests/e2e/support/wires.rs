//! Raw frames in and out of every host, compared byte for byte.

use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde_json::Value;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{MacAddress, MeshSettings};
use swerve_lab::netns::{Lab, PATIENCE, Switch, Tap, frame, output};

use super::SWERVE;

const ETHER_TYPE: u16 = 0x88b6;
/// Time for a copy that should not exist to show itself. A later one fails the next step.
const LINGER: Duration = Duration::from_millis(20);
/// Longer than any repair of the tests.
const OVERDUE: Duration = Duration::from_secs(12);

/// A tap on each host. Every frame that reaches one must be expected, the mesh's own aside.
pub struct Wires(pub Vec<Tap>, Stalls);

/// A switch that a busy machine holds up drops the floods that waited meanwhile, and counts them.
#[derive(Default)]
struct Stalls {
    sockets: Vec<PathBuf>,
    dropped: u64,
}

impl Stalls {
    fn have_cost_a_frame(&mut self) -> bool {
        let stale = |socket: &PathBuf| {
            let mut show = Command::new(SWERVE);
            show.arg("--socket").arg(socket);
            let shown = output(show.args(["show", "counters", "--json"])).ok()?;
            serde_json::from_str::<Value>(&shown).ok()?["drops"]["stale"].as_u64()
        };
        let now = self.sockets.iter().filter_map(stale).sum();
        std::mem::replace(&mut self.dropped, now) < now
    }
}

impl Wires {
    pub fn of(lab: &Lab) -> Self {
        let stalls = Stalls {
            sockets: lab.switches.iter().map(Switch::socket).collect(),
            dropped: 0,
        };
        Self(
            lab.hosts.iter().map(|host| host.tap().unwrap()).collect(),
            stalls,
        )
    }

    pub fn on(taps: Vec<Tap>) -> Self {
        Self(taps, Stalls::default())
    }

    pub fn send(&self, from: usize, frame: &[u8]) {
        self.0[from].send(frame).unwrap();
    }

    /// Sends a frame, which must reach these hosts once and unchanged, and no other.
    #[track_caller]
    pub fn carry(&mut self, from: usize, frame: &[u8], to: &[usize]) {
        let copies: Vec<_> = to.iter().map(|&host| (host, frame)).collect();
        self.carry_as(from, frame, &copies);
    }

    /// Sends a frame, which must reach these hosts once in these forms, and no other.
    #[track_caller]
    pub fn carry_as(&mut self, from: usize, frame: &[u8], copies: &[(usize, &[u8])]) {
        self.send(from, frame);
        for &(host, expected) in copies {
            let Some(arrived) = &self.next_unless_stale(host) else {
                (0..self.0.len()).for_each(|host| drop(self.drain(host)));
                return self.carry_as(from, frame, copies);
            };
            assert!(
                arrived == expected,
                "host {host} got {}, not {}",
                outline(arrived),
                outline(expected)
            );
        }
        self.assert_quiet();
    }

    /// The next frame to reach a host, or `None` if it is overdue and a stall explains why.
    #[track_caller]
    fn next_unless_stale(&mut self, host: usize) -> Option<Vec<u8>> {
        let began = Instant::now();
        let mut asked = began;
        while began.elapsed() < PATIENCE {
            match self.0[host].receive(LINGER).unwrap() {
                Some(frame) if !is_mesh(&frame.bytes) => return Some(frame.bytes),
                None if asked.elapsed() > OVERDUE && self.1.have_cost_a_frame() => return None,
                None if asked.elapsed() > OVERDUE => asked = Instant::now(),
                _ => {}
            }
        }
        panic!("no frame reached host {host}");
    }

    #[track_caller]
    pub fn assert_quiet(&mut self) {
        std::thread::sleep(LINGER);
        for host in 0..self.0.len() {
            let strays: Vec<_> = self
                .drain(host)
                .iter()
                .map(|frame| outline(frame))
                .collect();
            assert!(
                strays.is_empty(),
                "host {host} should not have got {strays:?}"
            );
        }
    }

    /// The frames that have reached a host so far.
    pub fn drain(&mut self, host: usize) -> Vec<Vec<u8>> {
        let frames = std::iter::from_fn(|| self.0[host].receive(Duration::ZERO).unwrap());
        frames
            .map(|frame| frame.bytes)
            .filter(|frame| !is_mesh(frame))
            .collect()
    }
}

fn is_mesh(frame: &[u8]) -> bool {
    Header::parse(frame).is_some_and(|it| it.ether_type == MeshSettings::default().ether_type)
}

fn outline(frame: &[u8]) -> String {
    format!(
        "{} bytes {:02x?}",
        frame.len(),
        &frame[..frame.len().min(26)]
    )
}

/// A frame unlike any other, with this many bytes after its header.
pub fn padded(to: MacAddress, from: MacAddress, length: usize) -> Vec<u8> {
    static FRAMES: AtomicU32 = AtomicU32::new(0);
    let number = FRAMES.fetch_add(1, Relaxed).to_be_bytes();
    let payload: Vec<u8> = number
        .into_iter()
        .chain((0..251).cycle())
        .take(length)
        .collect();
    frame(to, from, ETHER_TYPE, &payload)
}

/// A frame of the least size, unlike any other.
pub fn data(to: MacAddress, from: MacAddress) -> Vec<u8> {
    padded(to, from, 46)
}

pub fn broadcast(from: MacAddress) -> Vec<u8> {
    data(MacAddress::BROADCAST, from)
}

/// `frame` with a new outer tag.
pub fn tagged(frame: &[u8], tpid: u16, control: u16) -> Vec<u8> {
    [
        &frame[..12],
        &tpid.to_be_bytes(),
        &control.to_be_bytes(),
        &frame[12..],
    ]
    .concat()
}
