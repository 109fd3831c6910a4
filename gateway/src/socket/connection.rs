//! The task of one socket: it moves frames between the network and a [`Session`].

use std::{sync::Arc, time::Duration};

use futures_util::{SinkExt, StreamExt};
use tiergate_policies::Reason;
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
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

use super::{Session, close::Close, outbox::Outbox, wire::Refusal};

/// The protocol allows 256 KiB. Up to this size a larger frame is still read, so that it can be
/// refused by its ID and the socket can go on.
const MAX_READ_BYTES: usize = 2 << 20;
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
const LINGER: Duration = Duration::from_secs(2);

pub async fn run(stream: impl AsyncRead + AsyncWrite + Unpin, mut session: Session) {
    let config = WebSocketConfig::default()
        .read_buffer_size(1 << 10)
        .write_buffer_size(32 << 10)
        .max_frame_size(Some(MAX_READ_BYTES))
        .max_message_size(Some(MAX_READ_BYTES));
    let mut socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await;
    Box::pin(session.watch_own_document()).await;
    let close = exchange_frames(&mut socket, &mut session).await;
    session.leave_all();
    Box::pin(session.record_presence()).await;
    Box::pin(finish(socket, close)).await;
}

/// Returns how to close the socket, or `None` if the client has.
async fn exchange_frames<S: AsyncRead + AsyncWrite + Unpin>(
    socket: &mut WebSocketStream<S>,
    session: &mut Session,
) -> Option<Close> {
    let outbox = Arc::clone(&session.outbox);
    loop {
        // Take first and recheck after: every frame taken is then older than the decision that lets it out.
        let mut contents = outbox.take();
        session.recheck().await;
        drop(contents.recheck_permit.take());
        if outbox.serves_an_agent() {
            Box::pin(session.store_shown(&contents)).await;
        }
        if !contents.frames.is_empty() {
            for frame in contents.frames {
                if frame.subscription.is_none_or(|id| session.is_subscribed(id))
                    && let Err(close) = write(&outbox, socket.feed(frame.message)).await
                {
                    return close;
                }
            }
            if let Err(close) = write(&outbox, socket.flush()).await {
                return close;
            }
        }
        session.forget(&contents.evicted);
        if contents.close.is_some() && session.is_settled(contents.answered) {
            return contents.close;
        }

        let deadline = session.run_timers(contents.answered).await;
        let may_read = contents.close.is_none() && session.may_read(contents.answered);
        tokio::select! {
            () = outbox.woken() => {}
            () = wait_for(deadline) => {}
            received = socket.next(), if may_read => match received? {
                Ok(Message::Binary(bytes)) => session.receive(&bytes).await,
                Ok(Message::Text(text)) => session.receive_text(&text).await,
                Ok(Message::Close(_)) => return None,
                Ok(Message::Pong(payload)) => session.receive_pong(&payload),
                Ok(_) => {}
                Err(Error::Capacity(_)) => {
                    let refusal = Refusal::new(Reason::TooLarge, "a frame is at most 256 KiB; send a larger update as fragments");
                    outbox.send([refusal.error(None, None, None)]);
                    outbox.close(Close::TOO_LARGE);
                }
                Err(Error::Protocol(ProtocolError::ResetWithoutClosingHandshake) | Error::Io(_)) => return None,
                Err(_) => return Some(Close::MALFORMED),
            },
        }
    }
}

async fn wait_for(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}

async fn write(outbox: &Outbox, writing: impl Future<Output = Result<(), Error>>) -> Result<(), Option<Close>> {
    let gave_up = async {
        timeout(WRITE_TIMEOUT, outbox.overflowed()).await.ok();
    };
    tokio::select! {
        biased;
        written = writing => written.map_err(|_| None),
        () = gave_up => Err(Some(Close::SLOW_READER)),
    }
}

async fn finish<S: AsyncRead + AsyncWrite + Unpin>(mut socket: WebSocketStream<S>, close: Option<Close>) {
    let Some(close) = close else {
        // Answers the client's close frame, if it sent one.
        timeout(LINGER, socket.flush()).await.ok();
        return;
    };
    tracing::debug!(?close, "closing a socket");
    if let Ok(Ok(())) = timeout(WRITE_TIMEOUT, socket.send(close.frame())).await {
        // Unread input would turn the close into a reset, and the client might never see why.
        let stream = socket.get_mut();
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
