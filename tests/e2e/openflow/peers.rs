//! The programs that speak OpenFlow to a switch, and one that listens in.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::process::Command;

use serde_json::Value;
use swerve_lab::netns::{Namespace, Peer, Switch, output, wait_until};

use crate::support::SWERVE;

/// On loopback in the switch's own namespace.
pub const LISTEN: &str = "openflow.listen = '127.0.0.1:6641'";
pub const DIAL: &str = "openflow.controllers = ['127.0.0.1:6653']\nopenflow.max_backoff = '200ms'";

/// `ovs-ofctl`, with the switch's listener after the first word.
pub fn ofctl_command(switch: &Switch, words: &[&str]) -> Command {
    let mut command = switch.namespace.command("ovs-ofctl");
    command.args(["-O", "OpenFlow13", "--timeout=60"]);
    command.args([words[0], "tcp:127.0.0.1:6641"]);
    command.args(&words[1..]);
    command
}

#[track_caller]
pub fn ofctl(switch: &Switch, words: &[&str]) -> String {
    output(&mut ofctl_command(switch, words)).unwrap()
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}

/// Waits until a value in `show openflow` is as expected.
#[track_caller]
pub fn wait_for_openflow(switch: &Switch, pointer: &str, expected: impl Into<Value>) {
    let (expected, mut last) = (expected.into(), Value::Null);
    let outcome = wait_until(pointer, || {
        last = switch.show("openflow")?;
        Ok(last.pointer(pointer) == Some(&expected))
    });
    assert!(outcome.is_ok(), "{pointer} is not {expected} in {last}");
}

pub fn connect(switch: &Switch) -> TcpStream {
    let connect = || TcpStream::connect("127.0.0.1:6641");
    switch.namespace.enter(connect).unwrap()
}

/// A program that runs until this is dropped.
pub struct Background(Peer);

impl Background {
    /// It runs in a directory of its own.
    pub fn start(namespace: &Namespace, command: Command) -> Self {
        let mut peer = Peer::new(namespace).unwrap();
        peer.start(command).unwrap();
        Self(peer)
    }

    pub fn controller(namespace: &Namespace, options: &str) -> Self {
        let mut peer = Peer::new(namespace).unwrap();
        peer.start_controller(SWERVE.as_ref(), options).unwrap();
        Self(peer)
    }

    /// `application` is a path from the project's root.
    pub fn os_ken(namespace: &Namespace, host: &str, application: &str) -> Self {
        let mut command = namespace.command("osken-manager");
        command.env("PYTHONDONTWRITEBYTECODE", "1");
        command.arg("--verbose");
        command.args(["--ofp-listen-host", host, "--ofp-tcp-listen-port", "6653"]);
        command.arg(format!("{}/{application}", env!("CARGO_MANIFEST_DIR")));
        Self::start(namespace, command)
    }

    /// `swerve controller show`.
    pub fn show(&self, words: &str) -> swerve_lab::netns::Result<String> {
        let mut command = self.0.namespace.command(SWERVE);
        command.arg("--socket").arg(self.0.file("socket"));
        output(command.args(["controller", "show"]).args(words.split(' ')))
    }

    pub fn log(&self) -> String {
        self.0.log()
    }

    pub fn wait_for_log(&self, text: &str) {
        wait_until(text, || Ok(self.log().contains(text))).unwrap();
    }
}

/// Everything in a namespace, or on its loopback interface alone.
pub struct Capture(Peer);

impl Capture {
    pub fn start(namespace: &Namespace, interface: &str) -> Self {
        let mut command = namespace.command("dumpcap");
        command.args(["-q", "-i", interface, "-B", "16", "-w", "capture"]);
        let capture = Self(Background::start(namespace, command).0);
        capture.catch_up(b"the capture has begun");
        capture
    }

    /// tshark must find nothing wrong, and messages of all these types.
    pub fn assert_well_formed(self, types: &[u8]) {
        self.catch_up(b"the capture has ended");
        let mut command = self.0.namespace.command("tshark");
        command.arg("-r").arg(self.0.file("capture"));
        command.args("-n -d tcp.port==6641-6654,openflow -Y tcp.len>0 -T fields".split(' '));
        command.args("-e openflow_v4.type -e _ws.malformed -e _ws.expert.message".split(' '));
        let lines = output(&mut command).unwrap();
        for line in lines.lines() {
            let line = line.to_lowercase();
            assert!(
                !line.contains("malformed") && !line.contains("unknown"),
                "{line}"
            );
        }
        for kind in types {
            let mut seen = lines.split(['\t', '\n', ',']);
            assert!(seen.any(|seen| seen == kind.to_string()), "no {kind}");
        }
    }

    /// Waits until the file has all that was sent before.
    fn catch_up(&self, marker: &[u8]) {
        let bind = || std::net::UdpSocket::bind("127.0.0.1:0");
        let socket = self.0.namespace.enter(bind).unwrap();
        wait_until("the capture to catch up", || {
            let captured = fs::read(self.0.file("capture")).unwrap_or_default();
            let is_there = captured.windows(marker.len()).any(|part| part == marker);
            if !is_there {
                socket
                    .send_to(marker, socket.local_addr().unwrap())
                    .unwrap();
            }
            Ok(is_there)
        })
        .unwrap();
    }
}

/// A connection that has said hello, and reads nothing.
pub fn deaf_client(switch: &Switch) -> TcpStream {
    let mut client = connect(switch);
    client.write_all(&[4, 0, 0, 8, 0, 0, 0, 1]).unwrap();
    client
}
