use std::collections::BTreeSet;
use std::io::{self, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};

use strum::{EnumMessage, IntoEnumIterator};
use swerve_dataplane::counters::{Counters, DropReason, Event};
use swerve_dataplane::{MacAddress, PortId};

use super::*;
use crate::SwitchStatus;
use crate::exporter::{Metrics, encode};
use crate::mesh::{LinkState, LinkStatus, NeighbourStatus, RepairStatus, Role};
use crate::server::Server;
use crate::view::*;

const MANUAL: &str = include_str!("../../../docs/metrics.md");
const PORT: &str = "a\"}\\\n";

/// A switch with one of everything, so that no family is left out.
fn snapshot() -> Snapshot {
    let (address, state) = (MacAddress([2, 0, 0, 0, 0, 1]), LinkState::Core);
    let counters = Counters::new(1, 1);
    counters.of_worker(0)[0].dropped(DropReason::Runt).add(7);
    let counts = || Counts::of(&counters, PortId::FIRST);
    let mut repair = RepairStatus::default();
    (repair.completed.distributed, repair.time.count) = (3, 3);
    let neighbour = NeighbourStatus {
        authenticated: false,
        address,
        name: PORT.into(),
        port: PORT.into(),
        hello_seconds: 0.1,
        up_seconds: 1.0,
    };
    Snapshot {
        switch: SwitchReport {
            name: PORT.into(),
            address,
            version: "1",
            process: 1,
            up_seconds: 1.0,
            hugepages: false,
            metrics: None,
        },
        ports: vec![PortReport {
            standby_vlans: None,
            mismatches: Vec::new(),
            faults: Default::default(),
            id: PortId::FIRST,
            name: PORT.into(),
            number: 1,
            optional: false,
            present: true,
            kind: "vdev",
            device: "d".into(),
            driver: "d".into(),
            address,
            link: Carrier::Up,
            megabits: None,
            role: Role::Auto,
            state,
            shutdown: false,
            mirror: false,
            forwarding: true,
            untagged_vlan: None,
            trunk_vlans: None,
            mtu: 1500,
            queues: 1,
            addresses: 0,
            rx_frames: 0,
            tx_frames: 0,
            dropped: 0,
        }],
        counters: CountersReport {
            total: counts(),
            waiting: 0,
            unaccounted: 0,
            control_unsent: 0,
            buffers: Use {
                in_use: 5,
                capacity: 9,
            },
            table: Use {
                in_use: 1,
                capacity: 2,
            },
            workers: vec![WorkerReport {
                core: None,
                busy_seconds: 0.5,
                asleep_seconds: 0.5,
            }],
            ports: vec![PortCounts {
                id: PortId::FIRST,
                name: PORT.into(),
                counts: counts(),
                driver: [("rx-missed", 0)].into(),
            }],
        },
        openflow: crate::openflow::OpenFlowReport {
            controllers: vec![crate::openflow::DialledReport {
                address: ([127, 0, 0, 1], 6653).into(),
                connected: false,
                role: None,
                failures: 1,
                last_error: None,
            }],
            ..Default::default()
        },
        status: SwitchStatus {
            faults: Vec::new(),
            lldp: Default::default(),
            flaps: 0,
            links: vec![LinkStatus {
                standby_vlans: None,
                mismatches: Vec::new(),
                port: PORT.into(),
                role: Role::Auto,
                state,
                neighbour: Some(neighbour),
            }],
            repair,
            dhcp: Some(crate::dhcp::tests::Rig::new("").node.status().unwrap()),
            rpr: vec![crate::rpr::tests::Bench::new().status(0)],
            erps: crate::erps::tests::some_status(),
        },
    }
}

