//! Cuts are repaired through a controller, and without it when it is of no help.

use swerve_lab::netns::{Lab, Namespace, wait_for, wait_until};
use swerve_lab::topology::{Action, Destination};

use super::peers::*;
use crate::support::counters::Counters;
use crate::support::sockets::Datagrams;
use crate::support::*;

const CONTROLLER: &str = Lab::OFFICE;
/// The switches of hosts 0 and 1.
const SOURCE: usize = 0;
const DESTINATION: usize = 4;

/// The five-switch mesh, with a management link from each switch to the controllers' namespace.
struct Site {
    lab: Lab,
    office: Namespace,
    datagrams: Datagrams,
}

impl Site {
    fn start() -> Self {
        // A controller that is slowed by a busy machine must not be taken for a silent one.
        let lab = mesh()
            .with("mesh.repair_time = '10s'\nopenflow.max_backoff = '200ms'")
            .with(&format!(
                "openflow.controllers = ['{CONTROLLER}:6653', '{CONTROLLER}:6654']"
            ))
            .start();
        let office = lab.open_office().unwrap();
        pin_neighbours(&lab);
        lab.hosts.iter().for_each(|host| host.announce().unwrap());
        for (from, to) in [(0, 1), (1, 0)] {
            wait_for("the announcements", || lab.path(from, to)).unwrap();
        }
        let datagrams = Datagrams::open(&lab.hosts[0], &lab.hosts[1]);
        datagrams.carry(1, 100);
        Self {
            lab,
            office,
            datagrams,
        }
    }

    /// Starts one of the two controllers, and waits until it knows both hosts.
    fn controller(&self, which: usize) -> Background {
        let options = format!(
            "--listen {CONTROLLER}:{} --metrics 127.0.0.1:948{which}",
            6653 + which
        );
        let controller = Background::controller(&self.office, &options);
        self.wait_until_connected(which);
        wait_until("the hosts to be reported", || {
            let known = controller.show("hosts").unwrap_or_default();
            Ok((self.lab.hosts.iter()).all(|host| known.contains(&host.mac.to_string())))
        })
        .unwrap();
        controller
    }

    fn wait_until_connected(&self, which: usize) {
        for switch in &self.lab.switches {
            wait_for_openflow(switch, &format!("/controllers/{which}/connected"), true);
        }
    }

    /// One figure of `show repair`, summed over the switches.
    fn count(&self, pointer: &str) -> u64 {
        let shown = (self.lab.switches.iter()).map(|switch| switch.show("repair").unwrap());
        let counts = shown.map(|shown| shown.pointer(pointer).unwrap().as_u64().unwrap());
        counts.sum()
    }

    /// Cuts the last link of the path, after which `traffic` must raise these figures.
    fn cut(&self, raised: &[&str], traffic: impl FnOnce()) {
        outlast_guard();
        let before: Vec<_> = raised.iter().map(|pointer| self.count(pointer)).collect();
        let path = wait_for("a path", || self.lab.path(0, 1)).unwrap();
        let link = *path.last().unwrap();
        self.lab.apply(Action::Cut { link }).unwrap();
        traffic();
        for (pointer, before) in raised.iter().zip(before) {
            wait_until(pointer, || Ok(self.count(pointer) > before)).unwrap();
        }
        self.lab.apply(Action::Restore { link }).unwrap();
        self.lab.settle().unwrap();
    }

    /// Every frame that is sent after the cut must arrive.
    fn cut_without_loss(&self, raised: &[&str]) {
        self.cut(raised, || self.datagrams.carry(100, 100));
    }

    fn repair_cooperatively(&self) {
        self.cut_without_loss(&["/completed/cooperative"]);
        let stream = self.lab.stream(0, Destination::Host(1), 2000).unwrap();
        self.cut(&["/completed/cooperative"], || {
            stream.wait_for_frames(200).unwrap();
        });
        let outcome = &stream.stop().unwrap()[0];
        println!("one cut under 2,000 frames a second: {outcome:?}");
        assert_eq!(outcome.duplicated, 0);
        assert_eq!(self.count("/completed/distributed"), 0);
        assert_eq!(self.count("/fuse_blown"), 0);
        (self.lab.switches.iter()).for_each(Counters::wait_until_balanced);
    }
}

#[test]
fn swerves_controller_repairs_and_so_does_its_standby() {
    let site = Site::start();
    let capture = Capture::start(&site.office, "any");
    let (first, standby) = (site.controller(0), site.controller(1));
    site.repair_cooperatively();
    capture.assert_well_formed(&[0, 5, 6, 10, 13]);
    drop(first);
    site.cut_without_loss(&["/completed/cooperative"]);

    assert_eq!(standby.show("switches").unwrap().lines().count(), 1 + 5);
    assert_has(&standby.show("counters").unwrap(), &["recoveries"]);
    let scrape = "curl --silent --noproxy * http://127.0.0.1:9481/metrics";
    let expected = ["swerve_controller_switches 5", "swerve_controller_hosts 2"];
    assert_has(&site.office.run(scrape).unwrap(), &expected);
}

#[test]
fn the_os_ken_application_repairs() {
    let site = Site::start();
    let application = "packaging/os-ken/swerve_repair.py";
    let controller = Background::os_ken(&site.office, CONTROLLER, application);
    site.wait_until_connected(0);
    // Switches report their hosts at once, and a request that overtook a report would be declined.
    wait_until("both hosts to be reported", || {
        Ok(controller.log().contains("2 hosts are known"))
    })
    .unwrap();
    site.repair_cooperatively();
    assert!(!controller.log().contains("Traceback"));
}

#[test]
fn repair_falls_back_while_the_controller_is_dead() {
    let site = Site::start();
    drop(site.controller(0));
    for switch in &site.lab.switches {
        wait_until("the controller to be missed", || {
            Ok(switch.show("repair")?["controller"] == "unreachable")
        })
        .unwrap();
    }
    site.cut_without_loss(&["/completed/distributed", "/fallbacks/no_controller"]);
    let said = site.lab.switches[SOURCE].ask("show repair").unwrap();
    assert_has(&said, &["unreachable"]);
    assert_eq!(site.count("/completed/cooperative"), 0);

    let _restarted = site.controller(0);
    site.cut_without_loss(&["/completed/cooperative"]);
}

#[test]
fn repair_falls_back_when_the_controller_cannot_reach_the_destination() {
    let site = Site::start();
    let controller = site.controller(0);
    let link = format!("m{DESTINATION}");
    site.office.set_link(&link, false).unwrap();
    // Either the controller has not noticed yet and nothing comes, or it declines.
    site.cut_without_loss(&["/completed/distributed"]);
    assert!(site.count("/fallbacks/no_answer") + site.count("/fallbacks/declined") > 0);

    controller.wait_for_log("disconnected");
    site.cut_without_loss(&["/completed/distributed", "/fallbacks/declined"]);
    assert_eq!(site.count("/completed/cooperative"), 0);
}
