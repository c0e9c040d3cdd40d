//! The control protocol, on sockets in a directory of the test's own.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use dpdk_ffi::{Gate, Link};
use rustix::net::{SendFlags, SocketAddrUnix, connect, send};
use tempfile::{TempDir, tempdir};

use super::super::accept::{HELLO, UNEXPECTED};
use super::super::channel::{self, Channel, End};
use super::super::message::{Init, Message, VERSION, text_field};
use super::super::thread::Waker;
use super::super::{Memif, PlannedMemif};
use crate::device::{PortError, PortKind, PortSpec};

const PATIENCE: Duration = Duration::from_secs(60);

fn open(place: &TempDir, options: &str, queues: u16) -> Result<Memif, PortError> {
    let socket = place.path().join("s").display().to_string();
    let arguments = format!("net_memif,socket-abstract=no,socket={socket},rsize=2,{options}");
    let spec = PortSpec {
        name: "p".to_owned(),
        kind: PortKind::Vdev(arguments.clone()),
        mtu: None,
        queues: Some(queues),
    };
    Ok(PlannedMemif::new(&spec, &arguments, 2)?.unwrap().open()?.1)
}

#[track_caller]
fn wait_for(memif: &Memif, is_up: bool) {
    let began = Instant::now();
    while (memif.probe() != Link::Down) != is_up {
        assert!(began.elapsed() < PATIENCE);
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn answer(channel: &Channel) -> Result<Message, End> {
    let until = Instant::now() + PATIENCE;
    Waker::new()
        .unwrap()
        .sleep([channel.0.as_fd()], Some(until));
    Ok(channel.receive()?.expect("an answer").0)
}

fn call(place: &TempDir) -> Channel {
    let channel = Channel(channel::socket().unwrap());
    connect(
        &channel.0,
        &SocketAddrUnix::new(place.path().join("s")).unwrap(),
    )
    .unwrap();
    assert_eq!(answer(&channel), Ok(HELLO));
    channel
}

fn init(id: u32, secret: &str) -> Message {
    let (version, mode, secret) = (VERSION, 0, text_field(secret));
    Message::Init(Init {
        version,
        id,
        mode,
        secret,
    })
}

#[test]
fn ports_share_a_socket_and_either_end_may_come_and_go() {
    let place = tempdir().unwrap();
    let early = open(&place, "id=1,secret=word", 3).unwrap();
    let first = open(&place, "role=server,id=1,secret=word", 1).unwrap();
    let second = open(&place, "role=server,id=2", 4).unwrap();
    let again = open(&place, "role=server,id=2", 1);
    assert!(matches!(again, Err(PortError::MemifId { id: 2, .. })));
    for _ in 0..2 {
        let client = open(&place, "id=2", 1).unwrap();
        wait_for(&client, true);
        wait_for(&second, true);
        drop(client);
        wait_for(&second, false);
    }
    wait_for(&early, true);
    wait_for(&first, true);
    let rings = first.port.burst(&mut Gate::default(), |it| {
        (it.inbound.len(), it.outbound.len())
    });
    assert_eq!(rings, Some((3, 1)));
    drop(first);
    wait_for(&early, false);
    assert!(place.path().join("s").exists());
    drop(second);
    assert!(!place.path().join("s").exists());
    let _first = open(&place, "role=server,id=1", 1).unwrap();
    wait_for(&early, true);
}

#[test]
fn a_client_is_told_why_it_is_refused() {
    let place = tempdir().unwrap();
    let _server = open(&place, "role=server,secret=word", 1).unwrap();
    let refusal = |messages: &[Message]| {
        let channel = call(&place);
        let outcome = messages.iter().try_for_each(|message| {
            channel.send(message, None)?;
            answer(&channel).map(drop)
        });
        outcome.unwrap_err().to_string()
    };
    let region = Message::AddRegion { index: 0, size: 1 };
    let cases: [(&[Message], &str); 7] = [
        (&[init(1, "word")], "no port has"),
        (&[init(0, "")], "secret"),
        (&[init(0, "wor")], "secret"),
        (&[init(0, "words")], "secret"),
        (&[Message::Connect], UNEXPECTED),
        (&[init(0, "word"), region], "without its file"),
        (
            &[init(0, "word"), Message::Connect, Message::Ack],
            UNEXPECTED,
        ),
    ];
    for (messages, reason) in cases {
        let refusal = refusal(messages);
        assert!(refusal.contains(reason), "{refusal}");
    }
    let holder = call(&place);
    holder.send(&init(0, "word"), None).unwrap();
    assert_eq!(answer(&holder), Ok(Message::Ack));
    assert!(refusal(&[init(0, "word")]).contains("a client already"));
    send(&holder.0, &[3; 129], SendFlags::empty()).unwrap();
    assert!(matches!(answer(&holder), Err(End::Told(_))));
}

#[test]
fn silent_callers_are_limited_and_keep_no_client_out() {
    let place = tempdir().unwrap();
    let server = open(&place, "role=server", 1).unwrap();
    let silent = Vec::from_iter((0..257).map(|_| call(&place)));
    assert!(matches!(answer(&silent[0]), Err(End::Told(_))));
    let _client = open(&place, "", 1).unwrap();
    wait_for(&server, true);
}

#[test]
fn what_cannot_be_opened_says_why() {
    let place = tempdir().unwrap();
    let error = |options, queues| open(&place, options, queues).err().unwrap();
    assert!(matches!(error("", 256), PortError::Queues { most: 255 }));
    assert!(matches!(
        error("rsize=14,bsize=65535", 2),
        PortError::MemifSize
    ));
    std::fs::write(place.path().join("s"), "text").unwrap();
    assert!(matches!(
        error("role=server", 1),
        PortError::MemifSocket { .. }
    ));
    assert!(place.path().join("s").exists());
}
