//! Packet rings with their clients, and the echo command.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Serialize, Serializer};
use swerve_dataplane::rpr::{Ring, Ringlet};
use swerve_dataplane::{MacAddress, Time, Vlan};

use super::View;
use crate::SwitchStatus;
use crate::management::Answer;
use crate::rpr::{EchoReply, RingStatus};

const ECHO_PATIENCE: Duration = Duration::from_secs(2);
const ECHO_POLL: Duration = Duration::from_millis(2);

#[derive(Serialize)]
struct RingReport<'a> {
    #[serde(flatten)]
    status: RingStatus,
    clients: Clients<'a>,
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

impl View {
    pub(super) fn show_rpr(&self, answer: Answer, status: SwitchStatus) -> io::Result<()> {
        let (now, ageing) = (self.clock.now(), self.bridge.settings().ageing);
        let rings = self.bridge.rings().iter().map(Arc::as_ref);
        answer.list(
            status
                .rpr
                .into_iter()
                .zip(rings)
                .map(|(status, ring)| RingReport {
                    status,
                    clients: Clients { ring, now, ageing },
                }),
        )
    }

    pub(super) fn rpr_echo(
        &self,
        station: String,
        ringlet: Option<Ringlet>,
    ) -> Result<EchoReply, Box<dyn std::error::Error>> {
        let ticket =
            self.on_control(move |switch, now| switch.rpr.start_echo(now, &station, ringlet))??;
        let start = Instant::now();
        loop {
            let is_last = start.elapsed() > ECHO_PATIENCE;
            match self.on_control(move |switch, _| switch.rpr.echo_reply(ticket))? {
                Some(reply) => return Ok(reply),
                None if is_last => break,
                None => std::thread::sleep(ECHO_POLL),
            }
        }
        Err(format!("no reply within {ECHO_PATIENCE:?}; `show rpr` tells which spans work").into())
    }
}
