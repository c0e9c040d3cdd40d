//! The file: its format, damage to it, clocks that step and disks that fail.

use std::fs;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use swerve_dataplane::{MacAddress, Time, Vlan};
use tempfile::TempDir;

use super::format::HEADING;
use super::*;
use crate::dhcp::tests::{A, B, Rig, bound, ip, mac};

/// Written by this module: 1 and 2 on port a and 3, for ever, on b; then 1 renewed, and 2 cleared.
const FORMAT_1: &[u8] = include_bytes!("../../../tests/fixtures/dhcp-bindings-1");
const WRITTEN: Stamp = Stamp {
    boot: 7,
    boot_millis: 60_000,
    wall_millis: 1_800_000_000_000,
};

struct Run {
    rig: Rig,
    journal: Journal,
}

impl Run {
    fn start(directory: &TempDir, stamp: Stamp) -> Self {
        let mut rig = Rig::new("");
        let journal = restore::restore(directory.path(), &mut rig.node, (rig.now, stamp));
        Self { rig, journal }
    }

    /// What the writer does, `seconds` into the run.
    fn write(&mut self, seconds: u64, stamp: Stamp) {
        let now = (Time::ZERO + Duration::from_secs(seconds), stamp);
        self.journal.keep_up(now);
        let changes = std::iter::from_fn(|| self.rig.node.poll_change());
        (self.journal).append(now, changes.map(|it| (it.key, it.binding)));
    }
}

fn file_in(directory: &TempDir) -> PathBuf {
    directory.path().join("dhcp-bindings")
}

fn holding(bytes: &[u8]) -> TempDir {
    let directory = TempDir::new().unwrap();
    fs::write(file_in(&directory), bytes).unwrap();
    directory
}

fn later(boot: u64, boot_seconds: i64, wall_seconds: i64) -> Stamp {
    Stamp {
        boot,
        boot_millis: WRITTEN.boot_millis.wrapping_add_signed(boot_seconds * 1000),
        wall_millis: WRITTEN.wall_millis.wrapping_add_signed(wall_seconds * 1000),
    }
}

#[test]
fn format_1_is_still_written_and_opens_whole() {
    let directory = TempDir::new().unwrap();
    let mut run = Run::start(&directory, WRITTEN);
    for (port, client, seconds) in [(A, 1, 100), (A, 2, 100), (B, 3, u32::MAX), (A, 1, 600)] {
        run.rig.lease(port, client, seconds);
    }
    let selector = crate::dhcp::Selector {
        address: Some(mac(2)),
        ..Default::default()
    };
    run.rig.node.clear(Time::ZERO, selector, Default::default());
    run.write(0, WRITTEN);
    assert_eq!(fs::read(file_in(&directory)).unwrap(), FORMAT_1);

    let directory = holding(FORMAT_1);
    let restored = Run::start(&directory, WRITTEN).rig.bindings();
    assert_eq!(restored, [bound(1, "a", 600), (3, "b".to_owned(), None)]);
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
}

#[test]
fn a_hosts_several_leases_and_the_device_that_sends_for_one_are_restored() {
    let directory = TempDir::new().unwrap();
    let mut run = Run::start(&directory, WRITTEN);
    for (id, seconds) in [(1, 100), (2, 5), (3, 100)] {
        run.rig.lease_as(A, 1, id, seconds);
    }
    run.rig.lease_via(B, 8, 9);
    run.rig.wait(6);
    run.write(6, WRITTEN);
    let mut restored = Run::start(&directory, WRITTEN).rig;
    let expected = [bound(1, "a", 94), bound(3, "a", 94), bound(9, "b", 94)];
    assert_eq!(restored.bindings(), expected);
    assert!(restored.is_reached(8, B));
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
}

