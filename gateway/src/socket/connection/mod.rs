//! The task of one socket: it moves frames between the network and a [`Session`].

mod writing;

use std::{
    io,
    ops::ControlFlow::{self, Break, Continue},
    sync::Arc,
    time::Duration,
};

use futures_util::{SinkExt, StreamExt};
use tiergate_policies::Reason;
use tokio::{
    io::AsyncWriteExt,
    time::{Instant, sleep, sleep_until, timeout},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Error, Message,
        error::ProtocolError,
        protocol::{Role, WebSocketConfig},
    },
};

use super::{
    Session,
    close::Close,
    direct::DirectAccess,
    task::{Pace, SocketTask},
    tcp::Stream,
    transport::Transport,
    wire::Refusal,
};

/// The protocol allows 256 KiB. Up to this size a larger frame is still read, so that it can be
/// refused by its ID and the socket can go on.
const MAX_READ_BYTES: usize = 2 << 20;
/// Frames share a write until it has this size.
const WRITE_BYTES: usize = 32 << 10;
/// A client that takes nothing for this long is closed.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
const LINGER: Duration = Duration::from_secs(2);

/// `Break` ends the socket. It says how to close it, or has `None` if the client has gone.
type Flow = ControlFlow<Option<Close>>;

struct Connection {
    socket: WebSocketStream<Transport>,
    transport: Transport,
    session: Session,
    task: Arc<SocketTask>,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.session.services.tick.forget(self.session.id);
    }
}

/// Starts the socket's task. `unread` is what the HTTP server has read past its request.
pub async fn start(mut stream: impl Stream, unread: Vec<u8>, session: Session) -> io::Result<()> {
    let config = WebSocketConfig::default()
        .read_buffer_size(1 << 10)
        // The library itself writes only pongs and close frames.
        .write_buffer_size(0)
        .max_write_buffer_size(WRITE_BYTES)
        .max_frame_size(Some(MAX_READ_BYTES))
        .max_message_size(Some(MAX_READ_BYTES));
    let task = Arc::<SocketTask>::default();
    stream.tcp().pass_to(&session.services.tick, session.id, &task)?;
    let transport = Transport::new(stream);
    let socket = WebSocketStream::from_partially_read(transport.clone(), unread, Role::Server, Some(config)).await;
    // A future keeps a second copy of its arguments, so this one is given a pointer.
    let connection = Box::new(Connection { socket, transport, session, task: Arc::clone(&task) });
    tokio::spawn(task.run(connection.run()));
    Ok(())
}

impl Connection {
    async fn run(mut self: Box<Self>) {
        Box::pin(self.session.watch_own_document()).await;
        let close = loop {
            if let Break(close) = self.write_and_read().await {
                break close;
            }
            self.choose_pace();
        };
        Box::pin(self.session.pass_waiting_frames()).await;
        self.session.leave_all();
        Box::pin(self.session.record_presence()).await;
        Box::pin(self.finish(close)).await;
    }

    fn choose_pace(&self) {
        let outbox = &self.session.outbox;
        // An agent's edit is sized on a copy of the room, which is slow.
        let is_a_typist = self.session.updates_sent > 0 && !outbox.serves_an_agent();
        self.task.set_pace(if is_a_typist { outbox.rounds().map_or(Pace::Ticks, Pace::Rounds) } else { Pace::OwnTask });
    }

    /// Writes what waits, and then waits for one thing to happen.
    async fn write_and_read(&mut self) -> Flow {
        // Take first and recheck after: every frame taken is then older than the decision that lets it out.
        let mut contents = self.session.outbox.take();
        self.session.recheck().await;
        drop(contents.recheck_permit.take());
        if self.session.outbox.serves_an_agent() {
            Box::pin(self.session.store_shown(&contents)).await;
        }
        if !contents.frames.is_empty() || !self.transport.is_flushed() {
            Box::pin(self.write(contents.frames)).await?;
        }
        self.session.forget(&contents.evicted);
        if contents.close.is_some() && self.session.is_settled(contents.answered) {
            return Break(contents.close);
        }

        let deadline = self.session.run_timers(contents.answered).await;
        let may_read = contents.close.is_none() && self.session.may_read(contents.answered);
        // What an agent is sent must first be stored in its run, which only its task can wait for.
        let may_lend = may_read && !self.session.waits_for_answers() && !self.session.outbox.serves_an_agent();
        if may_lend && let Some(read_set) = &self.session.read_set {
            let index = &self.session.services.gate.authorizer.index;
            self.session.outbox.lend(DirectAccess::new(&self.transport, index, read_set));
        }
        let received = tokio::select! {
            () = self.session.outbox.woken() => None,
            () = wait_for(deadline) => None,
            received = self.socket.next(), if may_read => Some(received),
        };
        self.session.outbox.take_back();
        match received {
            Some(received) => self.receive(received).await,
            None => Continue(()),
        }
    }

    async fn receive(&mut self, received: Option<Result<Message, Error>>) -> Flow {
        let session = &mut self.session;
        let message = match received {
            Some(Ok(message)) => message,
            Some(Err(Error::Capacity(_))) => {
                let message = "a frame is at most 256 KiB; send a larger update as fragments";
                session.outbox.send([Refusal::new(Reason::TooLarge, message).error(None, None, None)]);
                session.outbox.close(Close::TOO_LARGE);
                return Continue(());
            }
            None | Some(Err(Error::Protocol(ProtocolError::ResetWithoutClosingHandshake) | Error::Io(_))) => {
                return Break(None);
            }
            Some(Err(_)) => return Break(Some(Close::MALFORMED)),
        };
        match message {
            // Boxed, to keep the state of a call out of every idle socket's memory.
            Message::Binary(bytes) => Box::pin(session.receive(&bytes)).await,
            Message::Text(text) => Box::pin(session.receive_text(&text)).await,
            Message::Close(frame) => {
                session.receive_close(frame.as_ref());
                return Break(None);
            }
            Message::Pong(payload) => session.receive_pong(&payload),
            Message::Ping(_) | Message::Frame(_) => {}
        }
        Continue(())
    }

    async fn finish(&mut self, close: Option<Close>) {
        let Some(close) = close else {
            // Answers the client's close frame, if it sent one.
            timeout(LINGER, self.socket.flush()).await.ok();
            return;
        };
        tracing::debug!(?close, "closing a socket");
        if let Ok(Ok(())) = timeout(WRITE_TIMEOUT, self.socket.send(close.frame())).await {
            // Unread input would turn the close into a reset, and the client might never see why.
            let stream = self.socket.get_mut();
            let drain = async {
                stream.shutdown().await?;
                tokio::io::copy(stream, &mut tokio::io::sink()).await
            };
            tokio::select! {
                _ = drain => {}
                () = sleep(LINGER) => {}
            }
        }
    }
}

async fn wait_for(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}
