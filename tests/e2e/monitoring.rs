//! The dashboard and the alert rules, against Prometheus itself.

use std::fs;

use serde_json::{Value, json};
use swerve_lab::netns::{Namespace, Process, Scratch, Switch, output, wait_until};
use swerve_lab::topology::{Action, Destination, generate};

use crate::support::*;

const FILES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/monitoring");
const ADDRESS: &str = "127.0.0.1:9090";

/// What the mesh does not use, so that every metric has a source. No controller ever answers.
const OTHER_FEATURES: &str = "
    metrics = '127.0.0.1:9480'
    openflow.controllers = ['127.0.0.1:6653']
    erps = [{ ring_id = 1, control_vlan = 100, ports = ['p0', 'p1'] }]
    rpr = [{ west = 'p2', east = 'p3' }]
    port = [
        { interface = 'p0', mtu = 1500 },
        { interface = 'p1', mtu = 1500 },
        { interface = 'p2' },
        { interface = 'p3' },
        { interface = 'p4', mtu = 1500, dhcp_role = 'subscriber' },
    ]";

struct Prometheus {
    namespace: Namespace,
    _process: Process,
    _directory: Scratch,
}

impl Prometheus {
    fn start(namespace: &Namespace, targets: &[String]) -> Self {
        let directory = Scratch::new().unwrap();
        let config = json!({
            "global": { "scrape_interval": "1s", "evaluation_interval": "1s" },
            "rule_files": [format!("{FILES}/alerts.yml")],
            "scrape_configs": [{ "job_name": "swerve", "static_configs": [{ "targets": targets }] }],
        });
        fs::write(directory.path().join("config.yml"), config.to_string()).unwrap();
        let mut command = namespace.command("prometheus");
        command
            .current_dir(directory.path())
            .args(["--config.file=config.yml", "--storage.tsdb.path=data"])
            .args(["--log.level=error", "--web.listen-address", ADDRESS]);
        let prometheus = Self {
            namespace: namespace.clone(),
            _process: Process::spawn(command).unwrap(),
            _directory: directory,
        };
        prometheus.wait_for(&format!("sum(up) == {}", targets.len()));
        prometheus
    }

    /// Waits until the query gives a number.
    fn wait_for(&self, query: &str) {
        let mut curl = self.namespace.command("curl");
        curl.args(["--silent", "--fail", "--noproxy", "*", "--data-urlencode"])
            .arg(format!("query={query}"))
            .arg(format!("http://{ADDRESS}/api/v1/query"));
        wait_until(&format!("data for {query}"), || {
            let reply = output(&mut curl).unwrap_or_default();
            let reply: Value = serde_json::from_str(&reply).unwrap_or_default();
            let mut series = reply["data"]["result"].as_array().into_iter().flatten();
            Ok(series.any(|series| series["value"][1] != "NaN"))
        })
        .unwrap();
    }
}

fn read(file: &str) -> String {
    fs::read_to_string(format!("{FILES}/{file}")).unwrap()
}

/// As Grafana sends them, with all switches chosen.
fn dashboard_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(&read("dashboard.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    panels
        .filter(|panel| panel["type"] != "row")
        .flat_map(|panel| panel["targets"].as_array().unwrap())
        .map(|target| target["expr"].as_str().unwrap())
        .map(|query| (query.replace("$switch", ".+")).replace("$__rate_interval", "5m"))
        .collect()
}

fn switch_with_other_features(namespace: &Namespace, far: &Namespace) -> Switch {
    for name in ["p0", "p1", "p2", "p3", "p4"] {
        namespace.connect(name, far, name, 1600).unwrap();
    }
    let config = OTHER_FEATURES.parse().unwrap();
    let switch = Switch::new(SWERVE.as_ref(), namespace.clone(), &config).unwrap();
    switch.start().unwrap();
    switch.wait_until_up().unwrap();
    switch
}

#[test]
fn every_alert_has_a_case_and_passes_it() {
    let (rules, cases) = (read("alerts.yml"), read("alerts-test.yml"));
    for (_, name) in rules.lines().filter_map(|line| line.split_once("alert: ")) {
        assert!(cases.contains(&format!("alertname: {name}\n")), "{name}");
    }
    let mut promtool = std::process::Command::new("promtool");
    promtool.args(["test", "rules", "alerts-test.yml"]);
    output(promtool.current_dir(FILES)).unwrap();
}

#[test]
fn a_running_mesh_gives_data_to_every_panel_and_rule() {
    let lab = network(generate::ring(3), &[0, 1])
        .with("metrics = '0.0.0.0:9480'\nmesh.repair_time = '2s'")
        .start();
    let (office, far) = (lab.open_office().unwrap(), Namespace::quiet().unwrap());
    let _other = switch_with_other_features(&office, &far);
    let targets = [
        "127.0.0.1",
        "198.51.100.10",
        "198.51.100.11",
        "198.51.100.12",
    ];
    let prometheus = Prometheus::start(&office, &targets.map(|host| format!("{host}:9480")));

    // A flood, for drops, and then a repair.
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    let stream = lab.stream(0, Destination::Host(1), 100).unwrap();
    stream.wait_for_frames(10).unwrap();
    let link = lab.path(0, 1).unwrap().unwrap()[0];
    lab.apply(Action::Cut { link }).unwrap();

    let queries = dashboard_queries();
    assert!(queries.len() > 20);
    queries.iter().for_each(|query| prometheus.wait_for(query));

    let rules = read("alerts.yml");
    let words = rules.split(|letter: char| letter != '_' && !letter.is_ascii_alphanumeric());
    for metric in words.filter(|word| word.starts_with("swerve_")) {
        prometheus.wait_for(metric);
    }
    for alert in ["SwerveLinkLost", "SwerveControllerLost"] {
        prometheus.wait_for(&format!("ALERTS{{alertname='{alert}'}}"));
    }
}
