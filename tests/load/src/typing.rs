//! Rooms, each with one writer who replays the trace and some readers: at a steady rate, or as fast as it goes.

use std::{collections::HashMap, fmt, path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use futures_util::{SinkExt, StreamExt};
use tokio::{
    net::TcpStream,
    task::JoinHandle,
    time::{Instant, sleep_until, timeout},
};
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream, connect_async_with_config,
    tungstenite::{Bytes, Message, protocol::WebSocketConfig},
};

use crate::{
    Options,
    process::Process,
    table::{Figures, quantile},
    trace::{self, Keystroke},
};

pub const TYPING: Shape = Shape { first_room: 0, rooms: 100, readers: 4, rate: 20 };
pub const CROWD: Shape = Shape { first_room: 0, rooms: 1, readers: 70, rate: 150 };
pub const P99: &str = "Writer to reader, p99, ms";
pub const WORST: &str = "Writer to reader, worst, ms";

const WARM_UP_SECONDS: u32 = 2;
const PATIENCE: Duration = Duration::from_secs(60);
/// How many updates a writer has unanswered at saturation.
const WINDOW: usize = 16;

pub type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

#[derive(Clone, Copy)]
pub struct Shape {
    pub first_room: u32,
    pub rooms: u32,
    pub readers: u32,
    pub rate: u32,
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} × (1 writer at {}/s + {} readers)", self.rooms, self.rate, self.readers)
    }
}

pub trait Server: Sync + 'static {
    fn processes(&self) -> Vec<&Process>;

    fn create_room(&self, room: u32) -> Result<()>;

    /// A client of its own identity, ready to send or receive updates.
    async fn join(&self, room: u32, writes: bool) -> Result<Socket>;

    /// One for each keystroke.
    fn updates(keystrokes: &[Keystroke]) -> Result<Vec<Vec<u8>>>;

    fn frame(room: u32, number: u64, update: &[u8]) -> Result<Vec<u8>>;

    /// Whether a frame is an edit, or the answer to one's own. An error if it is a refusal.
    fn is_edit(frame: &[u8]) -> Result<bool>;

    /// The text that a client has after these frames.
    fn text(frames: &[Bytes]) -> Result<String>;
}

pub async fn connect(url: String) -> Result<Socket> {
    Ok(connect_async_with_config(url, Some(WebSocketConfig::default().read_buffer_size(4096)), true).await?.0)
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

fn cpu(server: &impl Server) -> Result<Duration> {
    server.processes().into_iter().map(Process::cpu).sum()
}

/// What a server has used so far. The counts are steadier than the time.
struct Usage {
    cpu_micros: f64,
    written_bytes: f64,
    /// By thread.
    context_switches: HashMap<PathBuf, f64>,
}

impl Usage {
    fn of(server: &impl Server) -> Result<Self> {
        let switches = server.processes().into_iter().map(Process::context_switches).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            cpu_micros: cpu(server)?.as_secs_f64() * 1e6,
            written_bytes: server.processes().into_iter().map(Process::written_bytes).sum::<Result<_>>()?,
            context_switches: switches.into_iter().flatten().collect(),
        })
    }

    /// A thread that has ended meanwhile does not count.
    fn context_switches_since(&self, before: &Self) -> f64 {
        let earlier = |thread| before.context_switches.get(thread).copied().unwrap_or(0.0);
        self.context_switches.iter().map(|(thread, count)| count - earlier(thread)).sum()
    }
}

/// A writer with its frames, and the readers.
type Room = (Socket, Vec<Vec<u8>>, Vec<Socket>);

async fn enter<S: Server>(server: &S, shape: Shape, keystrokes: &[Keystroke]) -> Result<Vec<Room>> {
    let (updates, mut rooms) = (S::updates(keystrokes)?, Vec::new());
    for room in shape.first_room..shape.first_room + shape.rooms {
        server.create_room(room)?;
        let mut readers = Vec::new();
        for _ in 0..shape.readers {
            readers.push(server.join(room, false).await?);
        }
        let frames = (0..).zip(&updates).map(|(number, update)| S::frame(room, number, update));
        rooms.push((server.join(room, true).await?, frames.collect::<Result<_>>()?, readers));
    }
    Ok(rooms)
}

/// When each update arrived, and the updates. They are decoded after the run.
type Reading = JoinHandle<Result<(Vec<Instant>, Vec<Bytes>)>>;

fn read<S: Server>(readers: Vec<Socket>, count: usize) -> Vec<Reading> {
    let read = |mut socket| async move {
        let (mut arrived, mut frames) = (Vec::new(), Vec::new());
        for _ in 0..count {
            frames.push(next_edit::<S>(&mut socket).await?);
            arrived.push(Instant::now());
        }
        Ok((arrived, frames))
    };
    readers.into_iter().map(|socket| tokio::spawn(read(socket))).collect()
}

/// Fails unless each reader ends with the trace's text.
fn check<S: Server>(mut received: Vec<Vec<Bytes>>, keystrokes: &[Keystroke]) -> Result<()> {
    let expected = trace::final_text(keystrokes);
    received.dedup();
    for frames in received {
        ensure!(S::text(&frames)? == expected, "a reader ended with another text than was typed");
    }
    Ok(())
}

