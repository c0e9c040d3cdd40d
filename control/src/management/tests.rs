use std::io::{self, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::*;
use crate::server::Server;

/// A server whose table has no end.
fn serve() -> (Server, PathBuf, TempDir) {
    let directory = tempfile::tempdir().unwrap();
    let socket = directory.path().join("s.sock");
    let service = Management(|request, answer: Answer| match request {
        Request::ShowMac(HostFilter { address: None, .. }) => answer.list(0u64..),
        Request::ShowMac(filter) => answer.list(filter.address),
        Request::ShowSwitch => answer.one("line\nbreak"),
        _ => answer.error("no"),
    });
    let server = Server::start(UnixListener::bind(&socket).unwrap().into(), service);
    (server.unwrap(), socket, directory)
}

fn exchange(socket: &Path, request: &[u8]) -> String {
    let mut stream = UnixStream::connect(socket).unwrap();
    stream.write_all(request).unwrap();
    io::read_to_string(stream).unwrap()
}

#[test]
fn version_1_on_the_wire() {
    let (_server, socket, _directory) = serve();
    assert_eq!(
        exchange(&socket, b"{\"version\":1,\"command\":\"show-mac\",\"address\":\"0200.0000.0701\",\"later\":0}\n"),
        "{\"version\":1,\"reply\":\"list\"}\n\"02:00:00:00:07:01\"\n\n"
    );
    assert_eq!(
        exchange(&socket, b"{\"version\":1,\"command\":\"show-switch\"}\n"),
        "{\"version\":1,\"reply\":\"one\"}\n\"line\\nbreak\"\n\n"
    );
    assert_eq!(
        exchange(&socket, b"{\"version\":1,\"command\":\"show-ports\"}\n"),
        "{\"version\":1,\"reply\":\"error\",\"message\":\"no\"}\n\n"
    );
}

#[test]
fn a_bad_request_is_told_why() {
    let (_server, socket, _directory) = serve();
    for (request, expected) in [
        (&b"show ports\xff\n"[..], "not a request"),
        (b"{\"version\":2,\"command\":\"fly\"}\n", "has version 2"),
        (
            b"{\"version\":1,\"command\":\"fly\"}\n",
            "does not understand",
        ),
        (&[b' '; 64 << 10], "too long"),
    ] {
        let reply = exchange(&socket, request);
        assert!(reply.contains(expected), "{reply}");
    }
}

#[test]
fn an_item_past_the_limit_is_refused_with_the_limit() {
    let directory = tempfile::tempdir().unwrap();
    let socket = directory.path().join("s.sock");
    let listener = UnixListener::bind(&socket).unwrap();
    let server = std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let endless = b"{\"version\":1,\"reply\":\"one\"}\n".chain(io::repeat(b'0'));
        io::copy(&mut io::BufReader::new(endless), &mut stream).unwrap_err();
    });
    let item = ask(&socket, &Request::ShowSwitch).unwrap().next();
    let refusal = item.unwrap().unwrap_err().to_string();
    assert!(refusal.contains("limit of 64 MiB"), "{refusal}");
    server.join().unwrap();
}

#[test]
fn stalled_readers_hold_up_neither_others_nor_the_end() {
    let (server, socket, _directory) = serve();
    let endless = || ask(&socket, &Request::ShowMac(HostFilter::default()));
    let mut stalled: Vec<Reply> = (0..32).map(|_| endless().unwrap()).collect();
    let refusal = endless().err().unwrap().to_string();
    assert!(refusal.contains("limit of 32 clients"), "{refusal}");
    let mut last = stalled.pop().unwrap();
    assert_eq!(last.nth(100_000).unwrap().unwrap(), "100000");

    drop(server);
    assert!(matches!(last.last(), Some(Err(ClientError::CutShort))));
    assert!(matches!(endless(), Err(ClientError::NotRunning(_))));
}

#[test]
fn a_client_that_says_nothing_is_dropped() {
    let (_server, socket, _directory) = serve();
    assert_eq!(exchange(&socket, b"{"), "");
}
