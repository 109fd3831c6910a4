//! Every route, with the action that it needs and the resource that it needs it on.
//!
//! A row reads: `METHOD "path" => Action on RESOURCE with arguments, handler, "Summary", Input => status Output, [Effects];`.
//! `with arguments` names the function that tells the policies what the call does. Most routes need none.
//! `Input` is the query of a `GET`, and the body of any other method.
//! `Effects` are all that a call can do. A call that would have another is stopped before its commit.

use http::Method;
use tiergate_audit::{AuthoredRange, ListedRow, Scope};
use tiergate_policies::{Action, Arguments, CallEffect};
use tiergate_store::{
    Document, Grant, IssuedToken, Membership, Revocation, Service, SigningKey, User, UserLimits, Workspace,
};
use tiergate_sync_core::{comments::Thread, integrity::Repair};

use super::{Api, Route, RouteDoc, resources};
use crate::{
    agents,
    agents::{catalogue, intents, tools},
    authzen,
    collaboration::{comments, suggestions},
    documents,
    documents::{changes, content, creation, quarantine, references, rollback, tiers},
    evidence::{access_matrix, audit, blame, proof, readers, review},
    handler::{Connection, ImpactStatus, Items, Paging},
    identity::{
        api_tokens, attributes, console_sessions, erasures, keys, revocations, sessions, sessions::LoggedIn, tokens,
        user_limits, users, workspaces,
    },
    json::Object,
    monitoring::{connections, stats},
    policy::{activation, explanations, impacts, test_cases, versions},
    sharing::{acl, grants, links, members},
};

macro_rules! arguments {
    () => {
        |_| Ok(Arguments::default())
    };
    ($read:path) => {
        $read
    };
}

macro_rules! routes {
    ($api:expr; $($method:ident $path:literal => $action:ident on $resource:ident $(with $arguments:path)?, $handler:path,
        $summary:literal, $input:ty => $status:literal $output:ty $(, [$($effect:ident),+])?;)+) => {
        &[$(Route {
            api: $api,
            method: Method::$method,
            path: $path,
            operation: concat!(stringify!($method), " ", $path),
            action: Action::$action,
            target: resources::$resource.find,
            resource: resources::$resource.description,
            arguments: arguments!($($arguments)?),
            handler: |call| Box::pin($handler(call)),
            effects: &[$($(CallEffect::$effect),+)?],
            about: RouteDoc::new::<$input, $output>($summary, $status),
        },)+]
    };
}

pub fn routes() -> impl Iterator<Item = &'static Route> {
    REST.iter().chain(AUTHZEN)
}

