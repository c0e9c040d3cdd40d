//! The management requests that change a switch, or have it run a client's program.

use swerve_control::fuzzing;
use swerve_control::management::{Request, Selection};
use swerve_dataplane::PortId;
use swerve_dataplane::feature::observe::{Filter, TapReader, TapSpec};

use super::Rig;

/// Keeps a capture's buffers small.
const MAX_CAPTURED: u64 = 32;

impl Rig {
    pub(super) fn request(&mut self, line: &[u8]) {
        match fuzzing::read_request(line) {
            Ok(Request::Configure(edit)) => {
                if let Some(new) = fuzzing::edit_config(&self.config, *edit) {
                    let (present, configs) = (self.bridge.settings(), [&self.config, &new]);
                    if fuzzing::reconfigure(&mut self.switch, self.now, &present, configs) {
                        self.config = new;
                    }
                }
            }
            Ok(Request::Erps {
                action,
                port,
                control_vlan,
            }) => {
                let port = port.and_then(|name| self.config.port_named(&name).ok());
                // A refusal is as good an answer as any.
                let _ = (self.switch).command_erps(self.now, action, port, control_vlan);
            }
            Ok(Request::RprEcho { station, .. }) => {
                fuzzing::start_echo(&mut self.switch, self.now, &station);
            }
            Ok(Request::Capture { frames, snap, .. }) => self.watch(frames, snap, false),
            Ok(Request::Trace { frames, .. }) => self.watch(frames, None, true),
            _ => {}
        }
        self.settle();
    }

    fn watch(&mut self, frames: Selection, snap: Option<u16>, is_trace: bool) {
        let Ok(filter) = Filter::new(frames.filter) else {
            return;
        };
        let ports = PortId::all(self.config.ports.len()).collect();
        let spec = TapSpec {
            received: ports,
            sent: ports,
            filter,
            snap: snap.unwrap_or(256),
            count: frames.count.unwrap_or(u64::MAX).min(MAX_CAPTURED),
            is_trace,
            ..TapSpec::default()
        };
        (self.taps).extend(TapReader::open(self.bridge.clone(), spec));
    }
}