#[test]
fn a_record_for_an_address_that_no_host_can_have_is_not_restored() {
    let mut file = HEADING.to_vec();
    for (address, ip) in [
        (MacAddress::BROADCAST, ip(1)),
        (MacAddress::default(), ip(2)),
        (mac(3), ip(3)),
        (mac(4), Ipv4Addr::BROADCAST),
    ] {
        let lease = format::Lease {
            port: "a",
            ip,
            client_id: None,
            via: None,
            left: None,
            written: WRITTEN,
        };
        format::write(&mut file, (((Vlan::DEFAULT, address), 0), Some(lease)));
    }
    let restored = Run::start(&holding(&file), WRITTEN).rig.bindings();
    assert_eq!(restored, [(3, "a".to_owned(), None)]);
}

#[test]
fn time_away_is_taken_off_whatever_the_wall_clock_does() {
    for (stamp, left) in [
        (later(7, 40, 40), Some(560)),
        (later(7, 40, 1_000_000), Some(560)),
        (later(7, 40, -1_000_000), Some(560)),
        (later(8, -50, 100), Some(500)),
        (later(8, -50, -1_000_000), Some(600)),
        (later(8, -50, 600), None),
    ] {
        let bindings = Run::start(&holding(FORMAT_1), stamp).rig.bindings();
        assert_eq!(bindings.iter().find_map(|it| it.2), left, "{stamp:?}");
        assert_eq!(bindings.last().unwrap().0, 3);
    }
}

#[test]
fn a_clock_that_is_put_right_while_running_does_not_mislead_the_next_boot() {
    let directory = holding(FORMAT_1);
    let mut run = Run::start(&directory, WRITTEN);
    run.write(0, WRITTEN);
    run.write(10, later(7, 10, 1_000_010));
    let after_reboot = Run::start(&directory, later(8, 0, 1_000_030));
    assert_eq!(after_reboot.rig.bindings()[0], bound(1, "a", 570));
}

#[test]
fn damage_costs_only_the_records_that_it_touches() {
    let records = |bytes| {
        let mut records = Vec::new();
        let is_whole = format::read(bytes, |record| records.push(format!("{record:?}")));
        (records, is_whole)
    };
    let (all, _) = records(FORMAT_1);
    let ends = [56, 56, 56, 56, 11]
        .map(|length| length + 8)
        .into_iter()
        .scan(HEADING.len(), |end, length| {
            *end += length;
            Some(*end)
        });
    let ends: Vec<_> = ends.collect();
    let flipped: Vec<_> = (0..FORMAT_1.len())
        .map(|at| [&FORMAT_1[..at], &[!FORMAT_1[at]], &FORMAT_1[at + 1..]].concat())
        .collect();
    for (at, flipped) in flipped.iter().enumerate() {
        let before = ends.iter().filter(|end| **end <= at).count();
        let is_between = ends.contains(&at) || at == HEADING.len();
        assert_eq!(
            records(&FORMAT_1[..at]),
            (all[..before].to_vec(), is_between)
        );
        let mut others = all.clone();
        if at >= HEADING.len() {
            others.remove(before);
        }
        assert_eq!(records(flipped), (others, false));
    }
}

#[test]
fn a_damaged_file_is_kept_as_it_was_and_a_whole_one_replaces_it() {
    let torn = &FORMAT_1[..FORMAT_1.len() - 30];
    let directory = holding(torn);
    let mut run = Run::start(&directory, WRITTEN);
    run.rig.lease(B, 4, 50);
    run.write(0, WRITTEN);
    assert_eq!(
        fs::read(file_in(&directory).with_extension("kept-1")).unwrap(),
        torn
    );
    assert_eq!(Run::start(&directory, WRITTEN).rig.bindings().len(), 4);
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 2);
}

#[test]
fn a_lost_ending_does_not_take_an_address_from_its_next_holder() {
    let mut file = HEADING.to_vec();
    for (client, port) in [(9, "a"), (1, "b")] {
        let lease = format::Lease {
            port,
            ip: ip(5),
            client_id: None,
            via: None,
            left: Some(Duration::from_secs(100)),
            written: WRITTEN,
        };
        format::write(&mut file, (((Vlan::DEFAULT, mac(client)), 0), Some(lease)));
    }
    let restored = Run::start(&holding(&file), WRITTEN).rig.bindings();
    assert_eq!(restored, [bound(5, "b", 100)]);
}

