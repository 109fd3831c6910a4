//! How a socket's own task writes frames, and waits for a client that is slow to take them.

use std::{
    future::poll_fn,
    ops::ControlFlow::{Break, Continue},
    sync::Arc,
    task::Poll,
};

use futures_util::StreamExt;
use tokio::time::{Instant, sleep_until};
use tokio_tungstenite::tungstenite::Message;

use super::{Connection, Flow, WRITE_BYTES, WRITE_TIMEOUT, wait_for};
use crate::socket::{close::Close, fragments::PONG_INTERVAL, outbox::Outgoing, transport};

impl Connection {
    /// The right to read is checked again after each wait.
    pub(super) async fn write(&mut self, frames: Vec<Outgoing>) -> Flow {
        let mut frames = frames.into_iter();
        let mut bytes = Vec::new();
        let mut next_pong = None;
        loop {
            while bytes.len() < WRITE_BYTES
                && let Some(message) = self.session.next_to_send(&mut frames)
            {
                transport::encode(&message, &mut bytes);
            }
            let sent = poll_fn(|context| Poll::Ready(self.transport.poll_send(context, &bytes))).await;
            bytes = Vec::new();
            match sent {
                Poll::Ready(Ok(())) => {}
                Poll::Ready(Err(_)) => return Break(None),
                Poll::Pending => {
                    let due = *next_pong.get_or_insert_with(|| Instant::now() + PONG_INTERVAL);
                    Box::pin(self.wait_until_written()).await?;
                    self.session.recheck().await;
                    if next_pong.take_if(|_| due <= Instant::now()).is_some() {
                        transport::encode(&Message::text("pong"), &mut bytes);
                    }
                }
            }
            if frames.len() == 0 {
                return Continue(());
            }
        }
    }

    /// The socket is still read meanwhile, so that a client on a slow link can edit, and can report a timeout.
    async fn wait_until_written(&mut self) -> Flow {
        let outbox = Arc::clone(&self.session.outbox);
        let mut unsent = self.transport.unsent_bytes();
        let mut give_up_at = Instant::now() + WRITE_TIMEOUT;
        loop {
            let answered = outbox.answered();
            let deadline = self.session.run_timers(answered).await;
            let may_read = outbox.has_room_for_answers() && self.session.may_read(answered);
            tokio::select! {
                biased;
                written = poll_fn(|context| self.transport.poll_drain(context)) => {
                    // This loop may have used up a wake that was meant for the task's main loop.
                    outbox.wake_task();
                    return if written.is_ok() { Continue(()) } else { Break(None) };
                }
                () = outbox.overflowed() => return Break(Some(Close::SLOW_READER)),
                () = sleep_until(give_up_at) => {
                    if self.transport.unsent_bytes() >= unsent {
                        return Break(Some(Close::SLOW_READER));
                    }
                    unsent = self.transport.unsent_bytes();
                    give_up_at += WRITE_TIMEOUT;
                }
                () = outbox.woken() => {}
                () = wait_for(deadline) => {}
                received = self.socket.next(), if may_read => self.receive(received).await?,
            }
        }
    }
}
