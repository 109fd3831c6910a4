//! The work of one socket. Its own task polls it, and so may the [tick](super::tick).

use std::{
    future::poll_fn,
    panic::AssertUnwindSafe,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll, Waker},
};

use futures_util::{FutureExt, future::BoxFuture};
use mio::event::Event;
use parking_lot::Mutex;
use tiergate_rooms::Rounds;

/// How a socket's input is worked on.
#[derive(Clone, Default)]
pub enum Pace {
    /// By itself, because its frames may be slow work.
    #[default]
    OwnTask,
    /// With the other typists of a tick. Its next frame is likely to be a small update.
    Ticks,
    /// With the next round of the crowded room that it types in, or with a tick if that room is quiet.
    Rounds(Rounds),
}

#[derive(Default)]
enum State {
    Waiting(BoxFuture<'static, ()>),
    Polled {
        /// Someone else came to poll it meanwhile.
        again: bool,
    },
    #[default]
    Done,
}

/// One socket's future, and what the network has reported for it.
#[derive(Default)]
pub struct SocketTask {
    state: Mutex<State>,
    /// Whoever polls the future, what it then waits for wakes its own task.
    own_task: OnceLock<Waker>,
    has_input: AtomicBool,
    has_ended: AtomicBool,
    pace: Mutex<Pace>,
}

impl SocketTask {
    /// The result is the future of the socket's own task.
    pub fn run(self: Arc<Self>, work: impl Future<Output = ()> + Send + 'static) -> impl Future<Output = ()> {
        // A panic ends this socket, and not the tick.
        *self.state.lock() = State::Waiting(AssertUnwindSafe(work).catch_unwind().map(drop).boxed());
        poll_fn(move |context| {
            self.own_task.get_or_init(|| context.waker().clone());
            self.poll()
        })
    }

    /// Lets the socket work on the caller's thread, until it has to wait.
    pub fn poll_here(&self) {
        if self.poll().is_ready() {
            self.wake();
        }
    }

    pub fn wake(&self) {
        self.own_task.get().inspect(|waker| waker.wake_by_ref());
    }

    fn poll(&self) -> Poll<()> {
        let Some(waker) = self.own_task.get() else { return Poll::Pending };
        let mut state = self.state.lock();
        let mut work = match std::mem::replace(&mut *state, State::Polled { again: true }) {
            State::Waiting(work) => work,
            State::Polled { .. } => return Poll::Pending,
            State::Done => {
                *state = State::Done;
                return Poll::Ready(());
            }
        };
        *state = State::Polled { again: false };
        drop(state);

        let poll = work.poll_unpin(&mut Context::from_waker(waker));
        let next = if poll.is_ready() { State::Done } else { State::Waiting(work) };
        if matches!(std::mem::replace(&mut *self.state.lock(), next), State::Polled { again: true }) {
            self.wake();
        }
        poll
    }

    pub fn note_input(&self) {
        self.has_input.store(true, Ordering::Release);
    }

    pub fn note(&self, event: &Event) {
        // The end of the input is reported only once, so every later read must try the stream.
        if event.is_read_closed() || event.is_error() {
            self.has_ended.store(true, Ordering::Release);
        }
        if event.is_readable() {
            self.note_input();
        }
    }

    /// Whether a read may find anything. Ask before the read, so that input which comes during it is not missed.
    pub fn take_input(&self) -> bool {
        self.has_input.swap(false, Ordering::AcqRel) || self.has_ended.load(Ordering::Acquire)
    }

    pub fn pace(&self) -> Pace {
        self.pace.lock().clone()
    }

    pub fn set_pace(&self, pace: Pace) {
        *self.pace.lock() = pace;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_poll_that_finds_the_socket_at_work_is_made_up_for() {
        let task = Arc::new(SocketTask::default());
        let (same, mut polls) = (Arc::clone(&task), 0);
        let work = poll_fn(move |_| {
            polls += 1;
            if polls == 2 {
                return Poll::Ready(());
            }
            same.poll_here();
            Poll::Pending
        });
        let done = tokio::spawn(task.run(work));
        for _ in 0..10 {
            tokio::task::yield_now().await;
        }
        assert!(done.is_finished());
    }
}
