//! Watches all sockets for input. Under load it looks only once in each commit interval, and works on all the frames
//! that it finds together.
//!
//! An edit would wait for that commit anyway. A frame that is worked on alone costs several times as much as one among
//! others: a thread must be woken for it, and finds the processor's caches cold. The runtime would wake a thread for
//! each frame, so sockets have a poller of their own.

use std::{
    collections::{HashMap, VecDeque},
    io,
    os::fd::{AsFd, AsRawFd, RawFd},
    sync::Arc,
    time::Duration,
};

use mio::{Interest, Registry, Token, net::TcpStream, unix::SourceFd};
use parking_lot::Mutex;
use tiergate_store::{Gathering, Store};
use tokio::{
    io::unix::AsyncFd,
    task::{coop::has_budget_remaining, yield_now},
    time::{Instant, sleep_until},
};

use super::{
    crowd::Crowds,
    poller::Poller,
    task::{Pace, SocketTask},
    tick_length::TickLength,
};

pub(super) const INPUT_AND_OUTPUT: Interest = Interest::READABLE.add(Interest::WRITABLE);
/// More typists in one tick than this are shared among several tasks, and so among several threads.
const TYPISTS_FOR_A_TASK: usize = 64;

/// The sockets that are watched.
pub struct Tick {
    registry: Registry,
    sockets: Mutex<HashMap<Token, Socket>>,
}

/// It is forgotten before its stream is closed.
struct Socket {
    stream: RawFd,
    task: Arc<SocketTask>,
}

impl Tick {
    pub fn start(store: &Arc<Store>, interval: Duration) -> io::Result<Arc<Self>> {
        let poller = Poller::new()?;
        let tick = Arc::new(Self { registry: poller.registry().try_clone()?, sockets: Mutex::default() });
        let clock = Clock {
            tick: Arc::clone(&tick),
            poller,
            crowds: Crowds::default(),
            store: Arc::clone(store),
            interval,
            tick_length: TickLength::new(interval, Instant::now(), store.log().jobs_queued()),
            due: Arc::default(),
        };
        tokio::spawn(clock.run());
        Ok(tick)
    }

    /// From now on, `task` is polled when the stream has input, or takes bytes again.
    pub(super) fn watch(&self, id: u64, stream: &mut TcpStream, task: &Arc<SocketTask>) -> io::Result<()> {
        let mut sockets = self.sockets.lock();
        self.registry.register(stream, Token(id as usize), INPUT_AND_OUTPUT)?;
        sockets.insert(Token(id as usize), Socket { stream: stream.as_raw_fd(), task: Arc::clone(task) });
        Ok(())
    }

    pub(super) fn forget(&self, id: u64) {
        self.sockets.lock().remove(&Token(id as usize));
    }

    /// `None` once the socket has ended.
    pub(super) fn task(&self, token: Token) -> Option<Arc<SocketTask>> {
        self.sockets.lock().get(&token).map(|socket| Arc::clone(&socket.task))
    }

    /// Changes which of a socket's events are watched for.
    pub(super) fn watch_for(&self, token: Token, interest: Interest) -> io::Result<()> {
        self.with_stream(token, |stream| self.registry.reregister(stream, token, interest))
    }

    /// It does nothing once the socket has ended, since its descriptor may then be another's.
    pub(super) fn with_stream(
        &self,
        token: Token,
        change: impl FnOnce(&mut SourceFd<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.sockets.lock().get(&token).map_or(Ok(()), |socket| change(&mut SourceFd(&socket.stream)))
    }
}

/// The typists whose input has not been worked on yet.
type Due = Arc<Mutex<VecDeque<Arc<SocketTask>>>>;

struct Clock {
    tick: Arc<Tick>,
    poller: Poller,
    crowds: Crowds,
    store: Arc<Store>,
    interval: Duration,
    tick_length: TickLength,
    due: Due,
}

impl Clock {
    async fn run(mut self) {
        loop {
            // Ticks need nothing that can run out, so they go on where this fails.
            if let Err(error) = self.pass_input_on_at_once().await {
                tracing::warn!(%error, "cannot wait for input from sockets");
            }
            self.tick_while_busy().await;
        }
    }

    /// Returns when two typists have had input within one interval.
    async fn pass_input_on_at_once(&mut self) -> io::Result<()> {
        let poller = self.poller.registry().as_fd().try_clone_to_owned()?;
        #[allow(deprecated, reason = "its successor is unsafe, and it is sound for a descriptor that it owns")]
        let poller = AsyncFd::with_interest(poller, tokio::io::Interest::READABLE)?;
        let mut last: Option<(Arc<SocketTask>, Instant)> = None;
        let mut is_busy = false;
        while !is_busy {
            poller.readable().await?.clear_ready();
            let now = Instant::now();
            for typist in self.typists_with_input() {
                typist.wake();
                is_busy |= last.is_some_and(|(other, at)| !Arc::ptr_eq(&other, &typist) && now < at + self.interval);
                last = Some((typist, now));
            }
        }
        Ok(())
    }

    /// Returns when a tick finds fewer than two typists, unless the gateway is saturated.
    async fn tick_while_busy(&mut self) {
        let mut next = Instant::now();
        loop {
            let now = Instant::now();
            next = now.max(next + self.tick_length.at(now, self.store.log().jobs_queued()));
            sleep_until(next).await;
            // A socket with slow work holds up the others for one interval at most.
            self.store.log().end_gathering();

            let typists = self.typists_with_input();
            let mut due = self.due.lock();
            due.extend(typists);
            if due.len() < 2 && !self.tick_length.is_saturated() {
                return due.drain(..).for_each(|typist| typist.wake());
            }
            let gathering = Arc::new(self.store.log().gather());
            for _ in 0..due.len().div_ceil(TYPISTS_FOR_A_TASK) {
                tokio::spawn(work_on(Arc::clone(&self.due), Arc::clone(&gathering)));
            }
        }
    }

    /// It wakes the tasks of all other sockets that have an event.
    fn typists_with_input(&mut self) -> Vec<Arc<SocketTask>> {
        let mut typists = Vec::new();
        self.poller.for_each_event(|event| {
            let Some(task) = self.tick.task(event.token()) else { return };
            let pace = if event.is_readable() { task.pace() } else { Pace::OwnTask };
            if let Pace::Rounds(rounds) = &pace
                && self.crowds.add(&self.tick, rounds, event.token())
            {
                return;
            }
            task.note(event);
            match pace {
                Pace::OwnTask => task.wake(),
                Pace::Rounds(_) | Pace::Ticks => typists.push(task),
            }
        });
        typists
    }
}

/// A tick's commit starts when the last holder of its gathering ends.
async fn work_on(due: Due, _gathering: Arc<Gathering>) {
    let next = || due.lock().pop_front();
    while let Some(typist) = next() {
        typist.poll_here();
        if !has_budget_remaining() {
            yield_now().await;
        }
    }
}
