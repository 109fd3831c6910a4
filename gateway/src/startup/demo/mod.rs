//! `serve --demo`: a sample workspace, made through the gate like any other.

mod activity;
mod agents;
mod launch;

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use axum::{
    Router,
    body::{Body, to_bytes},
    extract::ConnectInfo,
    http::{Request, header},
};
use loro_protocol::{BatchId, CrdtType, ProtocolMessage};
use serde_json::{Value, json};
use tiergate_policies::{Channel, Origin};
use tower::ServiceExt;

pub use self::agents::policies;
use super::app::App;
use crate::{
    data_dir::OPERATOR_TOKEN_FILE,
    failure::{Context, Failure},
    http::{HttpState, router},
    socket::{Session, SocketServices},
};

/// Where `npm run editor` serves the example editor.
pub const EDITOR_ORIGIN: &str = "http://127.0.0.1:5173";
const DOC: &str = "doc:demo";
const TEXTS: [(&str, &str); 3] = [
    ("public", "The launch is planned for spring.\n"),
    ("internal", "The beta is two weeks behind.\n"),
    ("confidential", "The budget is 1.2 million.\n"),
];

/// Seeds what is not there yet, and returns a guide with fresh tokens.
pub async fn seed(app: &App, http: &HttpState, operator_token: &str, address: SocketAddr) -> Result<String, Failure> {
    let api = Api { router: router::build(http.clone()), token: operator_token };
    let editor = api.user(app, "editor").await?;
    let reader = api.user(app, "reader").await?;
    if !app.gate.store.index().read().is_document_id_taken(&DOC.parse().context(|| DOC)?) {
        let workspace = api.post("/workspaces", json!({ "name": "Demo" }), "id").await?;
        for (role, user) in [("editors", &editor), ("readers", &reader)] {
            api.call("PUT", &format!("/workspaces/{workspace}/roles/{role}/members/{user}"), Value::Null).await?;
        }
        for (role, action, tier) in
            [("editors", "write", "public"), ("editors", "write", "internal"), ("readers", "read", "public")]
        {
            let grant =
                json!({ "subject": format!("role:{role}"), "resource": workspace, "action": action, "tier": tier });
            api.post("/grants", grant, "id").await?;
        }
        let document = json!({ "id": DOC, "type": "demo/note", "title": "Notes", "workspace": workspace });
        api.post("/documents", document, "id").await?;
        write_texts(&http.sockets, &api).await?;
        activity::seed(&api, &workspace, &editor, &reader).await?;
        launch::seed(&api, &workspace, &editor).await?;
    }
    let console = api.post("/auth/console-links", json!({}), "url").await?;
    let editor_token = api.post("/tokens", json!({ "subject": editor }), "token").await?;
    let reader_token = api.post("/tokens", json!({ "subject": reader }), "token").await?;

    let address = if address.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, address.port()).into() } else { address };
    let quoted = |path: std::path::PathBuf| format!("'{}'", path.display().to_string().replace('\'', r"'\''"));
    let data_dir = std::path::absolute(&app.settings.data_dir).context(|| "cannot find the data folder")?;
    let token_file = quoted(data_dir.join(OPERATOR_TOKEN_FILE));
    let data_dir = quoted(data_dir);
    let scheme = app.settings.scheme();
    let socket_scheme = app.settings.scheme().replace("http", "ws");
    let program = quoted(std::env::current_exe().unwrap_or_else(|_| "tiergate".into()));
    let agents = agents::guide(&app.gate.store.index().read(), &program, &format!("{scheme}://{address}"));
    Ok(format!(
        r#"
The console, as the operator (this link signs in once; `tiergate console` prints another):
  {console}

{DOC} has the tiers public, internal and confidential. The editor may write the first two, and the
reader may read the first. Paste this into another terminal:

API={scheme}://{address}/api/v1
OPERATOR_TOKEN=$(cat {token_file})
EDITOR_TOKEN={editor_token}
READER_TOKEN={reader_token}
api() {{ token=$1 route=$2; shift 2; curl -s -w '\n' -H "Authorization: Bearer $token" "$API$route" "$@"; }}

# The reader gets the public tier, and cannot tell that there is an internal one.
api "$READER_TOKEN" /documents/{DOC}/tiers/public/content
api "$READER_TOKEN" /documents/{DOC}/tiers/internal/content

# A grant changes that at once.
api "$OPERATOR_TOKEN" /grants -d '{{"subject":"{reader}","resource":"{DOC}","action":"read","tier":"internal"}}'
api "$READER_TOKEN" /documents/{DOC}/tiers/internal/content

{agents}

# Every one of those decisions is on record, and comes out the same when taken again.
{program} audit verify --data-dir {data_dir}
{program} audit replay --data-dir {data_dir}

# From a checkout with Node.js, `npm ci && npm run editor` serves an editor that takes those tokens.
# It opens doc:launch, which is rich text.
# Or edit with the stock Loro client:
#   npm ci && npx tsx client/examples/append.ts {socket_scheme}://{address}/sync {DOC}/public "$EDITOR_TOKEN" Hello
"#
    ))
}

