//! The bindings file without its thread or a clock.

use std::path::Path;

use swerve_dataplane::Time;

use crate::dhcp::store::fuzzing;
pub use crate::dhcp::store::fuzzing::{HEADING, records};
use crate::switch::Switch;

/// Restores the bindings in `directory`, and writes their file anew, as a start does.
pub fn start(directory: &Path, switch: &mut Switch, now: Time) {
    fuzzing::start(directory, switch.protocol_mut(), now);
}
