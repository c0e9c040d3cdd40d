//! Swerve's memif port against DPDK's driver, and against a peer that breaks the rules.

mod unsound;

use std::process::Stdio;

use swerve_lab::netns::{Namespace, Process, Scratch, Switch};

use crate::support::counters::Counters;
use crate::support::*;

const MTU: u16 = 9000;
const FAR_HOST: &str = "192.0.2.2";

/// Two hosts: one on the switch's interface port, and one behind whatever its memif leads to.
struct Rig {
    switch: Switch,
    pinger: Namespace,
    far: Namespace,
    _far_host: Namespace,
    directory: Scratch,
}

fn host(namespace: &Namespace, address: &str) -> Namespace {
    let host = Namespace::quiet().unwrap();
    host.connect("eth0", namespace, "eth0", MTU).unwrap();
    host.run(&format!("ip address add {address}/24 dev eth0"))
        .unwrap();
    host
}

fn memif(directory: &Scratch, options: &str) -> String {
    let socket = directory.path().join("memif").display().to_string();
    format!("net_memif0,socket-abstract=no,socket={socket},{options}")
}

fn started(namespace: &Namespace, top: &str, vdev: &str, queues: u16) -> Switch {
    let config = format!(
        "{top}\nport = [{{ interface = 'eth0', role = 'edge' }}, \
         {{ name = 'm', vdev = '{vdev}', queues = {queues}, mtu = {MTU}, role = 'edge' }}]"
    );
    let switch = Switch::new(SWERVE.as_ref(), namespace.clone(), &config.parse().unwrap()).unwrap();
    restart(&switch);
    switch
}

impl Rig {
    fn start(options: &str, queues: u16) -> Self {
        let [near, far] = [(); 2].map(|()| Namespace::quiet().unwrap());
        let (pinger, _far_host) = (host(&near, "192.0.2.1"), host(&far, FAR_HOST));
        let directory = Scratch::new().unwrap();
        Self {
            switch: started(
                &near,
                "dpdk.workers = [0, 1]",
                &memif(&directory, options),
                queues,
            ),
            pinger,
            far,
            _far_host,
            directory,
        }
    }

    /// Joins the far host to a memif of DPDK's.
    fn testpmd(&self, options: &str, queues: u16) -> Process {
        let (core, vdev) = (
            rustix::thread::sched_getcpu(),
            memif(&self.directory, options),
        );
        // A killed server leaves its file, and DPDK trips over that.
        if options.contains("server") {
            let _ = std::fs::remove_file(self.directory.path().join("memif"));
        }
        let options = format!(
            "--no-huge -m256 --single-file-segments --no-shconf --no-pci --no-telemetry \
             --lcores=(0,1)@{core} --vdev={vdev} \
             --vdev=net_af_packet0,iface=eth0,qpairs={queues},blocksz=16384,framesz=16384,framecnt=64 \
             -- --total-num-mbufs=4096 --mbuf-size=16512 --rxq={queues} --txq={queues} --stats-period=60"
        );
        let mut command = self.far.command("dpdk-testpmd");
        command
            .args(options.split_whitespace())
            .env("RUNTIME_DIRECTORY", self.directory.path())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        Process::spawn(command).unwrap()
    }

    /// Long and short frames take turns, often enough to come round a ring of 32 slots.
    fn assert_carries(&self, longest: u16) {
        wait_for_state(&self.switch, "m", "edge");
        for size in [18, longest - 28, 1472].repeat(8) {
            ping_from(&self.pinger, FAR_HOST, &format!("-M do -s {size}"));
        }
        Counters::wait_until_balanced(&self.switch);
        let counters = Counters::of(&self.switch);
        let errors = ["bad-descriptor", "oversize", "runt"].map(|it| counters.dropped(it));
        assert_eq!((errors, counters.of_driver(1, "tx-error")), ([0; 3], 0));
    }

    fn outlive(&self, peer: impl Sized) {
        drop(peer);
        wait_for_state(&self.switch, "m", "down");
    }
}

#[test]
fn chains_cross_to_and_from_dpdks_clients_with_fewer_and_more_queues() {
    let rig = Rig::start("role=server,id=7,secret=word,mac=02:00:00:00:00:07", 2);
    let shown = rig.switch.show("ports").unwrap().to_string();
    assert!(
        shown.contains("\"net_memif\"") && shown.contains("02:00:00:00:00:07"),
        "{shown}"
    );
    for queues in [1, 2, 3] {
        let peer = rig.testpmd("id=7,secret=word,rsize=5", queues);
        rig.assert_carries(MTU);
        rig.outlive(peer);
    }
}

#[test]
fn chains_cross_to_and_from_dpdks_servers_with_fewer_and_as_many_queues() {
    let rig = Rig::start("id=7,secret=word,rsize=5,bsize=2048", 2);
    for queues in [1, 2] {
        let peer = rig.testpmd("role=server,id=7,secret=word", queues);
        rig.assert_carries(MTU);
        rig.outlive(peer);
    }
}

#[test]
fn dpdks_zero_copy_client_is_served() {
    let rig = Rig::start("role=server", 1);
    let peer = rig.testpmd("zero-copy=yes", 1);
    rig.assert_carries(MTU);
    rig.outlive(peer);
}

#[test]
fn an_option_that_we_lack_is_left_to_dpdks_driver() {
    let rig = Rig::start("role=server", 1);
    let top = "dpdk.hugepages = 'off'\ndpdk.eal_args = ['--single-file-segments']";
    let peer = started(
        &rig.far,
        top,
        &memif(&rig.directory, "zero-copy=yes,rsize=6"),
        1,
    );
    rig.assert_carries(MTU);
    let says_so = |switch: &Switch| switch.log().contains("uses DPDK's memif driver");
    assert!(says_so(&peer) && !says_so(&rig.switch));
    rig.outlive(peer);
}

#[test]
fn memif_ports_do_not_count_as_dpdks_devices() {
    let port =
        |id| format!("[[port]]\nname = 'm{id}'\nvdev = 'net_memif{id},role=server,id={id}'\n");
    let switch = lone_switch(&String::from_iter((0..40).map(port)));
    restart(&switch);
    switch
        .ask("port add last --vdev net_memif40,id=39")
        .unwrap();
    assert_eq!(switch.rows("ports").unwrap().len(), 41);
    swerve_lab::netns::wait_until("a link", || Ok(switch.state_of("m39")? != "down")).unwrap();
}