#[test]
fn values_and_odd_names_reach_the_text() {
    let text = encode(&snapshot()).unwrap();
    for line in [
        r#"swerve_port_drops_total{reason="runt",port="a\"}\\\n"} 7"#,
        r#"swerve_port_state{state="core",port="a\"}\\\n"} 1"#,
        r#"swerve_repairs_completed_total{kind="distributed"} 3"#,
        r#"swerve_repair_duration_seconds_bucket{le="+Inf"} 3"#,
        r#"swerve_worker_busy_seconds_total{worker="0"} 0.5"#,
        "swerve_buffers_in_use 5",
        "swerve_neighbours 1",
    ] {
        assert!(text.lines().any(|found| found == line), "{line}\n{text}");
    }
}

#[test]
fn promtool_finds_nothing_to_say() {
    let mut promtool = Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("promtool, from Debian's prometheus package");
    let text = encode(&snapshot()).unwrap();
    promtool
        .stdin
        .take()
        .unwrap()
        .write_all(text.as_bytes())
        .unwrap();
    let output = promtool.wait_with_output().unwrap();
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
}

#[test]
fn the_manual_lists_exactly_the_metrics() {
    let families = snapshot().families();
    let served: BTreeSet<_> = families.iter().map(|family| family.name()).collect();
    let rows = MANUAL.lines().filter(|line| line.starts_with("| `swerve_"));
    let listed: BTreeSet<_> = rows.filter_map(|row| row.split('`').nth(1)).collect();
    assert_eq!(listed, served);
}

#[test]
fn the_manual_lists_exactly_the_drop_reasons_and_events() {
    fn check<T: IntoEnumIterator + EnumMessage + Copy + Into<&'static str>>(heading: &str) {
        let section = MANUAL
            .split("\n## ")
            .find(|section| section.starts_with(heading));
        let listed = section
            .unwrap()
            .lines()
            .filter(|line| line.starts_with("| `"));
        let row = |item: T| {
            format!(
                "| `{}` | {} |",
                item.into(),
                item.get_documentation().unwrap()
            )
        };
        assert_eq!(
            listed.collect::<Vec<_>>(),
            T::iter().map(row).collect::<Vec<_>>()
        );
    }
    check::<DropReason>("Drop reasons");
    check::<Event>("Events");
}

#[test]
fn each_kind_of_request_gets_its_status() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let _server = Server::start(listener.into(), Metrics(|| Ok(snapshot()))).unwrap();
    let _silent_client = TcpStream::connect(address).unwrap();
    let endless_header = format!("{:a<16384}", "GET /metrics HTTP/1.1\r\nA: ");
    for (request, status, ending) in [
        (
            "GET /metrics?a=b HTTP/1.1\r\nHost: s\r\n\r\n",
            "200",
            "_count 3\n",
        ),
        ("HEAD /metrics HTTP/1.0\n\n", "200", "\r\n\r\n"),
        ("GET / HTTP/1.1\r\n\r\n", "404", "at /metrics\n"),
        ("PUT /metrics HTTP/1.1\r\n\r\n", "405", "use GET\n"),
        ("\x16\x03\x01", "400", "HTTP/1.1\n"),
        (&endless_header, "431", "headers\n"),
    ] {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        let response = io::read_to_string(stream).unwrap();
        assert!(
            response.starts_with(&format!("HTTP/1.1 {status} ")),
            "{response}"
        );
        assert!(response.ends_with(ending), "{response}");
    }
}

#[test]
fn a_connection_past_the_limit_is_told_so() {
    // Each scrape is held until the test ends, so none can time out and leave room.
    let (entered, entries) = crossbeam::channel::unbounded();
    let (release, released) = crossbeam::channel::bounded::<()>(0);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let metrics = Metrics(move || {
        entered.send(()).unwrap();
        released.recv().unwrap_err();
        Ok(snapshot())
    });
    let _server = Server::start(listener.into(), metrics).unwrap();
    let _release_before_the_server_ends = release;
    let scrape = |_| {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
        entries.recv().unwrap();
        stream
    };
    let _scrapes: Vec<_> = (0..16).map(scrape).collect();
    let response = io::read_to_string(TcpStream::connect(address).unwrap()).unwrap();
    assert!(response.starts_with("HTTP/1.1 503 "), "{response}");
    assert!(response.ends_with("too many connections; try again\n"));
}
