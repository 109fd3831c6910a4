//! A socket's byte stream. Its task and the [direct writer](super::direct) both write to it, always in whole frames.

use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tungstenite::tungstenite::{
    Message,
    protocol::frame::{
        FrameHeader,
        coding::{Control, Data, OpCode},
    },
};

/// Appends `message` as one WebSocket frame. A close frame goes through the WebSocket library instead.
pub fn encode(message: &Message, bytes: &mut Vec<u8>) {
    let (opcode, payload): (_, &[u8]) = match message {
        Message::Binary(payload) => (OpCode::Data(Data::Binary), payload),
        Message::Text(text) => (OpCode::Data(Data::Text), text.as_bytes()),
        Message::Ping(payload) => (OpCode::Control(Control::Ping), payload),
        Message::Pong(payload) => (OpCode::Control(Control::Pong), payload),
        Message::Close(_) | Message::Frame(_) => return,
    };
    let header = FrameHeader { opcode, ..FrameHeader::default() };
    bytes.reserve(header.len(payload.len() as u64) + payload.len());
    // Writing to a vector cannot fail.
    header.format(payload.len() as u64, bytes).ok();
    bytes.extend_from_slice(payload);
}

trait ByteStream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> ByteStream for S {}

struct Shared<S: ?Sized> {
    /// Frames that the stream has not taken in full. Its memory is given back once it has.
    unsent: Vec<u8>,
    /// How much of `unsent` the stream has taken.
    taken: usize,
    /// TLS takes bytes that it has not sent yet.
    is_flushed: bool,
    stream: S,
}

impl Shared<dyn ByteStream> {
    fn poll_drain(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let Some(rest) = self.unsent.get(self.taken..).filter(|rest| !rest.is_empty()) {
            match ready!(Pin::new(&mut self.stream).poll_write(context, rest))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => self.taken += count,
            }
        }
        (self.unsent, self.taken) = (Vec::new(), 0);
        ready!(Pin::new(&mut self.stream).poll_flush(context))?;
        self.is_flushed = true;
        Poll::Ready(Ok(()))
    }

    fn poll_send(&mut self, context: &mut Context<'_>, mut frames: &[u8]) -> Poll<io::Result<()>> {
        self.is_flushed = false;
        if self.unsent.is_empty()
            && !frames.is_empty()
            && let Poll::Ready(written) = Pin::new(&mut self.stream).poll_write(context, frames)
        {
            frames = frames.get(written?..).unwrap_or_default();
        }
        self.unsent.extend_from_slice(frames);
        self.poll_drain(context)
    }
}

/// A handle to the stream.
#[derive(Clone)]
pub struct Transport(Arc<Mutex<Shared<dyn ByteStream>>>);

impl Transport {
    pub fn new(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> Self {
        Self(Arc::new(Mutex::new(Shared { unsent: Vec::new(), taken: 0, is_flushed: true, stream })))
    }

    /// Always takes all of `frames`. If it is pending, some are kept, and a flush must follow.
    pub fn poll_send(&self, context: &mut Context<'_>, frames: &[u8]) -> Poll<io::Result<()>> {
        self.0.lock().poll_send(context, frames)
    }

    pub fn poll_drain(&self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.lock().poll_drain(context)
    }

    pub fn is_flushed(&self) -> bool {
        self.0.lock().is_flushed
    }

    pub fn unsent_bytes(&self) -> usize {
        let shared = self.0.lock();
        shared.unsent.len() - shared.taken
    }
}

impl AsyncRead for Transport {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.lock().stream).poll_read(context, buffer)
    }
}

/// For the WebSocket library, which writes whole pongs and close frames. A write takes all of them or none.
impl AsyncWrite for Transport {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, frames: &[u8]) -> Poll<io::Result<usize>> {
        let mut shared = self.0.lock();
        ready!(shared.poll_drain(context))?;
        match shared.poll_send(context, frames) {
            Poll::Ready(Err(error)) => Poll::Ready(Err(error)),
            Poll::Ready(Ok(())) | Poll::Pending => Poll::Ready(Ok(frames.len())),
        }
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_drain(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut shared = self.0.lock();
        ready!(shared.poll_drain(context))?;
        Pin::new(&mut shared.stream).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use futures_util::FutureExt;
    use tokio::io::{AsyncReadExt, duplex};

    use super::*;

    #[test]
    fn frames_stay_whole_and_in_order_when_the_stream_takes_only_a_part() {
        let (stream, mut client) = duplex(4);
        let mut transport = Transport::new(stream);
        let context = &mut Context::from_waker(Waker::noop());
        assert!(transport.poll_send(context, b"first ").is_pending());
        assert!(Pin::new(&mut transport).poll_write(context, b"pong").is_pending());
        assert!(transport.poll_send(context, b"second").is_pending());

        let mut received = Vec::new();
        while received.len() < 12 {
            client.read_buf(&mut received).now_or_never();
            let _ = transport.poll_drain(context);
        }
        assert_eq!((received.as_slice(), transport.unsent_bytes()), (&b"first second"[..], 0));
    }
}
