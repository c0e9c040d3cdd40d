//! TLS in both directions, with certificates that OpenSSL makes for each run.

use swerve_lab::netns::{Namespace, Scratch, output, wait_until};

use super::peers::*;
use crate::support::*;

/// An authority `ca`, from which `switch` and `peer` have certificates, and a `stranger`.
fn certificates() -> Scratch {
    let (directory, namespace) = (Scratch::new().unwrap(), Namespace::quiet().unwrap());
    let leaf = "-addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    let signed = format!("{leaf} -CA ca.pem -CAkey ca.key");
    for (name, options) in [
        ("ca", ""),
        ("switch", &signed),
        ("peer", &signed),
        ("stranger", leaf),
    ] {
        let line = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
             -subj /CN={name} -keyout {name}.key -out {name}.pem {options}"
        );
        let mut command = namespace.command("openssl");
        command.current_dir(directory.path());
        output(command.args(line.split_whitespace())).unwrap();
    }
    directory
}

#[test]
fn only_peers_with_the_authoritys_certificate_are_spoken_to() {
    let directory = certificates();
    let at = directory.path().display();
    let files = format!("certificate = '{at}/switch.pem'\nprivate_key = '{at}/switch.key'");
    let tls = format!("[openflow.tls]\n{files}\nca = '{at}/ca.pem'");
    let lab = one_switch(2).with(LISTEN).with(DIAL).with(&tls).start();
    let switch = &lab.switches[0];
    let identity = |name| format!("--certificate {at}/{name}.pem --private-key {at}/{name}.key");
    let ofctl_as = |name, words| {
        let options = format!("-O OpenFlow13 {} --ca-cert {at}/ca.pem", identity(name));
        switch
            .namespace
            .run(&format!("ovs-ofctl {options} {words}"))
    };
    ofctl_as("peer", "add-flow ssl:127.0.0.1:6641 arp,actions=2").unwrap();
    let flows = ofctl_as("peer", "dump-flows ssl:127.0.0.1:6641").unwrap();
    assert_has(&flows, &["arp actions=output:2"]);
    let long = ofctl_as("peer", "dump-table-features ssl:127.0.0.1:6641").unwrap();
    assert_has(&long, &["table63"]);
    ofctl_as("stranger", "del-flows ssl:127.0.0.1:6641").unwrap_err();
    output(&mut ofctl_command(switch, &["del-flows"])).unwrap_err();
    wait_for_openflow(switch, "/flows", 1);

    let controller_as = |name| {
        let options = format!(
            "--listen 127.0.0.1:6653 {} --ca {at}/ca.pem",
            identity(name)
        );
        Background::controller(&switch.namespace, &options)
    };
    let stranger = controller_as("stranger");
    wait_until("the stranger to be refused", || {
        Ok(switch.ask("show openflow")?.contains("UnknownIssuer"))
    })
    .unwrap();
    wait_for_openflow(switch, "/mode", "standalone");
    drop(stranger);
    let _controller = controller_as("peer");
    wait_for_openflow(switch, "/mode", "connected");
}

#[test]
fn a_missing_certificate_stops_the_start_and_is_named() {
    let files = "certificate = 'absent.pem', private_key = 'absent.key', ca = 'absent-ca.pem'";
    let port = "[[port]]\ninterface = 'eth0'";
    let switch = lone_switch(&format!("{LISTEN}\nopenflow.tls = {{ {files} }}\n{port}"));
    switch.start().unwrap();
    assert_eq!(switch.wait().unwrap().code(), Some(1));
    assert_has(&switch.log(), &["absent-ca.pem", "PEM file"]);
}
