//! The two decisions about first arrivals on which freedom from loops rests.

use swerve_dataplane::PortId;

use super::Turn;

pub(super) trait Policy: Sync {
    /// The first copy of a Path Request has come by `port`, and has yet to be judged as an offer.
    fn on_new_request(&self, turn: &mut Turn, port: PortId);

    /// A frame from the host, whose route is lost, has come by `port`.
    fn on_frame_by(&self, turn: &mut Turn, port: PortId);
}

/// Relays a request only once the route is chosen, and takes a route only from an offer.
pub(super) struct ChooseFirst;

impl Policy for ChooseFirst {
    fn on_new_request(&self, _: &mut Turn, _: PortId) {}

    fn on_frame_by(&self, turn: &mut Turn, port: PortId) {
        if turn.is_routeless() {
            turn.check(port, false);
        }
    }
}
