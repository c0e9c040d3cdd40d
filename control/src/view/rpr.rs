//! Packet rings with their clients, and the echo command.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use swerve_dataplane::feature::rpr::Ringlet;

use super::View;
use crate::SwitchStatus;
use crate::management::Answer;
use crate::rpr::clients::RingReport;
use crate::rpr::{EchoReply, Rings};

const ECHO_PATIENCE: Duration = Duration::from_secs(2);
const ECHO_POLL: Duration = Duration::from_millis(2);

impl View {
    pub(super) fn show_rpr(&self, answer: Answer, status: SwitchStatus) -> io::Result<()> {
        let (now, ageing) = (self.clock.now(), self.bridge.settings().ageing);
        let rings = self.bridge.features.rpr.rings().iter().map(Arc::as_ref);
        answer.list(
            status
                .rpr
                .into_iter()
                .zip(rings)
                .map(|(status, ring)| RingReport::new(status, ring, now, ageing)),
        )
    }

    pub(super) fn rpr_echo(
        &self,
        station: String,
        ringlet: Option<Ringlet>,
    ) -> Result<EchoReply, Box<dyn std::error::Error>> {
        let ticket = self.on_control(move |switch, now| {
            switch
                .protocol_mut::<Rings>()
                .start_echo(now, &station, ringlet)
        })??;
        let start = Instant::now();
        loop {
            let is_last = start.elapsed() > ECHO_PATIENCE;
            match self.on_control(move |switch, _| switch.protocol::<Rings>().echo_reply(ticket))? {
                Some(reply) => return Ok(reply),
                None if is_last => break,
                None => std::thread::sleep(ECHO_POLL),
            }
        }
        Err(format!("no reply within {ECHO_PATIENCE:?}; `show rpr` tells which spans work").into())
    }
}
