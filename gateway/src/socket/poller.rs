//! Asks the operating system which sockets have had an event.

use std::{io, time::Duration};

use mio::{Events, Poll, Registry, event::Event};

const EVENTS_AT_ONCE: usize = 1024;

/// A set of sockets that can be looked at without waiting.
pub(super) struct Poller {
    poll: Poll,
    events: Events,
}

impl Poller {
    pub fn new() -> io::Result<Self> {
        Ok(Self { poll: Poll::new()?, events: Events::with_capacity(EVENTS_AT_ONCE) })
    }

    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    /// Each event is reported once.
    pub fn for_each_event(&mut self, mut handle: impl FnMut(&Event)) {
        loop {
            match self.poll.poll(&mut self.events, Some(Duration::ZERO)) {
                Ok(()) => {}
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => tracing::error!(%error, "cannot look for input from sockets"),
            }
            self.events.iter().for_each(&mut handle);
            if self.events.iter().count() < EVENTS_AT_ONCE {
                return;
            }
        }
    }
}
