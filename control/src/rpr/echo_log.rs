//! The echo requests that a station has sent, and their replies.

use std::collections::VecDeque;

use serde::Serialize;
use swerve_dataplane::feature::rpr::Ringlet;
use swerve_dataplane::{MacAddress, Time};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct EchoReply {
    pub station: MacAddress,
    pub ringlet: Ringlet,
    pub hops: u8,
    pub round_trip_seconds: f64,
}

pub(super) struct Echo {
    pub number: u32,
    pub station: MacAddress,
    pub sent: Time,
    pub reply: Option<EchoReply>,
}

#[derive(Default)]
pub(super) struct Echoes(pub VecDeque<Echo>);
