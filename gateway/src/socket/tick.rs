//! Under load, the sockets that send updates are read together, once in each commit interval.
//!
//! An edit would wait for that commit anyway. A frame that is worked on alone costs several times as much as one
//! among others, because it finds the processor's caches cold.

use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, Wake, Waker},
    time::Duration,
};

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use tiergate_store::{Gathering, Store};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    runtime::Handle,
    time::{Instant, sleep_until},
};

use super::transport::Transport;

#[derive(Default)]
struct State {
    is_running: bool,
    /// The sockets that have input, and wait for the next tick.
    waiting: Vec<Arc<TickWaker>>,
    /// While it does not run: which socket last had input, and when.
    last_input: Option<(u64, Instant)>,
}

/// The clock of all sockets. It starts when two have input within one interval, and stops when fewer have.
pub struct Tick {
    interval: Duration,
    store: Arc<Store>,
    runtime: Handle,
    state: Mutex<State>,
}

impl Tick {
    pub fn new(store: &Arc<Store>, interval: Duration) -> Self {
        Self { interval, store: Arc::clone(store), runtime: Handle::current(), state: Mutex::default() }
    }

    fn has_input(self: &Arc<Self>, socket: Arc<TickWaker>) {
        let mut state = self.state.lock();
        if state.is_running {
            return state.waiting.push(socket);
        }
        let now = Instant::now();
        let earlier = state.last_input.replace((socket.id, now));
        let is_under_load = earlier.is_some_and(|(id, at)| id != socket.id && now < at + self.interval);
        state.is_running = is_under_load;
        drop(state);
        if is_under_load {
            self.runtime.spawn(Arc::clone(self).run(now));
        }
        socket.task.wake();
    }

    async fn run(self: Arc<Self>, mut due: Instant) {
        let log = self.store.log();
        loop {
            due = Instant::now().max(due + self.interval);
            sleep_until(due).await;
            // A socket with slow work holds up the others' commit for one interval at most.
            log.end_gathering();

            let (waiting, goes_on) = {
                let mut state = self.state.lock();
                state.is_running = state.waiting.len() > 1;
                (std::mem::take(&mut state.waiting), state.is_running)
            };
            let gathering = goes_on.then(|| Arc::new(log.gather()));
            for socket in waiting {
                socket.gathering.lock().clone_from(&gathering);
                socket.task.wake();
            }
            if !goes_on {
                return;
            }
        }
    }
}

/// Wakes one socket's task for input, with the next tick.
pub struct TickWaker {
    id: u64,
    tick: Arc<Tick>,
    task: AtomicWaker,
    gathering: Mutex<Option<Arc<Gathering>>>,
}

impl TickWaker {
    pub fn new(tick: &Arc<Tick>, id: u64) -> Arc<Self> {
        Arc::new(Self { id, tick: Arc::clone(tick), task: AtomicWaker::new(), gathering: Mutex::default() })
    }

    /// The task holds this while it works on its input. The tick's commit starts when the last task lets go.
    pub fn take_gathering(&self) -> Option<Arc<Gathering>> {
        self.gathering.lock().take()
    }
}

impl Wake for TickWaker {
    fn wake(self: Arc<Self>) {
        Arc::clone(&self.tick).has_input(self);
    }
}

/// A socket's stream, as the WebSocket library sees it.
pub struct TickedStream {
    pub transport: Transport,
    /// While it is `None`, input wakes the task at once.
    pub waker: Option<Arc<TickWaker>>,
}

impl AsyncRead for TickedStream {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let Some(waker) = &self.waker else { return self.transport.poll_read(context, buffer) };
        waker.task.register(context.waker());
        self.transport.poll_read(&mut Context::from_waker(&Waker::from(Arc::clone(waker))), buffer)
    }
}

impl AsyncWrite for TickedStream {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, frames: &[u8]) -> Poll<io::Result<usize>> {
        self.transport.poll_write(context, frames)
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.transport.poll_drain(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.transport.poll_shutdown(context)
    }
}
