//! Documents, their tiers, and their comments and suggestions.

use tiergate_sync_core::{comments::Thread, integrity::Repair};

use super::Route;
use crate::{
    collaboration::{comments, outcomes, suggestions},
    documents,
    documents::{changes, content, creation, quarantine, references, rollback, tiers, view::DocumentView},
    handler::{Items, Named, Paging},
    media_type::{BINARY, JSON, MARKDOWN, TEXT},
    routes::answers,
};

pub static ROUTES: &[Route] = routes! {
    Api::Rest;
    POST "/documents" => DocumentCreate on NEW_DOCUMENT_HOME with creation::arguments, creation::create,
        "Create a document", creation::NewDocument => 201 creation::CreatedDocument, [ChangesContent, WidensAccess];
    GET "/documents" => DocumentList on SYSTEM, documents::list,
        "List owned and accessible documents", documents::filter::DocumentFilter => 200 documents::DocumentList;
    GET "/documents/{id}" => Read on FIRST_TIER, documents::get,
        "Get a document", () => 200 DocumentView;
    PATCH "/documents/{id}" => DocumentUpdate on DOCUMENT with changes::of_update, changes::update,
        "Set a document's title, labels, attributes or owner", changes::DocumentUpdate => 200 DocumentView, [WidensAccess];
    DELETE "/documents/{id}" => DocumentDelete on DOCUMENT, documents::delete,
        "Delete a document", () => 204 (), [DestroysContent];
    PUT "/documents/{id}/type" => DocumentSetType on DOCUMENT with changes::of_type, changes::apply,
        "Set a document's type", changes::NewType => 200 DocumentView;
    PUT "/documents/{id}/expiration" => DocumentSetExpiration on DOCUMENT with changes::of_expiration, changes::apply,
        "Set when a document is deleted", changes::NewExpiration => 200 DocumentView, [DestroysContent];
    PUT "/documents/{id}/frozen" => DocumentFreeze on DOCUMENT with changes::of_freeze, changes::apply,
        "Freeze a document, or thaw it", changes::FrozenFlag => 200 DocumentView;
    PUT "/documents/{id}/workspace" => DocumentMove on DOCUMENT with changes::of_move, changes::move_to_workspace,
        "Move a document to another workspace", changes::DocumentMove => 200 DocumentView, [WidensAccess];
    GET "/documents/{id}/tiers" => TierList on DOCUMENT, tiers::list,
        "List a document's tiers, and those that were removed", () => 200 tiers::Tiers;
    POST "/documents/{id}/tiers" => TierAdd on DOCUMENT, tiers::add,
        "Add a tier", tiers::NewTier => 201 tiers::Tiers, [WidensAccess];
    POST "/documents/{id}/tiers/{tier}/remove" => TierRemove on DOCUMENT, tiers::remove,
        "Drain a tier and remove it", tiers::TierRemoval => 204 (), [ChangesContent, DestroysContent];
    POST "/documents/{id}/tiers/{tier}/rollback" => TierRollBack on DOCUMENT, rollback::run,
        "Roll a tier back to before an edit", rollback::Rollback => 200 rollback::RollbackResult,
        [RevealsContent, DestroysContent];
    GET "/documents/{id}/tiers/{tier}/quarantine" => Read on TIER, quarantine::list,
        "List the blocks that do not fit the schema", () => 200 quarantine::Quarantine, [RevealsContent];
    POST "/documents/{id}/tiers/{tier}/repairs" => Write on TIER, quarantine::repair,
        "Repair a block that is in quarantine", Repair => 204 (), [ChangesContent];
    GET "/documents/{id}/tiers/{tier}/content" => Read on TIER, content::read::get,
        "Get a tier's content as JSON, Markdown, text or a delta", content::read::ContentQuery => 200 content::read::JsonContent,
        [RevealsContent], giving(&[MARKDOWN, TEXT, JSON]), conditional();
    PUT "/documents/{id}/tiers/{tier}/content" => Write on TIER, content::replace::put,
        "Replace a tier's content with Markdown or text", String => 200 content::Written,
        [RevealsContent, ChangesContent], taking(&[MARKDOWN, TEXT, BINARY]),
        with_query::<content::replace::ReplaceQuery>(), conditional();
    GET "/documents/{id}/tiers/{tier}/snapshot" => Read on TIER, content::read::snapshot,
        "Get a tier's Loro snapshot", content::read::SnapshotQuery => 200 String, [RevealsContent],
        giving(&[BINARY]), with_entity_tag();
    POST "/documents/{id}/tiers/{tier}/updates" => Write on TIER, content::updates::post,
        "Send a Loro update or snapshot", String => 200 content::Written, [RevealsContent, ChangesContent],
        taking(&[BINARY]), conditional();
    GET "/documents/{id}/tiers/{tier}/authors" => Read on TIER, content::read::authors,
        "Say whose each peer ID is", () => 200 answers::Authors, [RevealsContent];
    PUT "/documents/{id}/options" => DocumentSetOptions on DOCUMENT, changes::set_options,
        "Set a document's options", changes::Options => 200 DocumentView;
    POST "/documents/{id}/tiers/{tier}/references" => Read on TIER, references::create,
        "Make a reference to another tier", references::Pointer => 200 references::Reference, [RevealsContent];
    GET "/documents/{id}/tiers/{tier}/references" => Read on TIER, references::resolve,
        "Resolve a reference", references::ReferenceQuery => 200 references::Resolution, [RevealsContent];

    GET "/documents/{id}/tiers/{tier}/comments" => Read on TIER, comments::list,
        "List threads", Paging => 200 Named<Items<Thread>>, [RevealsContent];
    POST "/documents/{id}/tiers/{tier}/comments" => Comment on TIER, comments::create,
        "Start a thread", comments::NewThread => 201 comments::CreatedComment, [ChangesContent];
    POST "/documents/{id}/tiers/{tier}/comments/{comment}/replies" => Comment on TIER, comments::reply,
        "Reply to a thread or to a reply", comments::NewReply => 201 comments::CreatedComment, [ChangesContent];
    PATCH "/documents/{id}/tiers/{tier}/comments/{comment}" => Comment on TIER, comments::change,
        "Edit or resolve a comment", comments::CommentChange => 204 (), [ChangesContent];
    DELETE "/documents/{id}/tiers/{tier}/comments/{comment}" => Comment on TIER, comments::delete,
        "Delete a comment", () => 204 (), [ChangesContent];

    GET "/documents/{id}/tiers/{tier}/suggestions" => Read on TIER, suggestions::list,
        "List waiting suggestions", Paging => 200 Named<Items<suggestions::PendingSuggestion>>, [RevealsContent];
    GET "/documents/{id}/tiers/{tier}/suggestions/{author}" => SuggestionRead on SUGGESTION, suggestions::get,
        "Show what a suggestion would change", () => 200 suggestions::Suggestion, [RevealsContent];
    GET "/documents/{id}/tiers/{tier}/suggestions/{author}/outcomes" => SuggestionRead on SUGGESTION, outcomes::list,
        "List who accepted or rejected an author's suggestions", Paging => 200 Named<Items<outcomes::SuggestionOutcome>>;
    POST "/documents/{id}/tiers/{tier}/suggestions/{author}/accept" => SuggestionAccept on SUGGESTION, suggestions::accept,
        "Accept a suggestion", suggestions::Acceptance => 200 suggestions::Suggestion,
        [RevealsContent, ChangesContent];
    POST "/documents/{id}/tiers/{tier}/suggestions/{author}/reject" => SuggestionReject on SUGGESTION, suggestions::reject,
        "Reject a suggestion", suggestions::Rejection => 204 (), [ChangesContent];
};
