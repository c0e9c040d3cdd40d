//! The echo command: a request to one station, whose reply comes back over the same spans.

use swerve_dataplane::feature::rpr::{Header, Ringlet};
use swerve_dataplane::{MacAddress, Time};

use super::Rings;
use super::echo_log::{Echo, EchoReply};
use super::station::Station;
use super::wire::Message;

/// Older requests are forgotten.
const MAX_ECHOES: usize = 64;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum EchoError {
    #[error("this switch is on no packet ring; add an [[rpr]] section")]
    NoRing,
    #[error("no other station is called {0:?}; give a name or an address that `show rpr` lists")]
    Unknown(String),
    #[error("several stations are called {0:?}; give an address that `show rpr` lists")]
    Ambiguous(String),
}

/// Which request to ask after.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ticket {
    ring: usize,
    number: u32,
}

impl Rings {
    /// Sends a request to the station with this name or address: by `ringlet`, or as data goes.
    pub fn start_echo(
        &mut self,
        now: Time,
        name: &str,
        ringlet: Option<Ringlet>,
    ) -> Result<Ticket, EchoError> {
        let rings = self.0.iter().enumerate();
        let found: Vec<_> = rings
            .flat_map(|(ring, station)| station.called(name).map(move |way| (ring, way)))
            .collect();
        match found[..] {
            [] if self.0.is_empty() => Err(EchoError::NoRing),
            [] => Err(EchoError::Unknown(name.to_owned())),
            [(ring, (target, usual)), ..] if found.iter().all(|(_, (it, _))| *it == target) => {
                let number = self.0[ring].request_echo(now, target, ringlet.unwrap_or(usual));
                Ok(Ticket { ring, number })
            }
            _ => Err(EchoError::Ambiguous(name.to_owned())),
        }
    }

    pub fn echo_reply(&self, ticket: Ticket) -> Option<EchoReply> {
        let mut echoes = self.0[ticket.ring].echoes.0.iter();
        echoes.find(|echo| echo.number == ticket.number)?.reply
    }
}

impl Station {
    fn called(&self, name: &str) -> impl Iterator<Item = (MacAddress, Ringlet)> {
        let address = name.parse().ok();
        let all = Ringlet::BOTH.into_iter().flat_map(|ringlet| {
            let served = self.layout.served[ringlet as usize].iter();
            served.map(move |station| (*station, ringlet))
        });
        all.filter(move |(station, _)| {
            address == Some(*station)
                || self
                    .topology
                    .get(*station)
                    .is_some_and(|it| it.name == name)
        })
    }

    fn request_echo(&mut self, now: Time, station: MacAddress, ringlet: Ringlet) -> u32 {
        let echoes = &mut self.echoes.0;
        let number = echoes
            .back()
            .map_or(self.own.session, |last| last.number.wrapping_add(1));
        if echoes.len() == MAX_ECHOES {
            echoes.pop_front();
        }
        echoes.push_back(Echo {
            number,
            station,
            sent: now,
            reply: None,
        });
        self.send(station, ringlet, u8::MAX, &Message::EchoRequest { number });
        number
    }

    pub(super) fn answer_echo(&mut self, request: &Header, number: u32) {
        let (back, reply) = (request.ringlet.other(), Message::EchoReply { number });
        self.send(request.source, back, hops_of(request), &reply);
    }

    pub(super) fn note_echo_reply(&mut self, now: Time, reply: &Header, number: u32) {
        let mut echoes = self.echoes.0.iter_mut();
        if let Some(echo) = echoes.find(|it| it.number == number && it.station == reply.source) {
            echo.reply.get_or_insert(EchoReply {
                station: reply.source,
                ringlet: reply.ringlet.other(),
                hops: hops_of(reply),
                round_trip_seconds: (now - echo.sent).as_secs_f64(),
            });
        }
    }
}

fn hops_of(header: &Header) -> u8 {
    header.ttl_base.saturating_sub(header.ttl).saturating_add(1)
}
