//! M7: counts the control frames on each link, against limits that hosts' rates do not enter.

use std::time::Duration;

use swerve_control::mesh::{Kind, subject_of};

use super::Promise;
use crate::sim::network::Network;

const WINDOW: Duration = Duration::from_millis(250);
/// About one host, one way on one link, in a window. Floods merge for 5 ms, checks for 10 ms.
const PER_HOST: u32 = 100;
/// Floods that one search can cause.
const ATTEMPTS: u32 = 3;

impl Network<'_> {
    /// The switches' channels to a controller are numbered after the links.
    pub fn meter_control_frame(&mut self, link: usize, from: usize, payload: &[u8]) {
        let Some((kind, host)) = subject_of(payload) else {
            return;
        };
        if kind == Kind::Hello || self.now < self.zero {
            return;
        }
        *self.control_frames.entry(kind).or_default() += 1;
        let window = self.now.as_nanos() / WINDOW.as_nanos();
        if std::mem::replace(&mut self.meter.window, window) != window {
            self.meter.counts.clear();
        }
        let Some(host) = host else { return };
        let is_real = host.address().0[0] == 2;
        // A port may spend a quarter of a second's allowance at once, and as much again in the window.
        let rate = self.sites[0].config.mesh.repair_rate;
        let most = if is_real {
            // Each host that has the address answers for it.
            PER_HOST * (1 + self.conditions.shared_addresses.len() as u32)
        } else {
            self.conditions.scans.len() as u32 * ATTEMPTS * (rate + 2)
        };
        let count = self
            .meter
            .counts
            .entry((link, from, is_real.then_some(host)))
            .or_default();
        *count += 1;
        if *count == most + 1 {
            let about = if is_real {
                host.to_string()
            } else {
                "unknown hosts".to_owned()
            };
            let link = match link.checked_sub(self.cables.len()) {
                Some(switch) => format!("the channel of {}", self.topology.switches[switch].name),
                None => self.topology.link_name(link),
            };
            self.breach(
                Promise::M7,
                self.now,
                format!("over {most} control frames about {about} on {link} in {WINDOW:?}"),
            );
        }
    }
}
