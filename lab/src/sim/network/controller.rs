//! The repair controller, and the frames on its channel to each switch.

use std::collections::VecDeque;
use std::time::Duration;

use swerve_control::controller::Logic;

#[derive(Default)]
pub struct Channel {
    pub is_open: bool,
    /// Towards the controller, and towards the switch: each frame, and when it arrives.
    pub flying: [VecDeque<(Duration, Vec<u8>)>; 2],
}

#[derive(Default)]
pub struct Controller {
    pub logic: Logic,
    pub channels: Vec<Channel>,
}

impl Controller {
    pub fn new(switches: usize) -> Self {
        let channels = (0..switches).map(|_| Channel::default()).collect();
        Self {
            channels,
            ..Self::default()
        }
    }
}
