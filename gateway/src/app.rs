//! The parts of a running gateway.

use std::sync::Arc;

use tiergate_admin_api::{Impacts, Rules};
use tiergate_authorizer::Judge;
use tiergate_console::Site;
use tiergate_policies::Keyring;
use tiergate_rooms::Rooms;
use tiergate_store::Store;

use crate::{
    checkpoints::Checkpoints,
    cluster::{Message, Peers},
    data_dir::DataDir,
    failure::Failure,
    gate::Gate,
    limits::Accounts,
    login::Provider,
    secrets,
    settings::Settings,
    socket::Sockets,
};

pub struct App {
    pub settings: Settings,
    pub rules: Rules,
    pub data_dir: DataDir,
    pub gate: Gate,
    pub rooms: Rooms,
    pub sockets: Sockets,
    pub accounts: Accounts,
    pub impacts: Impacts,
    pub peers: Peers,
    pub checkpoints: Checkpoints,
    pub provider: Option<Provider>,
    pub site: Site,
}

impl App {
    pub async fn new(settings: Settings, data_dir: DataDir, store: Store) -> Result<Arc<Self>, Failure> {
        let store = Arc::new(store);
        let (keys, current) = (Keyring::default(), store.index().read().signing_key_id());
        secrets::load_or_create_key(&data_dir, &store, &keys, current).await?;
        let signer = secrets::checkpoint_signer(&data_dir, &store).await?;
        let rules = settings.rules(Arc::new(signer));
        let judge = Arc::new(Judge::new(Arc::clone(store.index()), Arc::new(keys), Arc::clone(&rules.tools.facts)));
        Ok(Arc::new(Self {
            site: Site { base_url: rules.base_url.clone(), has_provider: settings.oidc.is_some() },
            rules,
            rooms: Rooms::new(Arc::clone(&store), settings.rooms(|message| Message::from(message).encode())),
            provider: settings.oidc.clone().map(Provider::new).transpose()?,
            checkpoints: Checkpoints::new(settings.audit.checkpoint_to.as_deref())?,
            settings,
            data_dir,
            gate: Gate { judge, store },
            sockets: Sockets::default(),
            accounts: Accounts::default(),
            impacts: Impacts::default(),
            peers: Peers::default(),
        }))
    }
}
