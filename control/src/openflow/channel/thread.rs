//! The thread that serves an endpoint's channels, and how other threads reach it.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, JoinHandle};

use rustix::event::{EventfdFlags, eventfd};
use swerve_dataplane::time::Clock;

use super::{Channels, Endpoint};
use crate::commands::{Commands, ControlSilent, command_queue};

struct Waker {
    event: OwnedFd,
    /// Spares a system call for each call after the first.
    is_woken: AtomicBool,
    stopping: AtomicBool,
}

/// Dropping it closes every channel.
pub(crate) struct ChannelThread<E> {
    commands: Commands<(E, Channels)>,
    waker: Arc<Waker>,
    thread: Option<JoinHandle<()>>,
}

impl<E: Endpoint + Send + 'static> ChannelThread<E> {
    pub fn start(endpoint: E, channels: Channels, clock: Clock) -> io::Result<Self> {
        let waker = Arc::new(Waker {
            event: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
            is_woken: AtomicBool::new(false),
            stopping: AtomicBool::new(false),
        });
        let (commands, queue) = command_queue();
        let (mut state, heard) = ((endpoint, channels), waker.clone());
        let serve = move || {
            loop {
                // It fails only if nobody has woken it.
                let _ = rustix::io::read(&heard.event, &mut [0; 8]);
                heard.is_woken.swap(false, SeqCst);
                if heard.stopping.load(SeqCst) {
                    return;
                }
                let deadline = state.0.work(clock.now());
                while queue.serve(&mut state, clock.now()).is_some() {}
                let (endpoint, channels) = &mut state;
                channels.exchange(endpoint, clock, deadline, heard.event.as_fd());
            }
        };
        let thread = thread::Builder::new().name("openflow".to_owned());
        Ok(Self {
            commands,
            waker,
            thread: Some(thread.spawn(serve)?),
        })
    }

    /// Has the thread look at its state between two turns.
    pub fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&E, &Channels) -> T + Send + 'static,
    ) -> Result<T, ControlSilent> {
        let command = |(endpoint, channels): &mut (E, Channels), _| question(endpoint, channels);
        self.commands.send(command, || self.wake())
    }
}

impl<E> ChannelThread<E> {
    /// Has the endpoint work again soon.
    pub fn wake(&self) {
        if !self.waker.is_woken.swap(true, SeqCst) {
            // It fails only if the count is full, and then the thread wakes anyway.
            let _ = rustix::io::write(&self.waker.event, &1u64.to_ne_bytes());
        }
    }
}

impl<E> Drop for ChannelThread<E> {
    fn drop(&mut self) {
        self.waker.stopping.store(true, SeqCst);
        self.wake();
        if let Some(Err(_)) = self.thread.take().map(JoinHandle::join) {
            tracing::error!("the OpenFlow thread had panicked");
        }
    }
}
