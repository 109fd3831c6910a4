//! A rich document with a comment, for the example editor.

use serde_json::json;

use super::Api;
use crate::failure::Failure;

const DOC: &str = "doc:launch";

const PUBLIC: &str = "\
# Spring launch

We open the **public beta** in April, and launch to everyone six weeks later.

## Before the beta

- [x] Finish the security audit
- [ ] Run the load test
- [ ] Write the migration guide

| Milestone | Date |
|---|---|
| Public beta | 6 April |
| Launch | 18 May |
";
const INTERNAL: &str = "# Risks\n\nThe load test is *two weeks* behind.\n";
const CONFIDENTIAL: &str = "# Budget\n\nThe launch may cost 1.2 million.\n";

/// The demo's editor owns it, and so can try sharing and history.
pub(super) async fn seed(operator: &Api<'_>, workspace: &str, editor_id: &str) -> Result<(), Failure> {
    let content = json!({
        "public": { "markdown": PUBLIC },
        "internal": { "markdown": INTERNAL },
        "confidential": { "markdown": CONFIDENTIAL },
    });
    let document = json!({
        "id": DOC,
        "type": "tiptap/gfm",
        "title": "Launch plan",
        "workspace": workspace,
        "owner": editor_id,
        "content": content,
    });
    operator.post("/documents", document, "id").await?;
    let token = operator.post("/tokens", json!({ "subject": editor_id }), "token").await?;
    let editor = Api { router: operator.router.clone(), token: &token };
    let comment = json!({ "body": "Is this date firm?", "range": { "quote": "18 May" } });
    editor.attempt("POST", &format!("/documents/{DOC}/tiers/public/comments"), comment).await.map(drop)
}
