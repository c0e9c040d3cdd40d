//! The access node, between real DHCP servers and clients.

mod clients;
mod guards;
mod leases;
mod peers;
mod relay;
mod restart;

use std::net::Ipv4Addr;

use serde_json::Value;
use swerve_control::dhcp::fixture::{Fixture, Kind, message_in};
use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Lab, Switch, Tap, wait_until};
use swerve_lab::topology::{Topology, generate, host_ip, host_mac};

use crate::support::counters::{Counters, assert_dropped};
use crate::support::*;
use peers::{Client, Server};

/// Hosts 0 and 1 are subscribers of switch 0.
const SERVER: usize = 2;
const AGENT: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 254);
const SNOOP: &str = "dhcp.mode = 'snoop'";
const RELAY: &str = "dhcp.mode = 'relay'\ndhcp.servers = ['10.0.0.3']\ndhcp.relay = [{ vlan = 1, address = '10.0.0.254/16' }]";
const PAUSE_AGEING: &str = "dhcp.binding = 'pause-ageing'";
const LEASE_ONLY: &str = "dhcp.binding = 'lease-only'";

/// Two subscribers on the first switch, which has these settings, and the server on the last.
fn access(shape: Topology, settings: &[&str]) -> Topology {
    let last = shape.switches.len() - 1;
    let mut topology = network(shape, &[0, 0, last]);
    topology.switches[0].settings = settings.join("\n").parse().unwrap();
    let subscriber = "dhcp_role = 'subscriber'";
    topology.with_port(0, subscriber).with_port(1, subscriber)
}

fn alone(settings: &[&str]) -> Topology {
    access(generate::line(1), settings)
}

fn binding_of(switch: &Switch, address: MacAddress) -> Option<Value> {
    switch.rows(&format!("dhcp {address}")).unwrap().pop()
}

fn seconds_left(switch: &Switch, address: MacAddress) -> u64 {
    binding_of(switch, address).unwrap()["remaining_seconds"]
        .as_u64()
        .unwrap()
}

fn wait_until_unbound(switch: &Switch, address: MacAddress) {
    wait_until("the binding to end", || {
        Ok(binding_of(switch, address).is_none())
    })
    .unwrap();
}

fn wait_for_summary(switch: &Switch, pointer: &str, value: impl Into<Value>) {
    let value = value.into();
    let holds = || Ok(switch.show("dhcp --summary")?.pointer(pointer) == Some(&value));
    wait_until(&format!("{pointer} to be {value}"), holds).unwrap();
}

fn wait_for_message(tap: &mut Tap, kind: Kind, xid: u32) -> Vec<Vec<u8>> {
    let is_it = |frame: &[u8]| message_in(frame).is_some_and(|it| (it.kind, it.xid) == (kind, xid));
    tap.receive_until(is_it).unwrap()
}

/// The server's answer to a scripted client.
fn ack(request: &Fixture, seconds: u32) -> Vec<u8> {
    let [.., high, low] = request.chaddr.0;
    let server = (host_mac(SERVER), host_ip(SERVER));
    (request.reply(Kind::Ack, server, Ipv4Addr::new(10, 7, high, low), seconds)).frame()
}

/// Plays a client on host 0 and its server.
fn lease(wires: &mut Wires, client: u16, seconds: u32) {
    let request = Fixture::request(Kind::Request, station(client), client.into());
    wires.carry(0, &request.frame(), &[SERVER]);
    wires.carry(SERVER, &ack(&request, seconds), &[0]);
}
