//! The web console. A page is made of REST calls through the gate, under the signed-in user's session.
//!
//! The gateway supplies a [`Backend`], and mounts [`routes`].

mod assets;
mod authorization;
mod backend;
mod deliveries;
mod layout;
mod pages;
mod request;
mod response;
mod router;

pub use self::{
    authorization::{AuthorizationRequest, CONSENT_PATH, Callback},
    backend::{Backend, CheckpointStatus, ProviderButton, Site},
    deliveries::{Backlog, Deliveries, DeliveryFailure, DeliveryStatus, SinkStatus, WebhookStatus},
    pages::{consent::refused_authorization, sign_in::signed_in},
    router::routes,
};
