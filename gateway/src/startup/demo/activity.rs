//! Calls of many kinds, allowed and denied, so that the console has something to show.

use std::time::Duration;

use serde_json::{Value, json};
use tiergate_policies::{
    Timestamp,
    capability::{self, CaveatSet},
};

use super::{Api, DOC};
use crate::failure::{Context, Failure};

const ROADMAP: &str = "doc:roadmap";
const STEPS: [&str; 6] = ["Design review", "Private beta", "Security audit", "Load test", "Public beta", "Launch"];

fn agent(parent: &str, name: &str) -> Result<String, Failure> {
    let agent = name.parse().ok();
    let expires_at = Some(Timestamp::now().plus(Duration::from_secs(3600)));
    Ok(capability::attenuate(parent, &CaveatSet { agent, expires_at, ..CaveatSet::default() })
        .context(|| "cannot make the demo's agent")?
        .text)
}

/// With other policies than the default ones, other calls are refused. That is as good to look at.
pub(super) async fn seed(operator: &Api<'_>, workspace: &str, editor_id: &str, reader_id: &str) -> Result<(), Failure> {
    let token_for = |id| operator.post("/tokens", json!({ "subject": id }), "token");
    let editor = token_for(editor_id).await?;
    let reader = token_for(reader_id).await?;
    let drafter = agent(&editor, "agent:drafter")?;
    let assistant = agent(operator.token, "agent:assistant")?;
    let call = async |token: &str, method, path: &str, body: Value| {
        Api { router: operator.router.clone(), token }.attempt(method, path, body).await.map(Result::unwrap_or_default)
    };
    let tier = |doc, tag| format!("/documents/{doc}/tiers/{tag}");
    let tool = |name| format!("/documents/{ROADMAP}/tools/{name}");
    let content = |doc, tag| format!("{}/content", tier(doc, tag));

    let roadmap = json!({ "id": ROADMAP, "type": "demo/note", "title": "Roadmap", "workspace": workspace });
    call(&editor, "POST", "/documents", roadmap).await?;
    for (at, step) in STEPS.into_iter().enumerate() {
        let writer = if at % 3 == 2 { &drafter } else { &editor };
        call(writer, "POST", &tool("text.insert"), json!({ "text": format!("{}. {step}\n", at + 1) })).await?;
        call(&reader, "GET", &content(ROADMAP, "public"), Value::Null).await?;
    }
    call(&reader, "GET", &content(DOC, "internal"), Value::Null).await?;
    call(&reader, "POST", &tool("text.insert"), json!({ "text": "7. Party\n" })).await?;
    call(&drafter, "POST", &tool("tier.search"), json!({ "query": "beta" })).await?;
    call(&drafter, "GET", &content(ROADMAP, "confidential"), Value::Null).await?;
    call(&drafter, "POST", "/grants", json!({ "subject": "agent:drafter", "resource": ROADMAP, "action": "admin" }))
        .await?;
    call(
        &editor,
        "POST",
        &format!("{}/comments", tier(DOC, "public")),
        json!({ "body": "Can we name a month?", "range": { "quote": "spring" } }),
    )
    .await?;
    let link = call(&editor, "POST", &format!("/documents/{ROADMAP}/links"), json!({ "mode": "read" })).await?;
    for tag in ["public", "internal"] {
        call(link.get("token").and_then(Value::as_str).unwrap_or_default(), "GET", &content(ROADMAP, tag), Value::Null)
            .await?;
    }
    call(&editor, "POST", &tool("suggestion.propose"), json!({ "quote": "Load test", "text": "Load and fault test" }))
        .await?;
    let review =
        call(operator.token, "GET", &format!("{}/suggestions/{editor_id}", tier(ROADMAP, "public")), Value::Null)
            .await?;
    call(
        &assistant,
        "POST",
        &tool("suggestion.accept"),
        json!({ "author": editor_id, "version": review.get("version") }),
    )
    .await
    .map(drop)
}
