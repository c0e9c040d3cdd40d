//! Each kind of port, added and removed again and again with frames crossing it both ways.
//!
//! `SWERVE_CHURN=1000` sets the number of rounds.

use std::fs;
use std::thread;
use std::time::Duration;

use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Scratch, Tap, wait_until};

use super::*;
use crate::support::counters::Counters;

const USUAL_ROUNDS: usize = 3;
/// Until then, pools and threads' heaps may grow for good.
const FIRST_ROUNDS: usize = 2;
/// A stream ends by itself after ten minutes.
const ROUNDS_FOR_A_STREAM: usize = 100;
/// What the allocator may keep, whatever the number of rounds.
const SPARE_KILOBYTES: u64 = 4 << 10;
const FAR: usize = 3;

/// What a switch holds.
#[derive(Debug)]
struct Level {
    buffers: u64,
    descriptors: usize,
    kilobytes: u64,
}

impl Level {
    fn of(switch: &Switch) -> Self {
        let process = format!("/proc/{}", switch.id().unwrap());
        let status = fs::read_to_string(format!("{process}/status")).unwrap();
        let (_, resident) = status.split_once("VmRSS:").unwrap();
        Self {
            descriptors: fs::read_dir(format!("{process}/fd")).unwrap().count(),
            kilobytes: resident.split_whitespace().next().unwrap().parse().unwrap(),
            buffers: Counters::of(switch).buffers_in_use(),
        }
    }

    fn wait_for_return(&self, switch: &Switch) {
        Counters::wait_until_balanced(switch);
        let mut now = Self::of(switch);
        let outcome = wait_until("the level", || {
            now = Self::of(switch);
            Ok(now.buffers <= self.buffers
                && now.descriptors <= self.descriptors
                && now.kilobytes <= self.kilobytes + SPARE_KILOBYTES)
        });
        println!("{}: {self:?} before, {now:?} after", switch.name);
        outcome.unwrap();
    }
}

enum Kind<'a> {
    /// The arguments of `port add` for a port on the interface `far0`.
    Borrowing(&'a str),
    Tap,
    /// Two virtual devices that meet at `PATH`. One is a port of another switch, which has `far0`.
    Pair {
        server: &'a str,
        client: &'a str,
        serves: bool,
    },
}

fn churn(kind: &Kind) {
    let rounds = std::env::var("SWERVE_CHURN").map_or(USUAL_ROUNDS, |text| text.parse().unwrap());
    let lab = one_switch(3).with("dpdk.workers = [0, 1]").start();
    let (switch, sockets) = (&lab.switches[0], Scratch::new().unwrap());
    let far = plug(switch, "far0", FAR);
    let peer = matches!(kind, Kind::Pair { .. }).then(|| {
        let config = "name = 'peer'\nport = [{ interface = 'far0', role = 'edge' }]"
            .parse()
            .unwrap();
        let peer = Switch::new(SWERVE.as_ref(), switch.namespace.clone(), &config).unwrap();
        restart(&peer);
        peer
    });
    let additions = match *kind {
        Kind::Borrowing(device) => vec![(switch, device.to_owned())],
        Kind::Tap => vec![(switch, "--vdev net_tap0,iface=tap0".to_owned())],
        Kind::Pair {
            server,
            client,
            serves,
        } => {
            let path = sockets.path().join("socket").display().to_string();
            let mut ends = [switch, peer.as_ref().unwrap()];
            ends.rotate_left(usize::from(!serves));
            let devices =
                [server, client].map(|it| format!("--vdev {}", it.replace("PATH", &path)));
            ends.into_iter().zip(devices).collect()
        }
    };
    let round = |number: usize| {
        for (switch, device) in &additions {
            switch
                .ask(&format!("port add churned {device} --role edge"))
                .unwrap();
        }
        let far_end = || match kind {
            Kind::Tap => Tap::open(&switch.namespace, "tap0").unwrap(),
            _ => far.tap().unwrap(),
        };
        let ends = || [lab.hosts[2].tap().unwrap(), far_end()];
        while_frames_cross(ends(), ends(), || {
            // Either end may go first.
            for at in 0..additions.len() {
                let (switch, _) = additions[(at + number) % additions.len()];
                switch.ask("port remove churned").unwrap();
            }
        });
    };

    let switches: Vec<_> = [switch].into_iter().chain(&peer).collect();
    let at_start: Vec<_> = switches
        .iter()
        .map(|switch| Level::of(switch).buffers)
        .collect();
    (0..FIRST_ROUNDS).for_each(round);
    let level = |(switch, buffers): (&&Switch, u64)| Level {
        buffers,
        ..Level::of(switch)
    };
    let levels: Vec<_> = switches.iter().zip(at_start).map(level).collect();
    for first in (0..rounds).step_by(ROUNDS_FOR_A_STREAM) {
        let stream = steady_stream(&lab);
        (first..rounds).take(ROUNDS_FOR_A_STREAM).for_each(round);
        assert_undisturbed(stream);
    }
    for (switch, level) in switches.iter().zip(levels) {
        level.wait_for_return(switch);
    }
}

/// Runs `work` once frames cross both ways between host 2 and the far host, and while they do.
fn while_frames_cross(senders: [Tap; 2], mut receivers: [Tap; 2], work: impl FnOnce() + Send) {
    let addresses = [host_mac(2), host_mac(FAR)];
    thread::scope(|scope| {
        let waiter = scope.spawn(|| {
            for (tap, from) in receivers.iter_mut().zip(addresses.iter().rev()) {
                tap.receive_until(|frame| frame[6..12] == from.0).unwrap();
            }
            work();
        });
        while !waiter.is_finished() {
            for (at, tap) in senders.iter().enumerate() {
                for to in [addresses[1 - at], MacAddress::BROADCAST] {
                    // A tap's interface goes with its port.
                    let _ = tap.send(&data(to, addresses[at]));
                }
            }
            thread::sleep(Duration::from_millis(1));
        }
    });
}

#[test]
fn interface() {
    churn(&Kind::Borrowing("--interface far0"));
}

#[test]
fn af_packet() {
    churn(&Kind::Borrowing("--vdev net_af_packet0,iface=far0"));
}

#[test]
fn af_xdp() {
    churn(&Kind::Borrowing("--vdev net_af_xdp0,iface=far0"));
}

#[test]
fn tap() {
    churn(&Kind::Tap);
}

fn vhost(serves: bool) -> Kind<'static> {
    Kind::Pair {
        server: "net_vhost0,iface=PATH",
        client: "net_virtio_user0,path=PATH",
        serves,
    }
}

#[test]
fn memif_server() {
    churn(&Kind::Pair {
        server: "net_memif0,socket=PATH,role=server",
        client: "net_memif0,socket=PATH,role=client",
        serves: true,
    });
}

#[test]
fn memif_client() {
    churn(&Kind::Pair {
        server: "net_memif0,socket-abstract=no,socket=PATH,role=server",
        client: "net_memif0,socket-abstract=no,socket=PATH,role=client",
        serves: false,
    });
}

#[test]
fn vhost_user() {
    churn(&vhost(true));
}

#[test]
fn virtio_user() {
    churn(&vhost(false));
}
