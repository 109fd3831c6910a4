//! Turns a recorded decision into a policy test, by describing the entities that it was made on.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};
use tiergate_audit::{Row, restore};
use tiergate_policies::{AFTER_THE_CALL, Action, Target, Timestamp};

use super::explanations::{engine_of, may_see_run_behind};
use crate::{
    error::ApiError,
    handler::{Call, Reply, may_read_whole_log},
    json::Object,
};

const SOURCE: &str = "doc:source-of-the-grant";

pub async fn get(call: &mut Call<'_>) -> Result<Reply, ApiError> {
    let mut audit_log = call.store.audit_log(call.permit).await?;
    let row = audit_log.row(call.request.param("id")?).await?.ok_or_else(ApiError::not_found)?;
    let sealed = audit_log.inputs(&row).await?;
    let inputs = sealed.as_ref().and_then(|sealed| sealed.json.parse().ok());
    let inputs: Value = inputs.ok_or_else(|| ApiError::conflict("its inputs were erased"))?;
    if inputs.pointer("/cedar/within/context/tool").is_some() && !row.verdict.action.starts_with("tool:") {
        return Err(ApiError::conflict("it is one step of a tool's call; make the test from the row of the tool"));
    }
    if inputs.get("requirement").is_some() {
        return Err(ApiError::conflict("it was denied by a rule that no policy can change, so it makes no test"));
    }
    let engine = engine_of(call, row.verdict.policy_version).await?;
    let evaluation = restore(&row, sealed.as_ref()).map_err(ApiError::conflict)?;
    let decision = evaluation.decide(&engine);
    let mut entities = engine.entities_of(&decision);
    // A test's bundle has its own `entities.json`, and its arguments say what the call changes.
    entities.retain(|entity| {
        !text(entity, "/uid/type").contains("::") && !text(entity, "/uid/id").ends_with(AFTER_THE_CALL)
    });
    let suite = suite(&row, &inputs, &entities).ok_or_else(|| {
        ApiError::conflict("the gateway's own policies were not asked about this call, so it makes no test")
    })?;
    let is_visible =
        row.verdict.resource.parse().is_ok_and(|target| call.host.can_see(&target)) || may_read_whole_log(call);
    if !is_visible {
        return Err(ApiError::not_found());
    }
    if !may_see_run_behind(call, &decision) {
        call.require(Action::AuditRead, Target::System)?;
    }
    Ok(Reply::ok(suite))
}

fn text<'a>(value: &'a Value, pointer: &str) -> &'a str {
    value.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
}

#[derive(Default)]
struct GivenSection(Object);

impl GivenSection {
    fn push(&mut self, list: &str, item: Value) {
        let items = self.0.entry(list).or_insert(json!([])).as_array_mut();
        items.into_iter().filter(|items| !items.contains(&item)).for_each(|items| items.push(item.clone()));
    }

    fn put(&mut self, table: &str, key: &str, item: Value) {
        self.0.entry(table).or_insert(json!({})).as_object_mut().map(|items| items.insert(key.to_owned(), item));
    }

    /// `groups` are the names of `Grantees` entities, such as `write on doc:plan/public`.
    fn grants(&mut self, holder: &str, groups: &[String], is_on_a_tier: bool) {
        for group in groups.iter().filter(|group| !group.contains(", through ") && !group.ends_with(')')) {
            let is_held = |way: &str| groups.contains(&format!("{group} ({way})"));
            if is_held("public") {
                self.grant("public", group, is_on_a_tier);
            }
            if is_held("inherited") {
                self.inherit(holder, group);
            }
            if is_held("direct") || !(is_held("public") || is_held("inherited")) {
                self.grant(holder, group, is_on_a_tier);
            }
        }
    }

    /// The record does not describe the documents along the way, so one stands in for them.
    fn inherit(&mut self, holder: &str, group: &str) {
        let Some((mode, tier)) = group.split_once(" on ").and_then(|(mode, on)| Some((mode, on.split_once('/')?.1)))
        else {
            return;
        };
        self.put("documents", SOURCE, json!({ "owner": "user:source-owner", "tiers": [tier] }));
        self.push("grants", json!({ "subject": holder, "resource": SOURCE, "action": mode, "tier": tier }));
        self.grant(SOURCE, group, true);
    }

    /// The record says what a new member gets, and not on which documents. One document stands in for them.
    fn held_by_role(&mut self, membership: &Value, workspace: &str, tiers: Option<Value>) {
        let list = |name: &str| membership.get(name).and_then(Value::as_array).into_iter().flatten();
        let role = text(membership, "/memberOf/__entity/id");
        for (right, tier) in list("rights").flat_map(|right| list("tiers").map(move |tier| (right, tier))) {
            self.put(
                "documents",
                SOURCE,
                json!({ "owner": "user:source-owner", "workspace": workspace, "tiers": tiers }),
            );
            self.push("grants", json!({ "subject": role, "resource": SOURCE, "action": right, "tier": tier }));
        }
    }

