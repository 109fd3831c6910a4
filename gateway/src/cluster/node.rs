//! This gateway as one node of several: what it tells the others, what it does on hearing them, and
//! when it stops serving. Every message travels in the commit log's order.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tiergate_admin_api::Impacts;
use tiergate_policies::DocId;
use tiergate_rooms::Rooms;
use tiergate_store::{Follower, Store};
use tokio::time::{Instant, sleep};

use super::{Message, message::NODE};
use crate::{data_dir::signing_keys, gate::Gate, limits::Accounts, settings::Settings, socket::Sockets};

const TICK: Duration = Duration::from_millis(100);
const TICKS_PER_HEARTBEAT: u64 = 10;
const GONE_AFTER: Duration = Duration::from_secs(10);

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

/// The parts of this gateway that other nodes' messages reach.
pub struct Node {
    pub gate: Gate,
    pub settings: Arc<Settings>,
    pub rooms: Arc<Rooms>,
    pub sockets: Arc<Sockets>,
    pub accounts: Arc<Accounts>,
    pub impacts: Impacts,
    pub peers: Arc<Peers>,
}

/// The store keeps this, so it must not keep the store alive.
struct NodeFollower(Weak<Node>);

impl Follower for NodeFollower {
    fn hear(&self, message: &[u8]) {
        let Some(node) = self.0.upgrade() else { return };
        let Ok((sender, message)) = postcard::from_bytes::<(u32, Message)>(message) else {
            tracing::error!("another node has said something that this release cannot read");
            return self.missed();
        };
        match message {
            Message::Changes(doc, tag, changes) => {
                node.rooms.follow(&doc, &tag, changes, node.settings.limits.document.pace())
            }
            // From a commit that seemed to fail.
            _ if sender == *NODE => {}
            Message::Presence { doc, tag, client_id, author, update } => {
                node.peers.0.lock().entry(sender).or_insert_with(|| (Instant::now(), Vec::new()));
                node.rooms.adopt_presence((&doc, &tag), (sender, client_id), &author, &update);
            }
            Message::Claim(doc, tag, part, claim) => node.rooms.adopt_claim(&doc, &tag, &part, &claim),
            Message::Heartbeat(attended) => drop(node.peers.0.lock().insert(sender, (Instant::now(), attended))),
            Message::Hello => {
                node.rooms.repeat_presence();
                tell(&node, &Message::Spent(node.accounts.take_unreported(true)));
            }
            Message::Spent(all) => all.into_iter().for_each(|(key, spending)| node.accounts.adopt(key, spending)),
            Message::Impact(json) => {
                serde_json::from_str(&json).into_iter().for_each(|(asker, status)| node.impacts.adopt(asker, status));
            }
        }
    }

    fn take_secrets(&self, all: &BTreeMap<String, String>) {
        let Some(node) = self.0.upgrade() else { return };
        if let Err(error) = signing_keys::load_keys(&node.gate.authorizer.keys, all, &node.gate.store) {
            tracing::error!(%error, "a new signing key cannot be used");
        }
    }

    fn missed(&self) {
        let Some(node) = self.0.upgrade() else { return };
        node.rooms.lose_all();
        node.sockets.turn_away();
        let senders: Vec<_> = node.peers.0.lock().keys().copied().collect();
        senders.into_iter().for_each(|sender| node.rooms.forget_presence_on(sender));
        tell(&node, &Message::Hello);
    }
}

fn tell(node: &Node, message: &Message) {
    node.gate.store.log().send_to_peers(message.encode());
}

pub async fn join(node: &Arc<Node>) -> Result<(), tiergate_store::StoreError> {
    let store = &node.gate.store;
    if store.is_shared() {
        store.log().follow_with(NodeFollower(Arc::downgrade(node)));
        NodeFollower(Arc::downgrade(node)).take_secrets(&store.secrets(None).await?);
        tell(node, &Message::Hello);
    }
    Ok(())
}

pub async fn run(node: &Node) {
    let bus = async {
        if let Some(bus) = &node.settings.bus {
            bus.run(node.gate.store.log(), *NODE).await;
        }
    };
    if node.gate.store.is_shared() {
        tokio::join!(bus, keep_in_touch(node));
    }
}

async fn keep_in_touch(node: &Node) {
    let mut told_impacts = Vec::new();
    for tick in 0_u64.. {
        sleep(TICK).await;
        if is_stale(&node.gate.store, &node.settings) {
            node.sockets.turn_away();
        }
        let spent = node.accounts.take_unreported(false);
        if !spent.is_empty() {
            tell(node, &Message::Spent(spent));
        }
        let impacts: Vec<_> = node
            .impacts
            .own()
            .into_iter()
            .map(|job| ((job.1.id.clone(), job.1.rows_read, job.1.report.is_some() || job.1.error.is_some()), job))
            .collect();
        for (_, job) in impacts.iter().filter(|(progress, _)| !told_impacts.contains(progress)) {
            tell(node, &Message::Impact(serde_json::json!(job).to_string()));
        }
        told_impacts = impacts.into_iter().map(|(progress, _)| progress).collect();
        if tick % TICKS_PER_HEARTBEAT == 0 {
            tell(node, &Message::Heartbeat(node.rooms.attended_ephemeral()));
            let is_gone = |_: &u32, (heard, _): &mut (Instant, _)| {
                heard.elapsed() > GONE_AFTER + node.gate.store.log().staleness()
            };
            let gone: Vec<_> = node.peers.0.lock().extract_if(is_gone).collect();
            gone.into_iter().for_each(|(sender, _)| node.rooms.forget_presence_on(sender));
        }
    }
}

/// Whether this node has been out of touch with the database for too long to serve.
pub fn is_stale(store: &Store, settings: &Settings) -> bool {
    store.log().staleness() > settings.max_staleness
}
