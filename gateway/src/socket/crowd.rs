//! The typists of a crowded room. Their input waits for the room's next round, so it need not wake a thread.
//!
//! While input keeps coming, they have a poller of their own, which each round looks at. After a round without any, the
//! [tick](super::tick) watches them again. A poller reports the input that a socket has when it is added, so none is
//! lost in either move.

use std::{
    collections::HashSet,
    io,
    sync::{Arc, Weak},
};

use mio::{Interest, Token};
use parking_lot::Mutex;
use tiergate_rooms::Rounds;
use tokio::task::{coop::has_budget_remaining, yield_now};

use super::{
    poller::Poller,
    task::{Pace, SocketTask},
    tick::{INPUT_AND_OUTPUT, Tick},
};

/// The rooms whose rounds watch their typists.
#[derive(Default)]
pub(super) struct Crowds(Vec<Weak<Crowd>>);

impl Crowds {
    /// Has `rounds` read the socket's input from now on. Returns false if no round is coming, or the system refuses.
    pub fn add(&mut self, tick: &Arc<Tick>, rounds: &Rounds, typist: Token) -> bool {
        let mut known = self.0.iter().filter_map(Weak::upgrade).filter(|crowd| crowd.rounds == *rounds);
        known.any(|crowd| crowd.add(typist).is_ok()) || self.start(tick, rounds, typist)
    }

    fn start(&mut self, tick: &Arc<Tick>, rounds: &Rounds, typist: Token) -> bool {
        let Some(Ok(poller)) = rounds.is_coming().then(Poller::new) else { return false };
        let typists = Mutex::new(Some(Typists { poller, tokens: HashSet::new() }));
        let crowd = Arc::new(Crowd { tick: Arc::clone(tick), rounds: rounds.clone(), typists });
        self.0.retain(|other| other.strong_count() > 0);
        self.0.push(Arc::downgrade(&crowd));
        Arc::clone(&crowd).read_in_next_round();
        crowd.add(typist).is_ok()
    }
}

/// The typists of one room.
struct Crowd {
    tick: Arc<Tick>,
    rounds: Rounds,
    /// `None` once no round is going to read for them.
    typists: Mutex<Option<Typists>>,
}

struct Typists {
    poller: Poller,
    tokens: HashSet<Token>,
}

impl Crowd {
    fn add(&self, token: Token) -> io::Result<()> {
        let mut typists = self.typists.lock();
        let typists = typists.as_mut().ok_or(io::ErrorKind::NotFound)?;
        typists.tokens.retain(|other| self.tick.task(*other).is_some());
        self.tick.with_stream(token, |stream| typists.poller.registry().register(stream, token, Interest::READABLE))?;
        typists.tokens.insert(token);
        // A socket that takes bytes again must not wait for a round.
        self.tick.watch_for(token, Interest::WRITABLE)
    }

    fn read_in_next_round(self: Arc<Self>) {
        if !self.rounds.begin_next_with(Box::pin(Arc::clone(&self).read())) {
            self.end();
        }
    }

    async fn read(self: Arc<Self>) {
        let with_input = self.typists_with_input();
        if with_input.is_empty() {
            return self.end();
        }
        // This comes first, because one typist's work may outlast the round.
        Arc::clone(&self).read_in_next_round();
        for (token, typist) in with_input {
            typist.poll_here();
            if !matches!(typist.pace(), Pace::Rounds(rounds) if rounds == self.rounds) {
                self.remove(token);
            }
            if !has_budget_remaining() {
                yield_now().await;
            }
        }
    }

    fn typists_with_input(&self) -> Vec<(Token, Arc<SocketTask>)> {
        let mut with_input = Vec::new();
        let Some(typists) = &mut *self.typists.lock() else { return with_input };
        typists.poller.for_each_event(|event| {
            let Some(typist) = self.tick.task(event.token()) else { return };
            typist.note(event);
            with_input.push((event.token(), typist));
        });
        with_input
    }

    fn remove(&self, token: Token) {
        let Some(typists) = &mut *self.typists.lock() else { return };
        if typists.tokens.remove(&token) {
            self.tick.with_stream(token, |stream| typists.poller.registry().deregister(stream)).ok();
            self.hand_back(token);
        }
    }

    fn end(&self) {
        let typists = self.typists.lock().take();
        typists.into_iter().flat_map(|typists| typists.tokens).for_each(|token| self.hand_back(token));
    }

    fn hand_back(&self, token: Token) {
        if let Err(error) = self.tick.watch_for(token, INPUT_AND_OUTPUT) {
            tracing::error!(%error, "cannot watch a socket for input");
        }
    }
}