pub fn steady(server: &impl Server, options: &Options, shape: Shape) -> Result<Figures> {
    Ok(steady_beside(server, options, shape, |_| Ok(()))?.0)
}

/// `beside` runs on another thread once the warm-up is over, and is told when the typing ends.
pub fn steady_beside<S: Server, T: Send>(
    server: &S,
    options: &Options,
    shape: Shape,
    beside: impl FnOnce(std::time::Instant) -> Result<T> + Send,
) -> Result<(Figures, T)> {
    let keystrokes = trace::read(&options.trace, ((WARM_UP_SECONDS + options.seconds) * shape.rate) as usize)?;
    std::thread::scope(|scope| {
        block_on(async {
            let rooms = enter(server, shape, &keystrokes).await?;
            let (start, period) = (Instant::now() + Duration::from_millis(200), Duration::from_secs(1) / shape.rate);
            let mut running = Vec::new();
            for (room, (writer, frames, readers)) in (0..).zip(rooms) {
                // Writers are spread evenly over the period, so that no commit gets a burst for free.
                let writing = tokio::spawn(write::<S>(writer, frames, start + period * room / shape.rooms, period));
                running.push((writing, read::<S>(readers, keystrokes.len())));
            }
            let from = start + Duration::from_secs(WARM_UP_SECONDS.into());
            let until = from + Duration::from_secs(options.seconds.into());
            sleep_until(from).await;
            let before = Usage::of(server)?;
            let beside = scope.spawn(move || beside(until.into_std()));
            sleep_until(until).await;
            let after = Usage::of(server)?;

            let (mut latencies_ms, mut received) = (Vec::new(), Vec::new());
            for (writing, reading) in running {
                let sent = timeout(PATIENCE, writing).await.context("an update was never answered")???;
                for reader in reading {
                    let (arrived, frames) =
                        timeout(PATIENCE, reader).await.context("a reader missed an update")???;
                    let measured = sent.iter().zip(arrived).skip((WARM_UP_SECONDS * shape.rate) as usize);
                    latencies_ms.extend(measured.map(|(sent, arrived)| (arrived - *sent).as_secs_f64() * 1e3));
                    received.push(frames);
                }
            }
            check::<S>(received, &keystrokes)?;
            let updates = f64::from(shape.rooms * shape.rate * options.seconds);
            let figures = vec![
                ("Server CPU per update, µs", (after.cpu_micros - before.cpu_micros) / updates),
                ("Bytes written to disk per update", (after.written_bytes - before.written_bytes) / updates),
                ("Context switches per 100 updates", 100.0 * after.context_switches_since(&before) / updates),
                ("Writer to reader, median, ms", quantile(&mut latencies_ms, 0.5)),
                (P99, quantile(&mut latencies_ms, 0.99)),
                (WORST, latencies_ms.last().copied().unwrap_or(f64::NAN)),
                (
                    "Peak resident memory, MiB",
                    server.processes().into_iter().map(Process::peak_mib).sum::<Result<_>>()?,
                ),
            ];
            Ok((figures, beside.join().ok().context("a client panicked")??))
        })
    })
}

/// Each writer sends `count` updates. The time ends when every one is answered, and every reader has them all.
pub fn saturate<S: Server>(server: &S, options: &Options, shape: Shape, count: usize) -> Result<Figures> {
    let keystrokes = trace::read(&options.trace, count)?;
    block_on(async {
        let rooms = enter(server, shape, &keystrokes).await?;
        let (start, cpu_before, mut received) = (Instant::now(), cpu(server)?, Vec::new());
        let run = |(writer, frames, readers)| (tokio::spawn(flood::<S>(writer, frames)), read::<S>(readers, count));
        for (writing, reading) in rooms.into_iter().map(run).collect::<Vec<_>>() {
            writing.await??;
            for reader in reading {
                received.push(timeout(PATIENCE, reader).await.context("a reader missed an update")???.1);
            }
        }
        let (elapsed, cpu, updates) =
            (start.elapsed(), cpu(server)? - cpu_before, count as f64 * f64::from(shape.rooms));
        check::<S>(received, &keystrokes)?;
        Ok(vec![
            ("Updates a second", updates / elapsed.as_secs_f64()),
            ("Server CPU per update, µs", cpu.as_secs_f64() * 1e6 / updates),
        ])
    })
}

async fn next_edit<S: Server>(socket: &mut Socket) -> Result<Bytes> {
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
        next_edit::<S>(&mut socket).await?;
    }
    Ok(sent)
}

async fn flood<S: Server>(mut socket: Socket, frames: Vec<Vec<u8>>) -> Result<()> {
    let (count, mut frames) = (frames.len(), frames.into_iter());
    for answered in 0..count {
        for frame in frames.by_ref().take(if answered == 0 { WINDOW } else { 1 }) {
            socket.send(Message::binary(frame)).await?;
        }
        timeout(PATIENCE, next_edit::<S>(&mut socket)).await.context("an update was never answered")??;
    }
    Ok(())
}
