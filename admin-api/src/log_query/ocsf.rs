//! A row as an API Activity event of the Open Cybersecurity Schema Framework. `docs/reference/siem.md` has the mapping.

use serde_json::{Map, Value, json};
use tiergate_policies::{Subject, Timestamp};

const VERSION: &str = "1.8.0";
const CATEGORY_UID: u32 = 6;
const CLASS_UID: u32 = 6003;

/// The fields of a row that OCSF has no attribute for.
const UNMAPPED: [&str; 11] = [
    "hypothetical",
    "policies",
    "policyVersion",
    "opKinds",
    "opCount",
    "bytes",
    "changes",
    "chain",
    "seq",
    "inputsHash",
    "policyHash",
];

/// One value of an OCSF enum: its number and its caption.
#[derive(Clone, Copy)]
struct Choice(u32, &'static str);

/// `row` is the JSON of a listed row, with its hashes.
pub(super) fn event(row: &Value) -> Value {
    let activity = activity(row);
    let Outcome { action, disposition, status, severity } = Outcome::of(row);
    let time = text(row, "time").and_then(|time| time.parse().ok()).map(Timestamp::millis);
    let unmapped: Map<_, _> =
        UNMAPPED.iter().filter_map(|name| Some(((*name).into(), row.get(name)?.clone()))).collect();
    let mut event = json!({
        "category_uid": CATEGORY_UID,
        "category_name": "Application Activity",
        "class_uid": CLASS_UID,
        "class_name": "API Activity",
        "activity_id": activity.0,
        "activity_name": activity.1,
        "type_uid": CLASS_UID * 100 + activity.0,
        "time": time,
        "count": row.get("calls"),
        "severity_id": severity.0,
        "severity": severity.1,
        "action_id": action.0,
        "action": action.1,
        "disposition_id": disposition.0,
        "disposition": disposition.1,
        "status_id": status.0,
        "status": status.1,
        "status_code": row.get("reason"),
        "message": message(row),
        "metadata": {
            "version": VERSION,
            "profiles": ["security_control"],
            "product": { "name": "Tiergate", "vendor_name": "Tiergate", "version": env!("CARGO_PKG_VERSION") },
            "uid": row.get("hash"),
            "original_event_uid": row.get("decisionId"),
            "event_code": row.get("action"),
        },
        "api": { "operation": row.get("operation") },
        "actor": actor(row),
        "authorizations": authorizations(row),
        "resources": text(row, "resource").map(|resource| [json!({ "uid": resource })]),
        // The class requires a source, also where the address is not known or not included.
        "src_endpoint": text(row, "ip").map_or_else(|| json!({ "name": "unknown" }), |ip| json!({ "ip": ip })),
    });
    remove_nulls(&mut event);
    if let Value::Object(attributes) = &mut event {
        attributes.insert("unmapped".into(), unmapped.into());
    }
    event
}

fn text<'a>(row: &'a Value, name: &str) -> Option<&'a str> {
    row.get(name)?.as_str()
}

fn is_hypothetical(row: &Value) -> bool {
    row.get("hypothetical") == Some(&Value::Bool(true))
}

/// By the last word of the action, or else by the operation.
fn activity(row: &Value) -> Choice {
    let operation = text(row, "operation").unwrap_or_default();
    let verb = text(row, "action").and_then(|action| action.rsplit([':', '.']).next()).unwrap_or_default();
    match verb {
        _ if is_hypothetical(row) => Choice(99, "Question"),
        _ if operation.starts_with("GET ") => Choice(2, "Read"),
        "read" | "search" | "list" | "get" | "see" => Choice(2, "Read"),
        "create" | "create-ephemeral" | "add" | "issue" | "issue-for-other" | "propose" => Choice(1, "Create"),
        "delete" | "remove" | "revoke" | "retire" | "destroy" => Choice(4, "Delete"),
        "write" | "comment" | "suggest" | "edit" | "insert" | "rewrite" | "toggle" | "move" | "accept" | "reject"
        | "resolve" | "activate" | "rotate" | "roll-back" => Choice(3, "Update"),
        _ if operation.starts_with("PUT ") || operation.starts_with("PATCH ") => Choice(3, "Update"),
        _ => Choice(99, "Other"),
    }
}

/// What the gateway did about a call.
struct Outcome {
    action: Choice,
    disposition: Choice,
    status: Choice,
    severity: Choice,
}

impl Outcome {
    fn of(row: &Value) -> Self {
        let informational = Choice(1, "Informational");
        let failure = Choice(2, "Failure");
        if is_hypothetical(row) {
            // Nothing was let through or blocked, and a rule that counts those must not count this.
            Self {
                action: Choice(3, "Observed"),
                disposition: Choice(17, "Logged"),
                status: Choice(99, "Hypothetical"),
                severity: informational,
            }
        } else if text(row, "decision") == Some("allow") {
            Self {
                action: Choice(1, "Allowed"),
                disposition: Choice(1, "Allowed"),
                status: if text(row, "reason").is_none() { Choice(1, "Success") } else { failure },
                severity: informational,
            }
        } else {
            Self {
                action: Choice(2, "Denied"),
                disposition: Choice(2, "Blocked"),
                status: failure,
                severity: Choice(2, "Low"),
            }
        }
    }
}

fn message(row: &Value) -> String {
    let [subject, action, decision] = ["subject", "action", "decision"].map(|name| text(row, name).unwrap_or_default());
    let resource = text(row, "resource").unwrap_or("a hidden resource");
    let would = if is_hypothetical(row) { "would " } else { "" };
    format!("{would}{decision} {action} on {resource} for {subject}")
}

/// An agent or a link is the application, and the user whom it acted for is the user.
fn actor(row: &Value) -> Value {
    let subject = text(row, "subject").unwrap_or_default();
    let delegator = text(row, "delegator");
    let user = delegator.unwrap_or(subject);
    let kind = match user.split_once(':') {
        _ if user == Subject::GATEWAY => Choice(3, "System"),
        Some(("user", _)) => Choice(1, "User"),
        Some(("service", _)) => Choice(4, "Service"),
        _ => Choice(0, "Unknown"),
    };
    json!({
        "user": { "uid": user, "type_id": kind.0, "type": kind.1 },
        "app_uid": delegator.map(|_| subject),
        "session": text(row, "tokenId").map(|id| json!({ "uid": id })),
    })
}

/// One for each determining policy, or one with no policy.
fn authorizations(row: &Value) -> Vec<Value> {
    let decision = row.get("decision");
    let version = row.get("policyVersion").map(Value::to_string);
    match row.get("policies").and_then(Value::as_array).filter(|policies| !policies.is_empty()) {
        Some(policies) => policies
            .iter()
            .map(|id| json!({ "decision": decision, "policy": { "uid": id, "version": version } }))
            .collect(),
        None => vec![json!({ "decision": decision })],
    }
}

/// OCSF leaves out an attribute that has no value.
fn remove_nulls(value: &mut Value) {
    if let Value::Object(attributes) = value {
        attributes.retain(|_, attribute| !attribute.is_null());
        attributes.values_mut().for_each(remove_nulls);
    }
}
