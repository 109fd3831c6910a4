//! Posts changes of membership and documents, signed as Standard Webhooks says. They are read from
//! the log, so each address gets them in order and at least once, across restarts.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::STANDARD};
use futures_util::future::join_all;
use hmac::{Hmac, Mac};
use serde_json::{Value, json};
use sha2::Sha256;
use tiergate_authorizer::local;
use tiergate_policies::{Action, Timestamp};
use tiergate_store::{Store, WebhookEvent};
use tokio::{task::spawn_blocking, time::sleep};
use ureq::Agent;

use crate::{
    failure::{Context, Failure},
    settings::Webhook,
};

const OPERATION: &str = "webhook";
const INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const TIMEOUT: Duration = Duration::from_secs(10);
const EVENTS: [(&str, &str); 10] = [
    ("addMember", "member.added"),
    ("removeMember", "member.removed"),
    ("addGrant", "grant.added"),
    ("removeGrant", "grant.removed"),
    ("addWorkspace", "workspace.created"),
    ("updateWorkspace", "workspace.updated"),
    ("removeWorkspace", "workspace.deleted"),
    ("addDocument", "document.created"),
    ("updateDocument", "document.updated"),
    ("removeDocument", "document.deleted"),
];

pub async fn register(store: &Store, hooks: &[Webhook]) -> Result<(), Failure> {
    for hook in hooks {
        let (permit, _) = local::permit(store, OPERATION, Action::AuditRead)?;
        store.open_cursor(&permit, &hook.name()).await.context(|| "cannot set up a webhook")?;
    }
    Ok(())
}

pub async fn run(store: &Store, hooks: &[Webhook]) {
    // A redirect would lead to an address that is not in the settings.
    let agent: Agent =
        Agent::config_builder().max_redirects(0).proxy(None).timeout_global(Some(TIMEOUT)).build().into();
    let serve = async |hook: &Webhook| {
        let mut pause = INTERVAL;
        loop {
            sleep(pause).await;
            if let Err(error) = deliver(store, &agent, hook, &mut pause).await {
                metrics::counter!("tiergate_webhook_failures_total").increment(1);
                tracing::warn!(host = hook.url.host_str(), %error, "a webhook failed; it will be tried again");
                pause = LONGEST_PAUSE.min(2 * pause);
            }
        }
    };
    join_all(hooks.iter().map(serve)).await;
}

async fn deliver(store: &Store, agent: &Agent, hook: &Webhook, pause: &mut Duration) -> Result<(), Failure> {
    let name = hook.name();
    let unreadable = || "cannot read the log";
    let Some(_job) = store.try_job(&name).await.context(unreadable)? else { return Ok(()) };
    let (permit, _) = local::permit(store, OPERATION, Action::AuditRead)?;
    let page = store.webhook_events(&permit, &name).await.context(unreadable)?;
    let mut left = page.len();
    for WebhookEvent { row_id, time, changes } in page {
        metrics::gauge!("tiergate_webhook_queue", "webhook" => name.clone()).set(left as f64);
        for (at, change) in changes.iter().enumerate() {
            let Some((kind, data)) = EVENTS.iter().find_map(|(key, kind)| Some((kind, change.get(key)?))) else {
                continue;
            };
            let mut event = json!({ "type": kind, "timestamp": time, "decisionId": row_id.to_string(), "data": data });
            store.index().read().show_aliases(&mut event);
            post(agent, hook, format!("{row_id}-{at}"), &event).await?;
            *pause = INTERVAL;
        }
        store.move_cursor(&permit, &name, row_id).await.context(|| "cannot note the delivery")?;
        left -= 1;
    }
    metrics::gauge!("tiergate_webhook_queue", "webhook" => name).set(0);
    *pause = INTERVAL;
    Ok(())
}

async fn post(agent: &Agent, hook: &Webhook, id: String, event: &Value) -> Result<(), Failure> {
    let body = event.to_string();
    let now = Timestamp::now().seconds();
    let mac =
        Hmac::<Sha256>::new_from_slice(&hook.key).map_err(Failure::new)?.chain_update(format!("{id}.{now}.{body}"));
    let request = agent
        .post(hook.url.as_str())
        .content_type("application/json")
        .header("webhook-id", id)
        .header("webhook-timestamp", now)
        .header("webhook-signature", format!("v1,{}", STANDARD.encode(mac.finalize().into_bytes())));
    let status =
        spawn_blocking(move || request.send(body)).await.map_err(Failure::new)?.map_err(Failure::new)?.status();
    if status.is_success() { Ok(()) } else { Err(Failure::new(format!("it answers {status}"))) }
}