    /// Links and a grant that give `tier` the `openTo` that it had. The record does not say who made the links.
    fn open_to(&mut self, tier: &Value, user: &str) {
        let document = text(tier, "/attrs/doc/__entity/id");
        let tag = text(tier, "/attrs/tag");
        if tier.pointer("/attrs/openTo/public").is_some_and(|is_public| *is_public == true) {
            // A grant to `public` would also reach the caller, and is there already if it did.
            self.push("grants", json!({ "subject": "anonymous", "resource": document, "action": "read", "tier": tag }));
        }
        let links = tier.pointer("/attrs/openTo/links").and_then(Value::as_array);
        for link in links.into_iter().flatten().filter_map(Value::as_str) {
            self.put("links", link, json!({ "createdBy": user, "document": document, "mode": "read", "tiers": [tag] }));
        }
    }

    fn grant(&mut self, holder: &str, group: &str, is_on_a_tier: bool) {
        let (action, place) = match (group.strip_prefix("members of "), group.strip_prefix("write on some tier of ")) {
            // These two follow from the grants on a tier, and are all that a workspace shows of them.
            (Some(_), _) | (_, Some(_)) if is_on_a_tier => return,
            (Some(_), _) if holder.starts_with("role:") => return,
            (Some(workspace), _) => ("read", workspace),
            (_, Some(workspace)) => ("write", workspace),
            _ => group.split_once(" on ").unwrap_or_default(),
        };
        let (resource, tier) = place.split_once('/').unwrap_or((place, if action == "admin" { "*" } else { "public" }));
        self.push("grants", json!({ "subject": holder, "resource": resource, "action": action, "tier": tier }));
    }
}

fn suite(Row { id, time, verdict, .. }: &Row, inputs: &Value, entities: &[Value]) -> Option<Value> {
    inputs.get("cedar")?;
    let mut given = GivenSection::default();
    let of_type = |name: &'static str| entities.iter().filter(move |entity| text(entity, "/uid/type") == name);
    let parents = |entity: &Value, kind: &str| -> Vec<String> {
        let all = entity.get("parents").and_then(Value::as_array).into_iter().flatten();
        all.filter(|parent| text(parent, "/type") == kind).map(|parent| text(parent, "/id").to_owned()).collect()
    };
    let tier = of_type("Tier").next().map(|tier| text(tier, "/attrs/tag"));
    let own_attributes = |entity: &Value| {
        let stored = inputs.pointer("/cedar/attributes")?.get(text(entity, "/uid/id"))?.as_object()?;
        let declared =
            stored.iter().filter(|(name, value)| entity.get("attrs").and_then(|all| all.get(name)) == Some(value));
        Some(declared.map(|(name, value)| (name.clone(), value.clone())).collect::<Value>())
    };
    for subject in of_type("User").chain(of_type("Service")) {
        own_attributes(subject).into_iter().for_each(|own| given.put("attributes", text(subject, "/uid/id"), own));
    }
    // An invitation's grantee has no ID, and its arguments have the domain.
    let of_grantee = |field: &str| inputs.pointer("/cedar/context/grant/grantee")?.get(field)?.as_str();
    if let Some((id, domain)) = of_grantee("id").zip(of_grantee("emailDomain")) {
        given.put("emails", id, json!(format!("someone@{domain}")));
    }
    let tiers = of_type("Tier")
        .next()
        .map(|tier| tier.pointer("/attrs/atLeast").cloned().unwrap_or(json!([text(tier, "/attrs/tag")])));
    for service in of_type("Service") {
        for (flag, list) in [("/attrs/backend", "backends"), ("/attrs/directory", "directories")] {
            if service.pointer(flag).is_some_and(|is_set| *is_set == true) {
                given.push(list, text(service, "/uid/id").into());
            }
        }
    }
    for user in of_type("User") {
        let id = text(user, "/uid/id");
        given.push("users", id.into());
        for (flag, list) in [("/attrs/operator", "operators"), ("/attrs/auditor", "auditors")] {
            user.pointer(flag).filter(|is_set| **is_set == true).into_iter().for_each(|_| given.push(list, id.into()));
        }
        user.get("tags")
            .filter(|tags| **tags != json!({}))
            .into_iter()
            .for_each(|tags| given.put("tags", id, tags.clone()));
    }
    for workspace in of_type("Workspace") {
        let members = |role: &str| -> BTreeSet<_> {
            entities
                .iter()
                .filter(|entity| parents(entity, "Role").iter().any(|parent| parent == role))
                .map(|entity| text(entity, "/uid/id"))
                .collect()
        };
        let roles: Map<_, _> = of_type("Role")
            .map(|role| text(role, "/uid/id"))
            .map(|role| (role.to_owned(), json!(members(role))))
            .collect();
        given.put(
            "workspaces",
            text(workspace, "/uid/id"),
            json!({ "owner": text(workspace, "/attrs/owner/__entity/id"), "roles": roles }),
        );
    }
    for doc in of_type("Doc") {
        let attribute = |name: &str| doc.pointer(&format!("/attrs/{name}")).cloned();
        let fields = [
            ("owner", attribute("owner/__entity/id")),
            ("workspace", attribute("workspace/__entity/id")),
            ("type", attribute("type")),
            ("labels", attribute("labels")),
            ("frozen", attribute("frozen")),
            ("frozenByOperator", attribute("frozenByOperator").filter(|is_set| *is_set == true)),
            ("attributes", own_attributes(doc)),
            ("expiresAt", attribute("expiresAt/__extn/arg")),
            ("tiers", tiers.clone().or_else(|| tiers_of_grant(inputs))),
        ];
        given.put(
            "documents",
            text(doc, "/uid/id"),
            fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect(),
        );
    }
    for version in of_type("PolicyVersion") {
        let author =
            [text(version, "/attrs/author/__entity/id"), text(version, "/attrs/serviceAuthor/__entity/id")].concat();
        let described = json!({ "author": author, "wasActive": version.pointer("/attrs/wasActive"), "tests": version.pointer("/attrs/tests") });
        let described = without_nulls(described);
        given.put("policies", text(version, "/uid/id").trim_start_matches("policy:"), described);
    }
    for holder in entities {
        let id = text(holder, "/uid/id");
        let groups = parents(holder, "Grantees");
        if text(holder, "/uid/type") == "Link" {
            let mode = groups.first().and_then(|group| group.split(' ').next()).unwrap_or("read");
            let document = of_type("Doc").next().map(|doc| text(doc, "/uid/id"));
            given.put("links", id, json!({ "createdBy": verdict.delegator, "document": document, "mode": mode, "tiers": [tier.unwrap_or("public")] }));
        } else {
            given.grants(id, &groups, tier.is_some());
        }
    }
    if let Some((tier, user)) = of_type("Tier").next().zip(verdict.delegator.as_ref()) {
        given.open_to(tier, user);
    }
    if let Some(grant) = inputs.pointer("/cedar/context/grant").filter(|grant| grant.get("memberOf").is_some()) {
        given.held_by_role(grant, &verdict.resource, tiers_of_grant(inputs));
    }
    if let Some(tool) = inputs.pointer("/cedar/within/context/tool").filter(|_| verdict.action.starts_with("tool:")) {
        given.put(
            "tools",
            text(tool, "/name"),
            json!({ "mode": tool.get("mode"), "needsConfirmation": tool.get("needsConfirmation") }),
        );
    }

    let subject = match &verdict.delegator {
        Some(user) if verdict.subject.starts_with("agent:") => format!("{} for {user}", verdict.subject),
        _ => verdict.subject.clone(),
    };
    let author = of_type("Comment").next().map(|comment| text(comment, "/attrs/author"));
    let author = author.or(of_type("Intent").next().map(|intent| text(intent, "/attrs/user/__entity/id")));
    // A test has no user to confirm it, so a call that was confirmed asks again.
    let was_confirmed = verdict.decision == "allow" && inputs.pointer("/confirmation/policies/0").is_some();
    let asks = was_confirmed || verdict.reason.as_deref() == Some("needs-confirmation");
    let test = json!({
        "name": format!("decision {id}"), "subject": subject, "action": verdict.action, "resource": verdict.resource, "author": author,
        "run": of_type("Agent").find_map(|agent| agent.pointer("/attrs/run")),
        "with": inputs.get("arguments").filter(|given| **given != json!({})), "context": context(*time, inputs),
        "expect": if asks { "confirm" } else { &verdict.decision },
    });
    Some(json!({ "given": given.0, "tests": [without_nulls(test)] }))
}