#[test]
fn a_file_that_is_deleted_under_the_writer_is_back_within_a_second() {
    let directory = holding(FORMAT_1);
    let mut run = Run::start(&directory, WRITTEN);
    run.write(0, WRITTEN);
    fs::remove_file(file_in(&directory)).unwrap();
    let late = Time::ZERO + Duration::from_millis(990);
    run.journal.keep_up((late, WRITTEN));
    assert_eq!(run.journal.next_upkeep() - late, Duration::from_millis(10));
    run.write(1, later(7, 1, 1));
    let restored = Run::start(&directory, later(7, 1, 1)).rig.bindings();
    assert_eq!(restored[0], bound(1, "a", 599));
}

#[test]
fn changes_made_while_the_disk_is_full_are_written_once_it_is_not() {
    let directory = TempDir::new().unwrap();
    std::os::unix::fs::symlink("/dev/full", file_in(&directory).with_extension("new")).unwrap();
    let mut run = Run::start(&directory, WRITTEN);
    run.rig.lease(A, 1, 100);
    run.write(0, WRITTEN);
    assert!(!run.journal.is_sound());
    run.write(1, later(7, 1, 1));
    assert!(run.journal.is_sound());
    assert_eq!(
        Run::start(&directory, later(7, 1, 1)).rig.bindings(),
        [bound(1, "a", 99)]
    );
}

#[test]
fn neither_the_file_nor_the_backlog_grows_with_churn() {
    let directory = holding(FORMAT_1);
    let mut run = Run::start(&directory, WRITTEN);
    let (key, binding) = run.rig.node.bindings.after(None).next().unwrap();
    run.write(0, WRITTEN);
    let size = fs::metadata(file_in(&directory)).unwrap().len();
    (run.journal).append((Time::ZERO, WRITTEN), vec![(key, Some(binding)); 5000]);
    run.write(1, later(7, 1, 1));
    assert_eq!(fs::metadata(file_in(&directory)).unwrap().len(), size);

    let mut backlog = Backlog {
        changes: BTreeMap::new(),
        port_names: Arc::default(),
        given: 0,
        written: 0,
        is_sound: true,
    };
    for (was_bound, binding, left) in [
        (false, Some(binding), 1),
        (true, None, 0),
        (true, None, 1),
        (false, Some(binding), 1),
        (true, None, 1),
    ] {
        backlog.add(Change {
            key,
            was_bound,
            binding,
        });
        assert_eq!(backlog.changes.len(), left);
    }
}

#[test]
fn the_first_subscriber_port_starts_the_file_and_it_follows_the_ports_names() {
    let (directory, clock) = (holding(FORMAT_1), Clock::start());
    let mut rig = Rig::new("");
    rig.set_ports(["a", "b", "up", "other"], &[]);
    let mut store = Store::open(Some(directory.path()), &mut rig.node, clock, || {}).unwrap();
    store.serve(&mut rig.node);
    assert_eq!(fs::read(file_in(&directory)).unwrap(), FORMAT_1);

    rig.set_ports(["a", "b", "up", "other"], &[A, B]);
    rig.lease(A, 7, u32::MAX);
    rig.lease(B, 8, u32::MAX);
    store.serve(&mut rig.node);
    rig.set_ports(["b", "", "up", "other"], &[A]);
    store.serve(&mut rig.node);
    let Store::InFile(mut writer) = store else {
        panic!("there is no writer");
    };
    writer.waker = None;
    assert!(writer.ended.recv().is_err());

    let restarted = Run::start(&directory, Stamp::now());
    assert_eq!(restarted.rig.bindings(), [(7, "b".to_owned(), None)]);
    let kept = file_in(&directory).with_extension("kept-1");
    assert_eq!(fs::read(kept).unwrap(), FORMAT_1);
}
