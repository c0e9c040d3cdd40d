//! One TCP stream between two Linux hosts on veths, at default offloads, through Swerve's
//! `interface` ports or the Linux bridge. The namespaces have no names, so they end with the sample.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use swerve_lab::netns::{Host, Namespace};
use toml::toml;

use crate::error::{Attempt, Error, Result};
use crate::plan::Plan;
use crate::process::{Process, Scratch};
use crate::sample::{Metric, Sample};
use crate::switches::swerve;
use crate::{interrupt, machine, veths};

const PORTS: [&str; 2] = ["p0", "p1"];
/// The sender's and the receiver's, in the range reserved for benchmarks.
const ADDRESSES: [Ipv4Addr; 2] = [Ipv4Addr::new(198, 18, 0, 1), Ipv4Addr::new(198, 18, 0, 2)];
const MTU: u16 = 1500;
/// The stream repeats after so many bytes: a prime, so that no segment can pass for another.
const PERIOD: usize = 131_071;
/// How many bytes at the end of each read are compared with what was sent. To compare all would
/// slow the hosts, and so flatter the slower switch.
const CHECKED: usize = 64;
/// How long a socket call may block, and so delay an interrupt.
const GLANCE: Duration = Duration::from_millis(100);
/// How long the stream may stand still.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Clone, Copy)]
pub enum Bridge {
    Swerve,
    Linux,
}

pub fn check() -> Result<()> {
    veths::check("the TCP case")
}

/// Nothing is pinned: the Linux bridge works on the hosts' cores, so all must be free to share them.
pub fn goodput(plan: &Plan, bridge: Bridge) -> Result<Sample> {
    machine::unpinned(&plan.cores, || {
        let (scratch, middle) = (Scratch::new(&plan.cores.allowed)?, Namespace::quiet()?);
        let hosts = [host(&middle, 0)?, host(&middle, 1)?];
        let mut switch = match bridge {
            Bridge::Swerve => Some(start_swerve(plan, &scratch, &middle)?),
            Bridge::Linux => start_bridge(&middle).map(|()| None)?,
        };
        let rate = connect(&hosts).and_then(|ends| transfer(ends, plan.warm_up(), plan.span));
        switch.as_mut().map_or(Ok(()), Process::check_alive)?;
        Ok(vec![(Metric::Goodput, rate? * 8.0 / 1e9)])
    })
}

fn host(middle: &Namespace, number: usize) -> Result<Namespace> {
    let (host, address, interface) = (Namespace::quiet()?, ADDRESSES[number], Host::INTERFACE);
    middle.connect(PORTS[number], &host, interface, MTU)?;
    host.run(&format!("ip address add {address}/24 dev {interface}"))?;
    Ok(host)
}

/// With default settings, so its worker sleeps when it has nothing to do.
fn start_swerve(plan: &Plan, scratch: &Scratch, middle: &Namespace) -> Result<Process> {
    let ports = swerve::interface_ports(&PORTS.map(String::from));
    let hugepages = swerve::hugepages(plan);
    let settings = toml! {
        port = ports
        dpdk.hugepages = hugepages
    };
    let file = swerve::write_config(scratch, settings)?;
    let mut command = scratch.command_in(middle, &plan.program);
    let mut switch = scratch.spawn("swerve", command.args(["run", "--config"]).arg(file))?;
    switch.wait_until("answer", || {
        scratch.run("show", &mut swerve::show(plan, scratch, &["ports"]))
    })?;
    Ok(switch)
}

fn start_bridge(middle: &Namespace) -> Result<()> {
    middle.run("ip link add name bridge up type bridge")?;
    for port in PORTS {
        middle.run(&format!("ip link set dev {port} master bridge"))?;
    }
    // Where br_netfilter is loaded, it would slow every bridged packet.
    let unfilter = || match std::fs::write("/proc/sys/net/bridge/bridge-nf-call-iptables", "0") {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    };
    Ok(middle.enter(unfilter)?)
}

/// The sender's end and the receiver's, as soon as the switch forwards.
fn connect([sender, receiver]: &[Namespace; 2]) -> Result<[TcpStream; 2]> {
    let (listener, address) = receiver.enter(|| {
        let listener = TcpListener::bind((ADDRESSES[1], 0))?;
        listener.set_nonblocking(true)?;
        listener.local_addr().map(|address| (listener, address))
    })?;
    let silence = || Error::Delivery("the hosts cannot connect".into());
    let dial = || Ok(TcpStream::connect_timeout(&address, GLANCE).ok());
    let near = interrupt::poll(PATIENCE, || Ok(sender.enter(dial)?))?.ok_or_else(silence)?;
    // An attempt that was given up may have got through all the same.
    let is_ours = |(_, peer): &(_, _)| near.local_addr().is_ok_and(|own| own == *peer);
    let far = interrupt::poll(PATIENCE, || Ok(listener.accept().ok().filter(is_ours)))?;
    let (far, _) = far.ok_or_else(silence)?;
    Ok([near, far])
}