fn without_nulls(mut record: Value) -> Value {
    record.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    record
}

/// Tiers in an order that gives a grant the `atLeast` that it had: those that it covers come last.
fn tiers_of_grant(inputs: &Value) -> Option<Value> {
    let covered = inputs.pointer("/cedar/context/grant/tiers")?.as_array()?;
    let mut tiers = inputs.pointer("/cedar/context/grant/atLeast")?.as_array()?.clone();
    tiers.sort_by_key(|tag| covered.contains(tag));
    Some(tiers.into())
}

fn context(time: Timestamp, inputs: &Value) -> Value {
    let offset = inputs.get("utcOffset").and_then(Value::as_i64);
    let zone = offset.map(|seconds| {
        let sign = if seconds < 0 { '-' } else { '+' };
        format!("{sign}{:02}:{:02}", seconds.abs() / 3600, seconds.abs() / 60 % 60)
    });
    let recorded = inputs.pointer("/cedar/context/session");
    let session = recorded.map(|session| match text(session, "/kind") {
        kind @ ("session" | "api-token" | "jwt") => without_nulls(json!({
            "kind": kind, "loginAt": session.pointer("/loginAt/__extn/arg"), "amr": session.get("amr"), "acr": session.get("acr"),
            "issuer": session.get("issuer"),
        })),
        _ => json!({ "kind": "biscuit" }),
    });
    // A lifetime is counted from the very millisecond.
    let now = if inputs.get("arguments").is_some() { time } else { time.whole_second() };
    let origin = |field: &str| inputs.get("origin")?.get(field);
    without_nulls(
        json!({ "now": now, "timeZone": zone, "ip": origin("ip"), "channel": origin("channel"), "session": session }),
    )
}
