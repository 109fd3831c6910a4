//! The audit log, who has access, and who is connected.

use tiergate_audit::{AuthoredRange, ListedRow, Scope};

use super::Route;
use crate::{
    evidence::{access_matrix, audit, blame, proof, readers, review},
    handler::{Connection, Items, Named, Paging},
    media_type::{BINARY, CSV, JSON, NDJSON, TEXT},
    monitoring::{connections, stats},
    policy::{explanations, test_cases},
    routes::answers,
};

pub static ROUTES: &[Route] = routes! {
    Api::Rest;
    GET "/workspaces/{id}/review" => AuditReaders on WORKSPACE, review::get,
        "Review who holds which rights in a workspace, and their use", review::ReviewQuery => 200 review::Review,
        giving(&[JSON, CSV]);
    GET "/documents/{id}/tiers/{tier}/blame" => Read on TIER, blame::get,
        "Say who wrote each range of text", blame::BlameQuery => 200 Named<Items<AuthoredRange>>, [RevealsContent];
    GET "/documents/{id}/tiers/{tier}/proof" => Read on TIER, proof::get,
        "Get a signed proof of a tier's text and its authors", proof::ProofQuery => 200 answers::ContentProof,
        [RevealsContent];
    GET "/documents/{id}/tiers/{tier}/readers" => AuditReaders on DOCUMENT, readers::of_document,
        "Say who could read a tier at a time or in a period, and why", readers::ReadersQuery => 200 readers::Readers;
    GET "/documents/{id}/audit" => AuditRead on DOCUMENT, audit::of_document,
        "Query a document's rows", audit::Query => 200 Items<ListedRow>, giving(&[JSON, NDJSON, CSV]);
    GET "/stats" => StatsGet on SYSTEM, stats::get,
        "Count sockets, rooms and queries", () => 200 stats::Stats;

    GET "/connections" => ConnectionList on SYSTEM, connections::list,
        "List open sockets", Paging => 200 Items<Connection>;
    DELETE "/connections/{id}" => RevocationCreateForOther on SYSTEM, connections::revoke,
        "Revoke the token of an open socket", () => 204 ();
    GET "/active-agents" => ConnectionList on SYSTEM, connections::agents,
        "List the agents that called within the last hour", () => 200 Items<connections::ActiveAgent>;
    DELETE "/users/{id}/agents/{agent}" => RevocationCreateForOther on SYSTEM, connections::revoke_agent,
        "Revoke another user's agent", () => 204 ();
    GET "/documents/{id}/access" => AuditReaders on DOCUMENT, access_matrix::of_document,
        "Say who can do what on each tier, and why", Paging => 200 access_matrix::Matrix;
    GET "/users/{id}/access" => AuditReaders on SYSTEM, access_matrix::of_user,
        "Say what a user can reach, and why", Paging => 200 Items<access_matrix::AccessRow>;

    GET "/audit" => AuditRead on SYSTEM, audit::all,
        "Query the log", audit::Query => 200 Items<ListedRow>, giving(&[JSON, NDJSON, CSV]);
    GET "/audit/mine" => AuditReadOwn on SYSTEM, audit::own,
        "Query the caller's own history", audit::Query => 200 Items<ListedRow>, giving(&[JSON, NDJSON, CSV]);
    GET "/audit/readers" => AuditReaders on SYSTEM, readers::of_any,
        "Say who could read any tier at a time or in a period, and why", readers::TierReadersQuery => 200 readers::Readers;
    GET "/audit/export" => AuditExport on SYSTEM, audit::export,
        "Download a bundle", Scope => 200 String, giving(&[NDJSON, BINARY]);
    GET "/audit/checkpoint" => AuditCheckpoint on SYSTEM, audit::checkpoint,
        "Get a signed checkpoint of the log as it stands", () => 200 String, giving(&[TEXT]);
    POST "/audit/verifications" => AuditExport on SYSTEM, audit::verify,
        "Verify the whole log", () => 200 answers::Verification;
    GET "/decisions/{id}/test-case" => DecisionExplainForOther on SYSTEM, test_cases::get,
        "Describe a past decision as a policy test", () => 200 answers::TestSuite;
    GET "/decisions/{id}/explanation" => DecisionExplain on SYSTEM, explanations::past,
        "Explain a past decision", () => 200 explanations::ExplanationView;
    POST "/explanations" => DecisionExplain on SYSTEM, explanations::hypothetical,
        "Explain a call that might be made", explanations::DescribedCall => 200 explanations::ExplanationView;
};
