//! What the gateway does by itself, for no caller. No policy decides it, and the audit log has it
//! under the gateway's own name.

use std::{net::Ipv4Addr, sync::Arc};

use tiergate_audit::SYSTEM_CHAIN;
use tiergate_policies::{Action, Ask, Channel, Credential, Inquiry, Origin, Permit, Target, Timestamp};
use tiergate_store::{Access, Change, Effect, Entry, Record, Store};

use crate::failure::{Context, Failure};

/// A permit for the holder of the data folder, and its record.
pub fn permit(store: &Store, operation: &'static str, action: Action) -> Result<(Permit, Record), Failure> {
    let (origin, time) = (Origin { ip: Ipv4Addr::LOCALHOST.into(), channel: Channel::Local }, Timestamp::now());
    let engine = Arc::clone(store.index().read().engine());
    let inquiry = Inquiry::new(Credential::DataFolder, &Ask::new(action, Target::System), origin, time);
    let decision = Arc::new(inquiry.decide(&engine));
    let permit = decision.permit().ok_or_else(|| Failure::new("the gateway may not set itself up"))?;
    Ok((permit, Record { decision, chain: SYSTEM_CHAIN.into(), time, operation, failure: None, repeats: 1 }))
}

/// Commits what `plan` makes of the access tables as they are then. It may be asked twice, so that
/// nobody is held up when there is nothing to do.
pub async fn change(
    store: &Store,
    operation: &'static str,
    action: Action,
    plan: impl Fn(&Access) -> Vec<Change>,
) -> Result<(), Failure> {
    if plan(&store.index().read()).is_empty() {
        return Ok(());
    }
    let turn = store.log().turn_alone().await;
    let mut changes = plan(&store.index().read());
    store.index().read().raise_claims(&mut changes);
    let (permit, record) = permit(store, operation, action)?;
    let entry = Entry::new(record).with_effect(&permit, Effect::Changes(changes));
    turn.commit(entry, drop).await.context(|| "cannot write to the data folder")
}
