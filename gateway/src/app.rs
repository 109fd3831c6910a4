//! The parts of a running gateway.

use std::sync::Arc;

use tiergate_admin_api::Impacts;
use tiergate_policies::capability::TokenFormat;
use tiergate_store::Store;

use crate::{
    gate::{Gate, Judge},
    rooms::Rooms,
    settings::Settings,
    socket::Sockets,
};

pub struct App {
    pub settings: Settings,
    pub gate: Gate,
    pub rooms: Rooms,
    pub sockets: Sockets,
    pub impacts: Impacts,
}

impl App {
    pub fn new(settings: Settings, store: Store, tokens: Arc<dyn TokenFormat>) -> Arc<Self> {
        let store = Arc::new(store);
        let judge = Arc::new(Judge::new(Arc::clone(store.index()), tokens));
        let rooms = Rooms::new(Arc::clone(&store), &settings);
        Arc::new(Self {
            settings,
            gate: Gate { judge, store },
            rooms,
            sockets: Sockets::default(),
            impacts: Impacts::default(),
        })
    }
}
