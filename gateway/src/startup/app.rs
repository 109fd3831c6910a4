//! Builds the parts of a gateway, and hands each the others that it needs. Nothing outside `startup/` sees all of them.

use std::sync::Arc;

use tiergate_admin_api::Impacts;
use tiergate_audit::Signer;
use tiergate_authorizer::Authorizer;
use tiergate_policies::Keyring;
use tiergate_rooms::Rooms;
use tiergate_store::Store;

use crate::{
    cluster::{Message, Node, Peers},
    data_dir::{DataDir, signing_keys},
    failure::{Context, Failure},
    gate::Gate,
    http::{ConsoleBackend, Health, HttpState, Issuers, Login, OAuthServer, RestApi},
    jobs::{checkpoints::Checkpoints, sinks::SinkJob, webhooks::WebhookJob},
    limits::Accounts,
    settings::Settings,
    socket::{SocketServices, Sockets, Start, Tick},
};

/// The parts of a running gateway.
pub struct App {
    pub settings: Arc<Settings>,
    pub data_dir: Arc<DataDir>,
    pub signer: Arc<Signer>,
    pub gate: Gate,
    pub rooms: Arc<Rooms>,
    pub sockets: Arc<Sockets>,
    pub accounts: Arc<Accounts>,
    pub impacts: Impacts,
    pub peers: Arc<Peers>,
    pub checkpoints: Arc<Checkpoints>,
    pub webhooks: Arc<[WebhookJob]>,
    pub sinks: Arc<[SinkJob]>,
    follows_a_restore: bool,
}

impl App {
    pub async fn new(settings: Settings, data_dir: DataDir, store: Store) -> Result<Self, Failure> {
        let store = Arc::new(store);
        if let Err(error) = store.date_archived_edits().await {
            tracing::warn!(%error, "the archive cannot be read, so `updatedAt` leaves out the edits that are in it");
        }
        let keys = Keyring::default();
        let current_key = store.index().read().signing_key_id();
        signing_keys::load_or_create_key(&data_dir, &store, &keys, current_key).await?;
        let signer = signing_keys::checkpoint_signer(&data_dir, &store).await?;

        let authorizer = Authorizer::new(Arc::clone(store.index()), Arc::new(keys), Arc::clone(&settings.tools.facts))
            .in_zone(settings.time_zone.clone());
        let last_restore = data_dir.last_restore()?;
        let room_settings =
            settings.rooms(last_restore.map(|restore| restore.id), |message| Message::from(message).encode());
        let rooms = Rooms::new(Arc::clone(&store), room_settings);
        let destination = settings.audit.checkpoint_to.as_deref();
        let checkpoints = Checkpoints::new(Arc::clone(&store), Arc::clone(&signer), destination)?;
        let webhooks = settings.webhooks.iter().map(WebhookJob::new).collect::<Result<_, _>>()?;
        let sinks = settings.sinks.iter().map(SinkJob::new).collect::<Result<_, _>>()?;
        Ok(Self {
            settings: Arc::new(settings),
            data_dir: Arc::new(data_dir),
            signer,
            gate: Gate { authorizer: Arc::new(authorizer), store },
            rooms: Arc::new(rooms),
            sockets: Arc::default(),
            accounts: Arc::default(),
            impacts: Impacts::default(),
            peers: Arc::default(),
            checkpoints: Arc::new(checkpoints),
            webhooks,
            sinks,
            follows_a_restore: last_restore.is_some_and(|restore| restore.is_new),
        })
    }

    /// Call it before anything is committed, so that a new webhook or sink misses nothing.
    pub async fn open_cursors(&self) -> Result<(), Failure> {
        for hook in self.webhooks.iter() {
            hook.register(&self.gate.store).await?;
        }
        for sink in self.sinks.iter() {
            sink.register(&self.gate.store).await?;
        }
        self.checkpoints.load_last_delivery().await
    }

    pub fn node(&self) -> Arc<Node> {
        Arc::new(Node {
            gate: self.gate.clone(),
            settings: Arc::clone(&self.settings),
            rooms: Arc::clone(&self.rooms),
            sockets: Arc::clone(&self.sockets),
            accounts: Arc::clone(&self.accounts),
            impacts: self.impacts.clone(),
            peers: Arc::clone(&self.peers),
        })
    }

    pub fn http_state(&self) -> Result<HttpState, Failure> {
        let api = Arc::new(self.rest_api()?);
        let login = Arc::new(Login::new(Arc::clone(&api))?);
        let oauth = Arc::new(OAuthServer::new(Arc::clone(&api))?);
        let sockets = Arc::new(self.socket_services(&api)?);
        let console = Arc::new(ConsoleBackend {
            api: Arc::clone(&api),
            login: Arc::clone(&login),
            oauth: Arc::clone(&oauth),
            checkpoints: Arc::clone(&self.checkpoints),
            webhooks: Arc::clone(&self.webhooks),
            sinks: Arc::clone(&self.sinks),
        });
        Ok(HttpState { api, login, oauth, console, sockets, health: Arc::new(self.health()) })
    }

    fn rest_api(&self) -> Result<RestApi, Failure> {
        Ok(RestApi {
            gate: self.gate.clone(),
            settings: Arc::clone(&self.settings),
            rules: self.settings.rules(Arc::clone(&self.signer)),
            rooms: Arc::clone(&self.rooms),
            sockets: Arc::clone(&self.sockets),
            accounts: Arc::clone(&self.accounts),
            impacts: self.impacts.clone(),
            data_dir: Arc::clone(&self.data_dir),
            issuers: Issuers::new(&self.settings.issuers)?,
            last_tested: Default::default(),
        })
    }

    fn socket_services(&self, api: &Arc<RestApi>) -> Result<SocketServices, Failure> {
        Ok(SocketServices {
            tokens: Box::new(Arc::clone(api)),
            batches: Box::new(Arc::clone(api)),
            gate: self.gate.clone(),
            settings: Arc::clone(&self.settings),
            rooms: Arc::clone(&self.rooms),
            sockets: Arc::clone(&self.sockets),
            tick: Tick::start(&self.gate.store, self.settings.commit_interval).context(|| "cannot watch sockets")?,
            accounts: Arc::clone(&self.accounts),
            start: Start::now(self.follows_a_restore),
        })
    }

    fn health(&self) -> Health {
        Health {
            settings: Arc::clone(&self.settings),
            store: Arc::clone(&self.gate.store),
            rooms: Arc::clone(&self.rooms),
            sockets: Arc::clone(&self.sockets),
            peers: Arc::clone(&self.peers),
            checkpoints: Arc::clone(&self.checkpoints),
            sinks: Arc::clone(&self.sinks),
        }
    }
}
