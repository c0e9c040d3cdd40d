//! Prometheus metrics over HTTP: `GET /metrics`, one request to a connection.

mod family;

use std::io::{self, Write};
use std::time::Duration;

use prometheus::proto::MetricFamily;
use prometheus::{TEXT_FORMAT, TextEncoder};

use crate::commands::ControlSilent;
use crate::server::{Connection, Limits, Service};
pub(crate) use family::{Families, Sample};

const MAX_HEADERS: usize = 64;

/// A state that has metrics.
pub(crate) trait Measured {
    fn families(&self) -> Vec<MetricFamily>;
}

/// Serves the snapshots that a function takes.
pub(crate) struct Metrics<F>(pub F);

impl<F, T: Measured> Service for Metrics<F>
where
    F: Fn() -> Result<T, ControlSilent> + Send + Sync + 'static,
{
    const NAME: &str = "metrics";
    const LIMITS: Limits = Limits {
        connections: 16,
        request_bytes: 16 << 10,
        request_time: Duration::from_secs(5),
        reply_time: Duration::from_secs(30),
    };

    fn serve(&self, connection: &mut Connection) -> io::Result<()> {
        let Some(bytes) = connection.read_request(|bytes| parse(bytes) != Ok(None))? else {
            let status = "431 Request Header Fields Too Large";
            return respond(connection, status, "send fewer or shorter headers\n", true);
        };
        let Ok(Some((method, path))) = parse(&bytes) else {
            return respond(connection, "400 Bad Request", "use plain HTTP/1.1\n", true);
        };
        let (status, body) = match (method, path) {
            ("GET" | "HEAD", "/metrics") => match self.0() {
                Ok(snapshot) => ("200 OK", encode(&snapshot)?),
                Err(error) => (UNAVAILABLE, format!("{error}\n")),
            },
            ("GET" | "HEAD", _) => ("404 Not Found", "the metrics are at /metrics\n".to_owned()),
            _ => ("405 Method Not Allowed", "use GET\n".to_owned()),
        };
        respond(connection, status, &body, method != "HEAD")
    }

    fn refuse(&self, connection: &mut Connection) -> io::Result<()> {
        respond(
            connection,
            UNAVAILABLE,
            "too many connections; try again\n",
            true,
        )
    }
}

const UNAVAILABLE: &str = "503 Service Unavailable";

pub(crate) fn encode(snapshot: &impl Measured) -> io::Result<String> {
    let families = snapshot.families();
    TextEncoder
        .encode_to_string(&families)
        .map_err(io::Error::other)
}

/// The method and the path without its query, once all headers have come.
fn parse(bytes: &[u8]) -> Result<Option<(&str, &str)>, httparse::Error> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    let is_complete = request.parse(bytes)?.is_complete();
    let path = request.path.and_then(|target| target.split('?').next());
    Ok(request.method.zip(path).filter(|_| is_complete))
}

fn respond(
    connection: &mut Connection,
    status: &str,
    body: &str,
    with_body: bool,
) -> io::Result<()> {
    let response = format!(
        "HTTP/1.1 {status}\r\n\
         Content-Type: {TEXT_FORMAT}; charset=utf-8\r\n\
         Content-Length: {}\r\n\
         Allow: GET, HEAD\r\n\
         Connection: close\r\n\r\n{}",
        body.len(),
        if with_body { body } else { "" },
    );
    connection.write_all(response.as_bytes())
}
