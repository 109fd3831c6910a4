//! Users, services, erasures, and their credentials.

use tiergate_store::{IssuedToken, Revocation, Service, SigningKey, User, UserLimits};

use super::Route;
use crate::{
    documents::transfer,
    handler::{Items, Paging},
    identity::{
        api_tokens, attributes, consents, console_sessions, erasures, keys, revocations, services, sessions,
        sessions::LoggedIn, suspension, tokens, user_changes, user_limits, users,
    },
};

pub static ROUTES: &[Route] = routes! {
    Api::Rest;
    POST "/users" => UserCreate on SYSTEM, users::create,
        "Create a user", users::NewUser => 201 User, or_status(200);
    GET "/users" => UserList on SYSTEM, users::list,
        "List users", users::UserQuery => 200 Items<User>;
    GET "/users/{id}" => UserGet on USER, users::get,
        "Get a user", () => 200 User;
    PATCH "/users/{id}" => UserSetAttributes on USER with user_changes::arguments, user_changes::update,
        "Set a user's name, address, external ID or attributes", user_changes::UserUpdate => 200 User;
    PUT "/users/{id}/suspended" => UserSuspend on USER, suspension::set,
        "Suspend a user, or lift that", suspension::SuspendedFlag => 200 User;
    POST "/users/{id}/transfer" => UserTransfer on WORKSPACE_OR_USER, transfer::all_of_user,
        "Give all that a user owns to another", transfer::Transfer => 200 transfer::Transferred, [WidensAccess];
    DELETE "/users/{id}" => UserDelete on USER, users::delete,
        "Delete a user", () => 204 ();
    GET "/users/{id}/limits" => UserGet on USER, user_limits::get,
        "Get a user's limits and usage", () => 200 user_limits::Limits;
    PUT "/users/{id}/limits" => UserSetLimits on USER, user_limits::set,
        "Set where a user's limits differ", UserLimits => 200 user_limits::Limits;

    GET "/services/{id}" => UserGet on SERVICE, services::get,
        "Get a service's attributes and roles", () => 200 Service;
    PATCH "/services/{id}" => ServiceSetAttributes on SERVICE with attributes::arguments, services::set_attributes,
        "Set a service's attributes", attributes::NewAttributes => 200 Service;
    PUT "/services/{id}/roles" => ServiceSetRoles on SERVICE, services::set_roles,
        "Make a service a backend or a directory, or neither", services::ServiceRoles => 200 Service;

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
    GET "/auth/consents" => TokenList on SYSTEM, consents::list,
        "List the MCP clients that a user has connected", tokens::TokenQuery => 200 Items<consents::ConsentView>;
    DELETE "/auth/consents/{id}" => RevocationCreate on SYSTEM, consents::revoke,
        "Disconnect an MCP client", () => 204 ();

    POST "/auth/console-links" => ApiTokenCreate on SYSTEM with console_sessions::arguments, console_sessions::create_link,
        "Make a one-time link that signs in to the console", () => 201 console_sessions::ConsoleLink,
        [MakesCredential];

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
};