/// Bytes a second, over `span` after `warm_up`. Fails unless as many arrive as were sent.
fn transfer([near, far]: [TcpStream; 2], warm_up: Duration, span: Duration) -> Result<f64> {
    (near.set_write_timeout(Some(GLANCE)))
        .and(far.set_read_timeout(Some(GLANCE)))
        .attempting("set up the stream")?;
    let (pattern, stop) = (pattern(), AtomicBool::new(false));
    let mut receiver = Receiver::new(far, &pattern);
    std::thread::scope(|scope| {
        let sender = scope.spawn(|| send(&near, &pattern, &stop));
        let rate = receiver
            .read_for(warm_up)
            .and_then(|_| receiver.read_for(span));
        stop.store(true, Relaxed);
        let sent = (sender.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        let (sent, rate) = (sent.attempting("send the stream")?, rate?);
        receiver.finish(sent).map(|()| rate)
    })
}

/// Two periods, so that one can be taken from any place in the first.
fn pattern() -> Vec<u8> {
    let mut period = vec![0; PERIOD];
    fastrand::Rng::with_seed(1).fill(&mut period);
    period.repeat(2)
}

fn is_pause(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Sends until told to `stop`, and says how many bytes.
fn send(mut stream: &TcpStream, pattern: &[u8], stop: &AtomicBool) -> io::Result<usize> {
    let mut sent = 0;
    while !stop.load(Relaxed) {
        match stream.write(&pattern[sent % PERIOD..][..PERIOD]) {
            Err(error) if is_pause(&error) => {}
            outcome => sent += outcome?,
        }
    }
    stream.shutdown(Shutdown::Write).map(|()| sent)
}

struct Receiver<'a, S> {
    stream: S,
    pattern: &'a [u8],
    buffer: Vec<u8>,
    received: usize,
}

impl<'a, S: Read> Receiver<'a, S> {
    fn new(stream: S, pattern: &'a [u8]) -> Self {
        Self {
            stream,
            pattern,
            buffer: vec![0; PERIOD],
            received: 0,
        }
    }

    /// Gives bytes a second.
    fn read_for(&mut self, span: Duration) -> Result<f64> {
        let (start, before) = (Instant::now(), self.received);
        while self.read()? > 0 && start.elapsed() < span {}
        Ok((self.received - before) as f64 / start.elapsed().as_secs_f64())
    }

    /// Reads to the end, which must come after `sent` bytes.
    fn finish(&mut self, sent: usize) -> Result<()> {
        while self.read()? > 0 {}
        match self.received {
            received if received == sent => Ok(()),
            received => Err(Error::Delivery(format!(
                "{received} of {sent} bytes arrived"
            ))),
        }
    }

    /// Waits for bytes, and says how many came: none at the end of the stream.
    fn read(&mut self) -> Result<usize> {
        let start = Instant::now();
        let count = loop {
            interrupt::check()?;
            match self.stream.read(&mut self.buffer) {
                Err(error) if is_pause(&error) && start.elapsed() < PATIENCE => {}
                Err(error) if is_pause(&error) => {
                    return Err(Error::Delivery("the stream stopped".into()));
                }
                outcome => break outcome.attempting("receive the stream")?,
            }
        };
        let checked = count.saturating_sub(CHECKED)..count;
        if self.buffer[checked.clone()] != self.pattern[self.received % PERIOD..][checked] {
            return Err(Error::Delivery("the stream was changed".into()));
        }
        self.received += count;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(arrived: &[u8], sent: usize) -> Result<(), String> {
        let outcome = Receiver::new(arrived, &pattern()).finish(sent);
        outcome.map_err(|error| error.to_string())
    }

    #[test]
    fn a_stream_that_is_short_or_out_of_step_fails_the_run() {
        let whole = &pattern().repeat(2)[..400_000];
        assert_eq!(verdict(whole, whole.len()), Ok(()));
        let short = verdict(&whole[..399_999], whole.len());
        assert!(short.unwrap_err().contains("399999 of 400000 bytes"));
        let repeated = [&whole[..200_000], &whole[198_552..398_552]].concat();
        assert!(
            verdict(&repeated, whole.len())
                .unwrap_err()
                .contains("changed")
        );
    }
}
