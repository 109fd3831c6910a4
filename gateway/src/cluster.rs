//! This gateway as one node of several: what it tells the others, what it does on hearing them, and
//! when it stops serving. Every message travels in the commit log's order.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, LazyLock, Weak},
    time::Duration,
};

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tiergate_admin_api::ApiError;
use tiergate_policies::{DocId, TierTag};
use tiergate_rooms::{RoomMessage, Step};
use tiergate_store::Follower;
use tokio::time::{Instant, sleep, timeout};

use crate::{
    app::App,
    bootstrap,
    limits::{Payer, Spending},
    rest, secrets,
};

const TICK: Duration = Duration::from_millis(100);
const TICKS_PER_HEARTBEAT: u64 = 10;
const GONE_AFTER: Duration = Duration::from_secs(10);

/// Random, not 0, and of 24 bits.
static NODE: LazyLock<u32> = LazyLock::new(|| (ulid::Ulid::generate().random() as u32 >> 8).max(1));

/// Nodes of two releases read each other's, so new kinds go last.
#[derive(Serialize, Deserialize)]
pub enum Message {
    Steps(DocId, TierTag, Vec<Step>),
    Presence {
        doc: DocId,
        tag: TierTag,
        visitor: u64,
        author: Arc<str>,
        update: Vec<u8>,
    },
    /// With the ephemeral documents that have a client there.
    Heartbeat(Vec<DocId>),
    /// Asks for the presence and the bans that it has not heard of.
    Hello,
    Spent(Vec<(Payer, Spending)>),
    /// Who asked and its status, as JSON.
    Impact(String),
}

impl From<RoomMessage> for Message {
    fn from(message: RoomMessage) -> Self {
        match message {
            RoomMessage::Steps(doc, tag, steps) => Self::Steps(doc, tag, steps),
            RoomMessage::Presence { doc, tag, visitor, author, update } => {
                Self::Presence { doc, tag, visitor, author, update }
            }
        }
    }
}

impl Message {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(&(*NODE, self)).unwrap_or_default()
    }
}

/// The other nodes, each with its last heartbeat.
#[derive(Default)]
pub struct Peers(Mutex<HashMap<u32, (Instant, Vec<DocId>)>>);

impl Peers {
    pub fn attend(&self, doc: &DocId) -> bool {
        self.0.lock().values().any(|(_, attended)| attended.contains(doc))
    }

    pub fn count(&self) -> usize {
        self.0.lock().len()
    }
}

struct Listener(Weak<App>);

impl Follower for Listener {
    fn hear(&self, message: &[u8]) {
        let Some(app) = self.0.upgrade() else { return };
        let Ok((node, message)) = postcard::from_bytes::<(u32, Message)>(message) else {
            tracing::error!("another node has said something that this release cannot read");
            return self.missed();
        };
        match message {
            Message::Steps(doc, tag, steps) => app.rooms.follow(&doc, &tag, steps, app.settings.limits.document.pace()),
            // From a commit that seemed to fail.
            _ if node == *NODE => {}
            Message::Presence { doc, tag, visitor, author, update } => {
                app.peers.0.lock().entry(node).or_insert_with(|| (Instant::now(), Vec::new()));
                app.rooms.adopt_presence((&doc, &tag), (node, visitor), &author, &update);
            }
            Message::Heartbeat(attended) => drop(app.peers.0.lock().insert(node, (Instant::now(), attended))),
            Message::Hello => {
                app.rooms.repeat_presence();
                tell(&app, &Message::Spent(app.accounts.take_untold(true)));
            }
            Message::Spent(all) => all.into_iter().for_each(|(payer, spending)| app.accounts.adopt(payer, spending)),
            Message::Impact(json) => {
                serde_json::from_str(&json).into_iter().for_each(|(asker, status)| app.impacts.adopt(asker, status));
            }
        }
    }

    fn take_secrets(&self, all: &BTreeMap<String, String>) {
        let Some(app) = self.0.upgrade() else { return };
        if let Err(error) = secrets::load_keys(&app.gate.judge.keys, all, &app.gate.store) {
            tracing::error!(%error, "a new signing key cannot be used");
        }
    }

    fn missed(&self) {
        let Some(app) = self.0.upgrade() else { return };
        app.rooms.lose_all();
        app.sockets.turn_away();
        let nodes: Vec<_> = app.peers.0.lock().keys().copied().collect();
        nodes.into_iter().for_each(|node| app.rooms.forget_presence_on(node));
        tell(&app, &Message::Hello);
    }
}

fn tell(app: &App, message: &Message) {
    app.gate.store.log().tell(message.encode());
}

pub async fn join(app: &Arc<App>) -> Result<(), tiergate_store::StoreError> {
    let store = &app.gate.store;
    if store.is_shared() {
        store.log().follow_with(Listener(Arc::downgrade(app)));
        Listener(Arc::downgrade(app)).take_secrets(&store.secrets(None).await?);
        tell(app, &Message::Hello);
    }
    Ok(())
}

pub async fn run(app: &App) {
    let bus = async {
        if let Some(bus) = &app.settings.bus {
            bus.run(app.gate.store.log(), *NODE).await;
        }
    };
    if app.gate.store.is_shared() {
        tokio::join!(bus, keep_in_touch(app), follow_rotations(app));
    }
}

/// Each node has an operator's token of its own, which must not end with the old key.
async fn follow_rotations(app: &App) {
    let signing_key = || app.gate.store.index().read().signing_key_id();
    let mut known = signing_key();
    loop {
        sleep(TICK).await;
        let current = signing_key();
        if current != known && bootstrap::operator_token(app).await.is_ok() {
            known = current;
        }
    }
}

async fn keep_in_touch(app: &App) {
    let mut told_impacts = Vec::new();
    for tick in 0_u64.. {
        sleep(TICK).await;
        if is_stale(app) {
            app.sockets.turn_away();
        }
        let spent = app.accounts.take_untold(false);
        if !spent.is_empty() {
            tell(app, &Message::Spent(spent));
        }
        let impacts: Vec<_> = app
            .impacts
            .own()
            .into_iter()
            .map(|job| ((job.1.id.clone(), job.1.rows_read, job.1.report.is_some() || job.1.error.is_some()), job))
            .collect();
        for (_, job) in impacts.iter().filter(|(progress, _)| !told_impacts.contains(progress)) {
            tell(app, &Message::Impact(serde_json::json!(job).to_string()));
        }
        told_impacts = impacts.into_iter().map(|(progress, _)| progress).collect();
        if tick % TICKS_PER_HEARTBEAT == 0 {
            tell(app, &Message::Heartbeat(app.rooms.attended_ephemeral()));
            let is_gone = |_: &u32, (heard, _): &mut (Instant, _)| {
                heard.elapsed() > GONE_AFTER + app.gate.store.log().staleness()
            };
            let gone: Vec<_> = app.peers.0.lock().extract_if(is_gone).collect();
            gone.into_iter().for_each(|(node, _)| app.rooms.forget_presence_on(node));
        }
    }
}

pub fn is_stale(app: &App) -> bool {
    app.gate.store.log().staleness() > app.settings.max_staleness
}

/// A request sees all that was committed before it came, on whichever node.
pub async fn catch_up(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    if app.gate.store.is_shared() && !["/healthz", "/readyz", "/metrics"].contains(&request.uri().path()) {
        timeout(app.settings.max_staleness, app.gate.store.log().catch_up()).await.ok();
        if is_stale(&app) {
            let message = "this node cannot confirm that its access data is current; try again shortly";
            return rest::error_response(ApiError::unavailable(message));
        }
    }
    next.run(request).await
}
