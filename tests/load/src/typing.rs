//! The typing workload: many rooms, each with one steady writer and a few readers.

use std::{fmt, time::Duration};

use anyhow::{Context, Result, ensure};
use futures_util::{SinkExt, StreamExt};
use tokio::{
    net::TcpStream,
    time::{Instant, sleep_until, timeout},
};
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream, connect_async_with_config,
    tungstenite::{Bytes, Message, protocol::WebSocketConfig},
};

use crate::{
    process::Process,
    trace::{self, Keystroke},
};

const WARM_UP_SECONDS: u32 = 2;
const PATIENCE: Duration = Duration::from_secs(20);

pub type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

#[derive(clap::Args)]
pub struct Shape {
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    rooms: u32,
    /// In each room
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..))]
    readers: u32,
    /// Updates a second, in each room
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// How long to measure, after a warm-up
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
}

impl Shape {
    pub fn updates_per_room(&self) -> usize {
        ((WARM_UP_SECONDS + self.seconds) * self.rate) as usize
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rooms, readers, rate, seconds } = self;
        write!(f, "{rooms} rooms × (1 writer at {rate}/s + {readers} readers) for {seconds} s")
    }
}

pub trait Server {
    fn process(&self) -> &Process;

    fn create_room(&self, room: u32) -> Result<()>;

    /// A client of its own identity, ready to send or receive updates.
    async fn join(&self, room: u32, writes: bool) -> Result<Socket>;

    /// One frame for each keystroke.
    fn frames(room: u32, keystrokes: &[Keystroke]) -> Result<Vec<Vec<u8>>>;

    /// Whether a frame is an edit, or the answer to one's own. An error if it is a refusal.
    fn is_edit(frame: &[u8]) -> Result<bool>;

    /// The text that a client has after these frames.
    fn text(frames: &[Bytes]) -> Result<String>;
}

#[derive(Debug)]
pub struct Figures {
    pub cpu_us_per_update: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
    pub peak_mib: f64,
}

pub async fn connect(url: String) -> Result<Socket> {
    Ok(connect_async_with_config(url, Some(WebSocketConfig::default().read_buffer_size(4096)), true).await?.0)
}

/// Fails unless every reader gets every update and ends with the trace's text.
pub async fn run<S: Server + 'static>(server: S, shape: &Shape, keystrokes: &[Keystroke]) -> Result<Figures> {
    let mut rooms = Vec::new();
    for room in 0..shape.rooms {
        server.create_room(room)?;
        let mut readers = Vec::new();
        for _ in 0..shape.readers {
            readers.push(server.join(room, false).await?);
        }
        rooms.push((server.join(room, true).await?, S::frames(room, keystrokes)?, readers));
    }

    let (start, period) = (Instant::now() + Duration::from_millis(200), Duration::from_secs(1) / shape.rate);
    let mut running = Vec::new();
    for (room, (writer, frames, readers)) in (0..).zip(rooms) {
        // Writers are spread evenly over the period, so that no commit gets a burst for free.
        let writing = tokio::spawn(write::<S>(writer, frames, start + period * room / shape.rooms, period));
        let reading: Vec<_> =
            readers.into_iter().map(|reader| tokio::spawn(read::<S>(reader, keystrokes.len()))).collect();
        running.push((writing, reading));
    }
    let measured_from = start + Duration::from_secs(WARM_UP_SECONDS.into());
    sleep_until(measured_from).await;
    let cpu_before = server.process().cpu()?;
    sleep_until(measured_from + Duration::from_secs(shape.seconds.into())).await;
    let cpu = server.process().cpu()? - cpu_before;

    let (mut latencies_ms, mut received) = (Vec::new(), Vec::new());
    for (writing, reading) in running {
        let sent = writing.await??;
        for reader in reading {
            let (arrived, frames) = reader.await??;
            let measured = sent.iter().zip(arrived).skip((WARM_UP_SECONDS * shape.rate) as usize);
            latencies_ms.extend(measured.map(|(sent, arrived)| (arrived - *sent).as_secs_f64() * 1e3));
            received.push(frames);
        }
    }
    let expected = trace::final_text(keystrokes);
    for frames in received {
        ensure!(S::text(&frames)? == expected, "a reader ended with another text than was typed");
    }
    Ok(Figures {
        cpu_us_per_update: cpu.as_secs_f64() * 1e6 / f64::from(shape.rooms * shape.rate * shape.seconds),
        p50_ms: quantile(&mut latencies_ms, 0.5),
        p99_ms: quantile(&mut latencies_ms, 0.99),
        peak_mib: server.process().peak_mib()?,
    })
}

pub async fn next_edit<S: Server>(socket: &mut Socket) -> Result<Bytes> {
    loop {
        if let Message::Binary(frame) = socket.next().await.context("the server closed a socket")??
            && S::is_edit(&frame)?
        {
            return Ok(frame);
        }
    }
}

/// Returns when each frame was sent.
async fn write<S: Server>(
    mut socket: Socket,
    frames: Vec<Vec<u8>>,
    start: Instant,
    period: Duration,
) -> Result<Vec<Instant>> {
    let (mut sent, mut answered) = (Vec::new(), 0);
    for (number, frame) in (0..).zip(frames) {
        loop {
            tokio::select! {
                () = sleep_until(start + period * number) => break,
                answer = next_edit::<S>(&mut socket) => answered += answer.map(|_| 1)?,
            }
        }
        sent.push(Instant::now());
        socket.send(Message::binary(frame)).await?;
    }
    for _ in answered..sent.len() {
        timeout(PATIENCE, next_edit::<S>(&mut socket)).await.context("an update was never answered")??;
    }
    Ok(sent)
}

/// Returns when each update arrived, and the updates. They are decoded after the run.
async fn read<S: Server>(mut socket: Socket, count: usize) -> Result<(Vec<Instant>, Vec<Bytes>)> {
    let (mut arrived, mut frames) = (Vec::new(), Vec::new());
    for _ in 0..count {
        frames.push(timeout(PATIENCE, next_edit::<S>(&mut socket)).await.context("a reader missed an update")??);
        arrived.push(Instant::now());
    }
    Ok((arrived, frames))
}

pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get((values.len() as f64 * share) as usize).copied().unwrap_or(f64::NAN)
}