static REST: &[Route] = routes! {
    Api::Rest;
    POST "/users" => UserCreate on SYSTEM, users::create,
        "Create a user", users::NewUser => 201 User;
    GET "/users" => UserList on SYSTEM, users::list,
        "List users", users::UserQuery => 200 Items<User>;
    GET "/users/{id}" => UserGet on USER, users::get,
        "Get a user", () => 200 User;
    PATCH "/users/{id}" => UserSetAttributes on USER with attributes::arguments, attributes::set_of_user,
        "Set a user's attributes", attributes::NewAttributes => 200 User;
    DELETE "/users/{id}" => UserDelete on USER, users::delete,
        "Delete a user", () => 204 ();
    GET "/users/{id}/limits" => UserGet on USER, user_limits::get,
        "Get a user's limits and usage", () => 200 user_limits::Limits;
    PUT "/users/{id}/limits" => UserSetLimits on USER, user_limits::set,
        "Set where a user's limits differ", UserLimits => 200 user_limits::Limits;

    GET "/services/{id}" => UserGet on SERVICE, attributes::get_service,
        "Get a service's attributes", () => 200 Service;
    PATCH "/services/{id}" => ServiceSetAttributes on SERVICE with attributes::arguments, attributes::set_of_service,
        "Set a service's attributes", attributes::NewAttributes => 200 Service;

    PUT "/users/{id}/auditor" => UserSetAuditor on USER, users::set_auditor,
        "Make a user an auditor, or not", users::AuditorFlag => 200 User;
    POST "/users/{id}/erasure" => ErasureRequest on USER, erasures::request,
        "Ask for a user to be erased", () => 201 erasures::ErasureView;
    GET "/erasures" => ErasureList on SYSTEM, erasures::list,
        "List the erasures that concern the caller", Paging => 200 Items<erasures::ErasureView>;
    GET "/erasures/{id}" => ErasureList on SYSTEM, erasures::get,
        "Get an erasure", () => 200 erasures::ErasureView;
    GET "/erasures/{id}/preview" => ErasurePreview on ERASURE_PARTY_IN_QUERY, erasures::preview,
        "Show what an erasure would take", erasures::ConsentingParty => 200 erasures::Preview;
    POST "/erasures/{id}/confirm" => ErasureConfirm on ERASURE_PARTY_IN_BODY, erasures::confirm,
        "Agree to an erasure", erasures::ConsentingParty => 202 erasures::ErasureView, [DestroysContent];
    DELETE "/erasures/{id}" => ErasureRequest on ERASED_USER, erasures::withdraw,
        "Withdraw a request for erasure", () => 204 ();

    GET "/auth/userinfo" => IdentityGet on SYSTEM, sessions::userinfo,
        "Say who is calling", () => 200 sessions::UserInfo;
    POST "/auth/refresh" => SessionRefresh on SYSTEM, sessions::refresh,
        "Trade a refresh token for new tokens", sessions::Refresh => 200 LoggedIn, [MakesCredential];
    POST "/auth/logout" => SessionEnd on SYSTEM, sessions::end_own,
        "End the caller's session", sessions::Refresh => 204 ();
    POST "/auth/api-tokens" => ApiTokenCreate on SYSTEM with api_tokens::arguments, api_tokens::create,
        "Create an API token", api_tokens::NewApiToken => 201 api_tokens::ApiToken, [MakesCredential];
    GET "/auth/api-tokens" => TokenList on SYSTEM, api_tokens::list,
        "List API tokens", tokens::TokenQuery => 200 Items<api_tokens::ApiToken>;
    DELETE "/auth/api-tokens/{id}" => RevocationCreate on SYSTEM, api_tokens::revoke,
        "Revoke an API token", () => 204 ();

    POST "/auth/console-links" => ApiTokenCreate on SYSTEM with console_sessions::arguments, console_sessions::create_link,
        "Make a one-time link that signs in to the console", () => 201 console_sessions::ConsoleLink,
        [MakesCredential];

    POST "/workspaces" => WorkspaceCreate on SYSTEM, workspaces::create,
        "Create a workspace", workspaces::NewWorkspace => 201 Workspace;
    GET "/workspaces" => WorkspaceList on SYSTEM, workspaces::list,
        "List workspaces", Paging => 200 Items<Workspace>;
    GET "/workspaces/{id}" => WorkspaceGet on WORKSPACE, workspaces::get,
        "Get a workspace", () => 200 Workspace;
    DELETE "/workspaces/{id}" => WorkspaceDelete on WORKSPACE, workspaces::delete,
        "Delete a workspace", () => 204 ();
    PUT "/workspaces/{id}/region" => WorkspaceSetRegion on WORKSPACE, workspaces::set_region,
        "Set the region that a workspace's documents belong in", workspaces::NewRegion => 200 Workspace;
    GET "/workspaces/{id}/review" => AuditReaders on WORKSPACE, review::get,
        "Review who holds which rights in a workspace, and their use", review::ReviewQuery => 200 review::Review;
    GET "/workspaces/{id}/roles" => MemberList on WORKSPACE, members::list_roles,
        "List roles", Paging => 200 Items<members::Role>;
    GET "/workspaces/{id}/roles/{role}/members" => MemberList on WORKSPACE, members::list,
        "List a role's direct members", Paging => 200 Items<Membership>;
    PUT "/workspaces/{id}/roles/{role}/members/{subject}" => MemberAdd on WORKSPACE with members::arguments, members::add,
        "Add a member to a role", Option<members::MembershipTerms> => 204 (), [WidensAccess];
    DELETE "/workspaces/{id}/roles/{role}/members/{subject}" => MemberRemove on WORKSPACE, members::remove,
        "Remove a member from a role", () => 204 ();

    POST "/documents" => DocumentCreate on NEW_DOCUMENT_HOME with creation::arguments, creation::create,
        "Create a document", creation::NewDocument => 201 creation::CreatedDocument, [WidensAccess];
    GET "/documents" => DocumentList on SYSTEM, documents::list,
        "List owned and accessible documents", Paging => 200 documents::DocumentList;
    GET "/documents/{id}" => Read on FIRST_TIER, documents::get,
        "Get a document", () => 200 Document;
    PATCH "/documents/{id}" => DocumentUpdate on DOCUMENT with changes::of_update, changes::update,
        "Set a document's labels and attributes", changes::DocumentUpdate => 200 Document;
    DELETE "/documents/{id}" => DocumentDelete on DOCUMENT, documents::delete,
        "Delete a document", () => 204 (), [DestroysContent];
    PUT "/documents/{id}/type" => DocumentSetType on DOCUMENT with changes::of_type, changes::apply,
        "Set a document's type", changes::NewType => 200 Document;
    PUT "/documents/{id}/expiration" => DocumentSetExpiration on DOCUMENT with changes::of_expiration, changes::apply,
        "Set when a document is deleted", changes::NewExpiration => 200 Document, [DestroysContent];
    PUT "/documents/{id}/frozen" => DocumentFreeze on DOCUMENT with changes::of_freeze, changes::apply,
        "Freeze a document, or thaw it", changes::FrozenFlag => 200 Document;
    PUT "/documents/{id}/workspace" => DocumentMove on DOCUMENT with changes::of_move, changes::move_to_workspace,
        "Move a document to another workspace", changes::DocumentMove => 200 Document, [WidensAccess];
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
    GET "/documents/{id}/tiers/{tier}/blame" => Read on TIER, blame::get,
        "Say who wrote each range of text", blame::BlameQuery => 200 Items<AuthoredRange>, [RevealsContent];
    GET "/documents/{id}/tiers/{tier}/proof" => Read on TIER, proof::get,
        "Get a signed proof of a tier's text and its authors", proof::ProofQuery => 200 Object, [RevealsContent];
    GET "/documents/{id}/tiers/{tier}/readers" => AuditReaders on DOCUMENT, readers::of_document,
        "Say who could read a tier at a time or in a period, and why", readers::ReadersQuery => 200 readers::Readers;
    GET "/documents/{id}/audit" => AuditRead on DOCUMENT, audit::of_document,
        "Query a document's rows", audit::Query => 200 Items<ListedRow>;
    GET "/documents/{id}/acl" => GrantList on DOCUMENT, acl::get,
        "Get a document's ACL", () => 200 acl::Acl;
    PUT "/documents/{id}/acl" => GrantCreate on DOCUMENT with acl::arguments, acl::replace,
        "Replace a document's ACL", acl::Acl => 200 acl::Acl, [WidensAccess];
    POST "/documents/{id}/links" => LinkCreate on DOCUMENT with links::arguments, links::create,
        "Create a share link", links::NewLink => 201 links::Link, [WidensAccess, MakesCredential];
    GET "/documents/{id}/links" => LinkList on DOCUMENT, links::list,
        "List share links", Paging => 200 Items<links::Link>;
    DELETE "/documents/{id}/links/{link}" => LinkRevoke on DOCUMENT, links::revoke,
        "Revoke a share link", () => 204 ();
    GET "/documents/{id}/tiers/{tier}/content" => Read on TIER, content::get,
        "Get a tier's content as JSON", () => 200 Object, [RevealsContent];
    GET "/documents/{id}/tiers/{tier}/authors" => Read on TIER, content::authors,
        "Say whose each peer ID is", () => 200 Object, [RevealsContent];
    PUT "/documents/{id}/options" => DocumentSetOptions on DOCUMENT, changes::set_options,
        "Set a document's options", changes::Options => 200 Document;
    POST "/documents/{id}/tiers/{tier}/references" => Read on TIER, references::create,
        "Make a reference to another tier", references::Pointer => 200 references::Reference, [RevealsContent];
    GET "/documents/{id}/tiers/{tier}/references" => Read on TIER, references::resolve,
        "Resolve a reference", references::ReferenceQuery => 200 references::Resolution, [RevealsContent];

    GET "/documents/{id}/tiers/{tier}/comments" => Read on TIER, comments::list,
        "List threads", Paging => 200 Items<Thread>, [RevealsContent];
    POST "/documents/{id}/tiers/{tier}/comments" => Comment on TIER, comments::create,
        "Start a thread", comments::NewThread => 201 comments::CreatedComment, [ChangesContent];
    POST "/documents/{id}/tiers/{tier}/comments/{comment}/replies" => Comment on TIER, comments::reply,
        "Reply to a thread", comments::NewReply => 201 comments::CreatedComment, [ChangesContent];
    PATCH "/documents/{id}/tiers/{tier}/comments/{comment}" => Comment on TIER, comments::change,
        "Edit or resolve a comment", comments::CommentChange => 204 (), [ChangesContent];
    DELETE "/documents/{id}/tiers/{tier}/comments/{comment}" => Comment on TIER, comments::delete,
        "Delete a comment", () => 204 (), [ChangesContent];

    GET "/documents/{id}/tiers/{tier}/suggestions" => Read on TIER, suggestions::list,
        "List waiting suggestions", Paging => 200 Items<suggestions::PendingSuggestion>, [RevealsContent];
    GET "/documents/{id}/tiers/{tier}/suggestions/{author}" => SuggestionRead on SUGGESTION, suggestions::get,
        "Show what a suggestion would change", () => 200 suggestions::Suggestion, [RevealsContent];
    POST "/documents/{id}/tiers/{tier}/suggestions/{author}/accept" => SuggestionAccept on SUGGESTION, suggestions::accept,
        "Accept a suggestion", suggestions::Acceptance => 200 suggestions::Suggestion,
        [RevealsContent, ChangesContent];
    POST "/documents/{id}/tiers/{tier}/suggestions/{author}/reject" => SuggestionReject on SUGGESTION, suggestions::reject,
        "Reject a suggestion", suggestions::Rejection => 204 (), [ChangesContent];

    GET "/tools" => CatalogueList on SYSTEM, catalogue::of_caller,
        "List the caller's tools", () => 200 catalogue::Catalogue;
    GET "/documents/{id}/tools" => CatalogueList on SYSTEM, catalogue::of_document,
        "List the caller's tools on a document", () => 200 catalogue::Catalogue;
    POST "/documents/{id}/tools/{tool}" => CustomTool on TOOL_TIER, tools::call,
        "Call a tool; 202 if it waits for confirmation", Object => 200 tools::Outcome,
        [RevealsContent, ChangesContent];
    GET "/intents" => IntentList on SYSTEM, intents::list,
        "List the intents that wait for the caller", Paging => 200 Items<intents::IntentView>;
    GET "/intents/{id}" => IntentGet on INTENT, intents::get,
        "Get an intent", () => 200 intents::IntentView;
    POST "/intents/{id}/confirm" => IntentConfirm on INTENT, intents::confirm,
        "Confirm an intent, and carry it out", intents::Confirmation => 200 tools::Outcome,
        [RevealsContent, ChangesContent];
    POST "/intents/{id}/decline" => IntentDecline on INTENT, intents::decline,
        "Decline an intent", () => 204 ();
    GET "/agents" => AgentList on SYSTEM, agents::list,
        "List the agents that have acted for the caller", Paging => 200 Items<agents::Agent>;
    GET "/agents/{id}/activity" => AgentList on SYSTEM, agents::activity,
        "List what an agent did", Paging => 200 Items<ListedRow>;
    DELETE "/agents/{id}" => AgentRevoke on SYSTEM, agents::revoke,
        "Revoke one of the caller's agents", () => 204 ();

    POST "/grants" => GrantCreate on GRANT_RESOURCE_IN_BODY with grants::arguments, grants::create,
        "Create a grant", grants::NewGrant => 201 Grant, [WidensAccess];
    GET "/grants" => GrantList on GRANT_RESOURCE_IN_QUERY, grants::list,
        "List the grants on a resource", grants::Filter => 200 Items<Grant>;
    GET "/grants/{id}" => GrantGet on GRANT_RESOURCE, grants::get,
        "Get a grant", () => 200 Grant;
    DELETE "/grants/{id}" => GrantDelete on GRANT_RESOURCE, grants::delete,
        "Delete a grant", () => 204 ();

    POST "/tokens" => TokenIssue on SYSTEM with tokens::arguments, tokens::issue,
        "Issue a Biscuit", tokens::NewToken => 201 tokens::NewlyIssuedToken, [MakesCredential];
    GET "/tokens" => TokenList on SYSTEM, tokens::list,
        "List issued Biscuits", tokens::TokenQuery => 200 Items<IssuedToken>;
    POST "/revocations" => RevocationCreate on SYSTEM, revocations::create,
        "Revoke a token or a subject", revocations::NewRevocation => 201 Revocation;
    GET "/revocations" => RevocationList on SYSTEM, revocations::list,
        "List revocations", Paging => 200 Items<Revocation>;
    GET "/keys" => KeyList on SYSTEM, keys::list,
        "List the versions of the signing key", Paging => 200 Items<SigningKey>;
    POST "/keys" => KeyRotate on SYSTEM, keys::rotate,
        "Rotate the signing key", keys::Rotation => 201 SigningKey;
    DELETE "/keys/{id}" => KeyRetire on SYSTEM, keys::retire,
        "Retire a signing key now", () => 204 ();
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

    POST "/policy-checks" => PolicyCreate on SYSTEM, versions::check,
        "Check a bundle and run its tests", versions::DraftBundle => 200 Object;
    POST "/policies" => PolicyCreate on SYSTEM, versions::create,
        "Store a policy version", versions::NewVersion => 201 versions::VersionView;
    GET "/policies" => PolicyList on SYSTEM, versions::list,
        "List policy versions", Paging => 200 Items<versions::VersionView>;
    GET "/policies/{version}" => PolicyGet on SYSTEM, versions::get,
        "Get a policy version with its files", () => 200 versions::VersionView;
    GET "/policies/{version}/diff" => PolicyGet on SYSTEM, versions::diff,
        "Compare two policy versions", versions::DiffQuery => 200 Object;
    POST "/policies/{version}/activate" => PolicyActivate on POLICY_VERSION with activation::arguments, activation::activate,
        "Activate a policy version", activation::Activation => 200 versions::VersionView;
    POST "/policies/rollback" => PolicyActivate on PREVIOUS_POLICY_VERSION with activation::arguments, activation::activate,
        "Activate the previous version", activation::Activation => 200 versions::VersionView;
    PUT "/policies/{version}/shadow" => PolicyShadow on SYSTEM, activation::start_shadow,
        "Run a version in the shadow", () => 204 ();
    DELETE "/policies/{version}/shadow" => PolicyShadow on SYSTEM, activation::stop_shadow,
        "Stop the shadow", () => 204 ();
    GET "/policies/{version}/disagreements" => PolicyShadow on SYSTEM, activation::disagreements,
        "List calls that the shadow answered otherwise", Paging => 200 Items<Object>;
    POST "/impacts" => PolicyImpact on SYSTEM, impacts::start,
        "Start to assess a bundle against the log", impacts::NewImpact => 202 ImpactStatus;
    GET "/impacts/{id}" => PolicyImpact on SYSTEM, impacts::get,
        "Get an assessment", () => 200 ImpactStatus;

    GET "/audit" => AuditRead on SYSTEM, audit::all,
        "Query the log", audit::Query => 200 Items<ListedRow>;
    GET "/audit/mine" => AuditReadOwn on SYSTEM, audit::own,
        "Query the caller's own history", audit::Query => 200 Items<ListedRow>;
    GET "/audit/readers" => AuditReaders on SYSTEM, readers::of_any,
        "Say who could read any tier at a time or in a period, and why", readers::TierReadersQuery => 200 readers::Readers;
    GET "/audit/export" => AuditExport on SYSTEM, audit::export,
        "Download a bundle", Scope => 200 String;
    GET "/audit/checkpoint" => AuditCheckpoint on SYSTEM, audit::checkpoint,
        "Get a signed checkpoint of the log as it stands", () => 200 String;
    POST "/audit/verifications" => AuditExport on SYSTEM, audit::verify,
        "Verify the whole log", () => 200 Object;
    GET "/decisions/{id}/test-case" => DecisionExplainForOther on SYSTEM, test_cases::get,
        "Describe a past decision as a policy test", () => 200 Object;
    GET "/decisions/{id}/explanation" => DecisionExplain on SYSTEM, explanations::past,
        "Explain a past decision", () => 200 explanations::ExplanationView;
    POST "/explanations" => DecisionExplain on SYSTEM, explanations::hypothetical,
        "Explain a call that might be made", explanations::DescribedCall => 200 explanations::ExplanationView;
};