async fn write_texts(services: &Arc<SocketServices>, api: &Api<'_>) -> Result<(), Failure> {
    let origin = Origin { ip: Ipv4Addr::LOCALHOST.into(), channel: Channel::WebSocket };
    let mut session = Session::new(Arc::clone(services), origin, None);
    for (tier, text) in TEXTS {
        let crdt = CrdtType::Loro;
        let room_id = format!("{DOC}/{tier}");
        let updates = vec![tiergate_sync_core::new_text("text", text).context(|| "cannot make the demo's text")?];
        for message in [
            ProtocolMessage::JoinRequest {
                crdt,
                room_id: room_id.clone(),
                auth: api.token.into(),
                version: Vec::new(),
            },
            ProtocolMessage::DocUpdate { crdt, room_id, updates, batch_id: BatchId([0; 8]) },
        ] {
            session.receive(&loro_protocol::encode(&message).context(|| "cannot make the demo's frames")?).await;
        }
        if api.call("GET", &format!("/documents/{DOC}/tiers/{tier}/content"), Value::Null).await?
            != json!({ "text": text })
        {
            return Err(Failure::new(format!(
                "cannot seed the demo: the policies keep the operator from writing {tier}"
            )));
        }
    }
    Ok(())
}

/// The REST API, called in the process.
struct Api<'a> {
    router: Router,
    token: &'a str,
}

impl Api<'_> {
    async fn user(&self, app: &App, kind: &str) -> Result<String, Failure> {
        let email = format!("{kind}@demo.invalid");
        let known = app
            .gate
            .store
            .index()
            .read()
            .users()
            .values()
            .find(|user| user.email == email)
            .map(|user| user.id.to_string());
        match known {
            Some(id) => Ok(id),
            None => self.post("/users", json!({ "email": email, "name": format!("Demo {kind}") }), "id").await,
        }
    }

    /// Returns one field of the answer.
    async fn post(&self, path: &str, body: Value, field: &str) -> Result<String, Failure> {
        let answer = self.call("POST", path, body).await?;
        let value = answer.get(field).and_then(Value::as_str).map(str::to_owned);
        value.ok_or_else(|| Failure::new(format!("cannot seed the demo: POST {path} gave no {field}")))
    }

    async fn call(&self, method: &str, path: &str, body: Value) -> Result<Value, Failure> {
        self.attempt(method, path, body).await?.context(|| format!("cannot seed the demo: {method} {path}"))
    }

    /// The inner error is a refusal.
    async fn attempt(&self, method: &str, path: &str, body: Value) -> Result<Result<Value, Value>, Failure> {
        let what = || format!("cannot seed the demo: {method} {path}");
        let request = Request::builder()
            .method(method)
            .uri(format!("/api/v1{path}"))
            .header(header::AUTHORIZATION, format!("Bearer {}", self.token))
            .extension(ConnectInfo(SocketAddr::from((Ipv4Addr::LOCALHOST, 0))))
            .body(Body::from(body.to_string()));
        let Ok(response) = self.router.clone().oneshot(request.context(what)?).await;
        let is_success = response.status().is_success();
        let answer = to_bytes(response.into_body(), usize::MAX).await.context(what)?;
        let answer = serde_json::from_slice(&answer).unwrap_or(Value::Null);
        Ok(if is_success { Ok(answer) } else { Err(answer) })
    }
}
