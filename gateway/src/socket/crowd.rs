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
        let known = self.0.iter().filter_map(Weak::upgrade).find(|crowd| crowd.rounds == *rounds);
        known.or_else(|| self.start(tick, rounds)).is_some_and(|crowd| crowd.add(typist).is_ok())
    }

    fn start(&mut self, tick: &Arc<Tick>, rounds: &Rounds) -> Option<Arc<Crowd>> {
        if !rounds.is_coming() {
            return None;
        }
        let typists = Mutex::new(Typists { poller: Poller::new().ok()?, tokens: HashSet::new() });
        let crowd = Arc::new(Crowd { tick: Arc::clone(tick), rounds: rounds.clone(), typists });
        self.0.retain(|other| other.strong_count() > 0);
        self.0.push(Arc::downgrade(&crowd));
        Arc::clone(&crowd).read_in_next_round().then_some(crowd)
    }
}

/// It lives for as long as a round is going to read for it.
struct Crowd {
    tick: Arc<Tick>,
    rounds: Rounds,
    typists: Mutex<Typists>,
}

struct Typists {
    poller: Poller,
    tokens: HashSet<Token>,
}

impl Crowd {
    fn add(&self, token: Token) -> io::Result<()> {
        let mut typists = self.typists.lock();
        typists.tokens.retain(|other| self.tick.task(*other).is_some());
        self.tick.with_stream(token, |stream| typists.poller.registry().register(stream, token, Interest::READABLE))?;
        typists.tokens.insert(token);
        // A socket that takes bytes again must not wait for a round.
        self.tick.watch_for(token, Interest::WRITABLE)
    }

    fn read_in_next_round(self: Arc<Self>) -> bool {
        self.rounds.clone().begin_next_with(Box::pin(self.read()))
    }

    async fn read(self: Arc<Self>) {
        let with_input = self.typists_with_input();
        if with_input.is_empty() {
            return;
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
        self.typists.lock().poller.for_each_event(|event| {
            let Some(typist) = self.tick.task(event.token()) else { return };
            typist.note(event);
            with_input.push((event.token(), typist));
        });
        with_input
    }

    fn remove(&self, token: Token) {
        let mut typists = self.typists.lock();
        if typists.tokens.remove(&token) {
            self.tick.with_stream(token, |stream| typists.poller.registry().deregister(stream)).ok();
            self.hand_back(token);
        }
    }

    fn hand_back(&self, token: Token) {
        if let Err(error) = self.tick.watch_for(token, INPUT_AND_OUTPUT) {
            tracing::error!(%error, "cannot watch a socket for input");
        }
    }
}

impl Drop for Crowd {
    fn drop(&mut self) {
        self.typists.lock().tokens.iter().for_each(|token| self.hand_back(*token));
    }
}