static AUTHZEN: &[Route] = routes! {
    Api::Authzen;
    POST "/access/v1/evaluation" => AuthzenEvaluate on SYSTEM, authzen::evaluation,
        "Decide one question", authzen::AuthzenBody => 200 Object;
    POST "/access/v1/evaluations" => AuthzenEvaluate on SYSTEM, authzen::evaluations,
        "Decide several questions", authzen::AuthzenBody => 200 Object;
    POST "/access/v1/search/subject" => AuthzenSearch on SYSTEM, authzen::search::subjects,
        "Search for subjects", authzen::AuthzenBody => 200 Object;
    POST "/access/v1/search/resource" => AuthzenSearch on SYSTEM, authzen::search::resources,
        "Search for resources", authzen::AuthzenBody => 200 Object;
    POST "/access/v1/search/action" => AuthzenSearch on SYSTEM, authzen::search::actions,
        "Search for actions", authzen::AuthzenBody => 200 Object;
    POST "/{namespace}/access/v1/evaluation" => AuthzenEvaluate on SYSTEM, authzen::evaluation,
        "Decide one question", authzen::AuthzenBody => 200 Object;
    POST "/{namespace}/access/v1/evaluations" => AuthzenEvaluate on SYSTEM, authzen::evaluations,
        "Decide several questions", authzen::AuthzenBody => 200 Object;
    POST "/{namespace}/access/v1/search/subject" => AuthzenSearch on SYSTEM, authzen::search::subjects,
        "Search for subjects", authzen::AuthzenBody => 200 Object;
    POST "/{namespace}/access/v1/search/resource" => AuthzenSearch on SYSTEM, authzen::search::resources,
        "Search for resources", authzen::AuthzenBody => 200 Object;
    POST "/{namespace}/access/v1/search/action" => AuthzenSearch on SYSTEM, authzen::search::actions,
        "Search for actions", authzen::AuthzenBody => 200 Object;
};

/// The last step of a login. It has no path: the gateway calls it for whom the provider vouched for.
pub static LOGIN: Route = Route {
    api: Api::Rest,
    method: Method::POST,
    path: "",
    operation: "login",
    action: Action::SessionCreate,
    target: resources::SYSTEM.find,
    resource: resources::SYSTEM.description,
    arguments: sessions::arguments,
    handler: |call| Box::pin(sessions::create(call)),
    effects: &[CallEffect::MakesCredential],
    about: RouteDoc::new::<(), LoggedIn>("Start a session", 200),
};

/// The same for the console, whose secret goes into a cookie.
pub static CONSOLE_LOGIN: Route = Route {
    api: Api::Rest,
    method: Method::POST,
    path: "",
    operation: "login",
    action: Action::SessionCreate,
    target: resources::SYSTEM.find,
    resource: resources::SYSTEM.description,
    arguments: sessions::arguments,
    handler: |call| Box::pin(console_sessions::create(call)),
    effects: &[CallEffect::MakesCredential],
    about: RouteDoc::new::<(), Object>("Start a session of the console", 200),
};
