//! A packet ring with its clients, as `show rpr` gives it.

use std::time::Duration;

use serde::{Serialize, Serializer};
use swerve_dataplane::feature::rpr::Ring;
use swerve_dataplane::{MacAddress, Time, Vlan};

use super::RingStatus;

#[derive(Serialize)]
pub(crate) struct RingReport<'a> {
    #[serde(flatten)]
    status: RingStatus,
    clients: Clients<'a>,
}

impl<'a> RingReport<'a> {
    pub fn new(status: RingStatus, ring: &'a Ring, now: Time, ageing: Duration) -> Self {
        let clients = Clients { ring, now, ageing };
        Self { status, clients }
    }
}

/// Read from the table as they are written out.
struct Clients<'a> {
    ring: &'a Ring,
    now: Time,
    ageing: Duration,
}

#[derive(Serialize)]
struct ClientReport {
    mac: MacAddress,
    vlan: Vlan,
    station: MacAddress,
    age_seconds: f64,
    fnt_count: u8,
    fnt_timer_seconds: Option<f64>,
}

impl Serialize for Clients<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let clients = self.ring.clients(self.now, self.ageing);
        out.collect_seq(clients.map(|client| ClientReport {
            mac: client.host.address(),
            vlan: client.host.vlan(),
            station: client.station,
            age_seconds: client.age.as_secs_f64(),
            fnt_count: client.fnt_count,
            fnt_timer_seconds: client.fnt_timer.map(|left| left.as_secs_f64()),
        }))
    }
}
