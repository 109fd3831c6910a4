//! The parts of a running gateway.

use std::sync::Arc;

use tiergate_admin_api::{Impacts, Rules};
use tiergate_store::Store;

use crate::{
    data_dir::DataDir,
    failure::Failure,
    gate::{Gate, Judge},
    limits::Accounts,
    login::Provider,
    rooms::Rooms,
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
    pub provider: Option<Provider>,
}

impl App {
    pub fn new(settings: Settings, data_dir: DataDir, store: Store) -> Result<Arc<Self>, Failure> {
        let store = Arc::new(store);
        let keys = data_dir.signing_keys(store.index().read().signing_key_id())?;
        let rules = settings.rules();
        let judge = Arc::new(Judge::new(Arc::clone(store.index()), Arc::new(keys), Arc::clone(&rules.tools.facts)));
        Ok(Arc::new(Self {
            rules,
            rooms: Rooms::new(Arc::clone(&store), &settings),
            provider: settings.oidc.clone().map(Provider::new).transpose()?,
            settings,
            data_dir,
            gate: Gate { judge, store },
            sockets: Sockets::default(),
            accounts: Accounts::default(),
            impacts: Impacts::default(),
        }))
    }
}
