//! A TCP connection, which passes from the runtime to the [tick](super::tick) when it becomes a socket.

use std::{
    io::{self, ErrorKind, IoSlice, Read, Write},
    net::Shutdown,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    task::coop::poll_proceed,
};
use tokio_rustls::server::TlsStream;

use super::{task::SocketTask, tick::Tick};

/// An accepted connection.
pub struct Tcp(Mode);

enum Mode {
    Http(tokio::net::TcpStream),
    /// It keeps no waker, because the tick polls the whole task on each event.
    Socket(mio::net::TcpStream, Arc<SocketTask>),
    Lost,
}

impl Tcp {
    pub fn new(stream: tokio::net::TcpStream) -> Self {
        Self(Mode::Http(stream))
    }

    pub(super) fn pass_to(&mut self, tick: &Tick, id: u64, task: &Arc<SocketTask>) -> io::Result<()> {
        let Mode::Http(stream) = std::mem::replace(&mut self.0, Mode::Lost) else { return Err(lost()) };
        let mut stream = mio::net::TcpStream::from_std(stream.into_std()?);
        tick.watch(id, &mut stream, task)?;
        self.0 = Mode::Socket(stream, Arc::clone(task));
        Ok(())
    }
}

/// A TCP or TLS stream.
pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {
    fn tcp(&mut self) -> &mut Tcp;
}

impl Stream for Tcp {
    fn tcp(&mut self) -> &mut Tcp {
        self
    }
}

impl Stream for TlsStream<Tcp> {
    fn tcp(&mut self) -> &mut Tcp {
        self.get_mut().0
    }
}

fn lost() -> io::Error {
    ErrorKind::NotConnected.into()
}

fn unless_blocked<T>(mut attempt: impl FnMut() -> io::Result<T>) -> Poll<io::Result<T>> {
    loop {
        match attempt() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Poll::Pending,
            outcome => return Poll::Ready(outcome),
        }
    }
}

impl AsyncRead for Tcp {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (stream, task) = match &mut self.0 {
            Mode::Http(stream) => return Pin::new(stream).poll_read(context, buffer),
            Mode::Socket(stream, task) => (stream, task),
            Mode::Lost => return Poll::Ready(Err(lost())),
        };
        // A client that never stops sending must not keep the thread.
        let budget = ready!(poll_proceed(context));
        if !task.take_input() {
            return Poll::Pending;
        }
        let space = buffer.initialize_unfilled();
        let count = ready!(unless_blocked(|| stream.read(space)))?;
        // A shorter read has emptied the stream, and further input is a new event.
        if count == space.len() {
            task.note_input();
        }
        buffer.advance(count);
        budget.made_progress();
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Tcp {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        match &mut self.0 {
            Mode::Http(stream) => Pin::new(stream).poll_write(context, bytes),
            Mode::Socket(stream, _) => unless_blocked(|| stream.write(bytes)),
            Mode::Lost => Poll::Ready(Err(lost())),
        }
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match &mut self.0 {
            Mode::Http(stream) => Pin::new(stream).poll_write_vectored(context, parts),
            Mode::Socket(stream, _) => unless_blocked(|| stream.write_vectored(parts)),
            Mode::Lost => Poll::Ready(Err(lost())),
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        match &mut self.0 {
            Mode::Http(stream) => Pin::new(stream).poll_shutdown(context),
            Mode::Socket(stream, _) => Poll::Ready(stream.shutdown(Shutdown::Write)),
            Mode::Lost => Poll::Ready(Err(lost())),
        }
    }
}
