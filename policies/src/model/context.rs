//! The facts about one call, as fields of Cedar's `context` in Cedar's JSON format.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{
    AccessRequest, Action, Attributes, Author, ChangeFacts, DocFacts, EditArguments, Facts, Gives, GrantFacts, Grantee,
    Mode, RevertArguments, SessionFacts, SubjectKind, Timestamp, TokenArguments, Tool,
    entities::{datetime, extension, grantees, reference, subject_uid, tier_uid, workspace_uid},
    groups::granted,
};

/// For an action that is finer than a mode: a tool, presence, or one on a piece of a tier.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct TierContext {
    /// On which the modes are decided first.
    pub tier: Value,
    /// A `forbid` of this mode denies the call.
    pub mode: Mode,
    /// So does the lack of a `permit`. It is not so for a tool, which can be granted by itself.
    pub needs_mode: bool,
    /// The rest of the context, but for `modes`.
    pub context: Map<String, Value>,
    /// Whether the tool was built in after the first release. Otherwise a tool of such a name is from the settings.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_added_tool: bool,
}

/// A record with the fields that are there.
fn record<const N: usize>(fields: [(&str, Option<Value>); N]) -> Map<String, Value> {
    fields.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

impl Facts {
    /// The session and the arguments.
    pub(crate) fn context(&self, request: &AccessRequest, now: Timestamp) -> Map<String, Value> {
        let arguments = request.arguments.as_deref();
        let destruction = (request.action == Action::ContentDestroy).then(EditArguments::deleting_everything);
        let edit = arguments.and_then(|given| given.edit.as_ref()).or(destruction.as_ref());
        record([
            ("session", Some(session(&self.session))),
            ("grant", self.grant.as_ref().map(|grant| self.grant(grant, now))),
            ("change", self.change.as_ref().map(|change| self.change(change))),
            ("token", arguments.and_then(|given| given.token).map(|token| new_token(token, now))),
            ("edit", edit.map(|edit| json!(edit))),
            ("request", arguments.and_then(|given| given.request.as_ref()).map(|request| json!(request))),
            ("revert", arguments.and_then(|given| given.revert.as_ref()).map(revert)),
            ("agentsOf", arguments.and_then(|given| given.agents_of.as_ref()).map(|user| json!(user))),
            ("effectOf", arguments.and_then(|given| given.effect_of).map(|action| json!(action))),
            ("reason", arguments.and_then(|given| given.reason.as_ref()).map(|reason| json!(reason))),
        ])
    }

    /// `None` if `request` is not finer than a mode. `tool` is the one that it names.
    pub(crate) fn within(&self, request: &AccessRequest, caller: &Author, tool: Option<&Tool>) -> Option<TierContext> {
        let (doc, tag) = self.resource.doc().zip(self.resource.tier())?;
        let mode = match request.action {
            Action::Tool(_) => tool?.mode,
            Action::SeeAgents | Action::IntentConfirm | Action::IntentDecline => Mode::Read,
            action => action.refines()?,
        };
        let holders = |on: &str| grantees(&granted(request.action, &format!("{on}/{tag}")));
        let has_added_tool =
            request.tool().zip(tool).is_some_and(|(name, tool)| !tool.is_custom && name.older_counterpart().is_some());
        let tool = request.tool().zip(tool).map(
            |(name, tool)| json!({ "name": name, "mode": tool.mode, "needsConfirmation": tool.needs_confirmation }),
        );
        Some(TierContext {
            tier: tier_uid(doc, tag),
            mode,
            has_added_tool,
            needs_mode: request.tool().is_none() && request.action.refines().is_some(),
            context: record([
                ("caller", Some(json!(caller))),
                ("grants", Some(holders(doc.id.as_str()))),
                ("workspaceGrants", doc.workspace.as_ref().map(|workspace| holders(workspace.id.as_str()))),
                ("tool", tool),
            ]),
        })
    }

    fn grant(&self, grant: &GrantFacts, now: Timestamp) -> Value {
        let (mode, member_of) = match &grant.gives {
            Gives::Right(right) => (right.as_str(), None),
            Gives::Membership(role) => ("member", Some(reference(subject_uid(role)))),
            Gives::Ownership => ("owner", None),
        };
        Value::Object(record([
            ("grantee", Some(self.grantee(grant))),
            ("mode", Some(json!(mode))),
            ("memberOf", member_of),
            ("rights", Some(json!(grant.coverage.rights))),
            ("tiers", Some(json!(grant.coverage.tiers))),
            ("atLeast", Some(json!(grant.coverage.at_least))),
            ("expiresAt", grant.expires_at.map(datetime)),
            ("lifetime", grant.expires_at.map(|end| lifetime(now, end))),
            ("reason", grant.reason.as_ref().map(|reason| json!(reason))),
        ]))
    }

    fn grantee(&self, grant: &GrantFacts) -> Value {
        let kind = match &grant.grantee {
            Some(Grantee::Subject(subject)) => subject.kind().entity_type().to_lowercase(),
            Some(Grantee::Public) => "public".to_owned(),
            Some(Grantee::Doc(_)) => "document".to_owned(),
            None if grant.email_domain.is_some() => "user".to_owned(),
            None => "link".to_owned(),
        };
        let subject = grant.grantee.as_ref().and_then(Grantee::subject).filter(|id| self.holders.contains_key(id));
        let entity = |kind| subject.filter(|id| id.kind() == kind).map(|id| reference(subject_uid(id)));
        Value::Object(record([
            ("kind", Some(json!(kind))),
            ("id", grant.grantee.as_ref().map(|grantee| json!(grantee))),
            ("user", entity(SubjectKind::User)),
            ("service", entity(SubjectKind::Service)),
            ("role", entity(SubjectKind::Role)),
            ("emailDomain", grant.email_domain.as_ref().map(|domain| json!(domain))),
        ]))
    }

    fn change(&self, change: &ChangeFacts) -> Value {
        let mut fields = match change {
            ChangeFacts::Doc { before, after } => doc_change(before.as_deref(), after),
            ChangeFacts::Subject { subject, after } => {
                let before = self.holders.get(subject).map(|facts| &facts.attributes);
                record([("attributesChanged", Some(changed_names(before, after)))])
            }
        };
        fields.insert("after".into(), reference(change.uid_after()));
        fields.into()
    }
}

fn session(SessionFacts { kind, login }: &SessionFacts) -> Value {
    let login = login.as_ref();
    Value::Object(record([
        ("kind", Some(json!(kind))),
        ("issuer", login.and_then(|login| login.issuer.as_ref()).map(|issuer| json!(issuer))),
        ("loginAt", login.map(|login| datetime(login.at))),
        ("amr", Some(login.map_or_else(|| json!([]), |login| json!(login.amr)))),
        ("acr", login.and_then(|login| login.acr.as_ref()).map(|acr| json!(acr))),
    ]))
}

fn new_token(token: TokenArguments, now: Timestamp) -> Value {
    Value::Object(record([
        ("kind", Some(json!(token.kind))),
        ("rateClass", Some(json!(token.rate_class))),
        ("expiresAt", token.expires_at.map(datetime)),
        ("lifetime", token.expires_at.map(|end| lifetime(now, end))),
    ]))
}

fn revert(RevertArguments { author, since, edits }: &RevertArguments) -> Value {
    let on_behalf_of = author.delegator().map_or_else(|| json!(author), |user| json!(user));
    json!({ "author": author, "onBehalfOf": on_behalf_of, "since": datetime(*since), "edits": edits })
}

fn lifetime(now: Timestamp, end: Timestamp) -> Value {
    extension("duration", &format!("{}ms", end.millis().saturating_sub(now.millis())))
}

fn doc_change(before: Option<&DocFacts>, after: &DocFacts) -> Map<String, Value> {
    let no_labels = BTreeSet::new();
    let old_labels = before.map_or(&no_labels, |doc| &doc.labels);
    let old_home = before.and_then(|doc| doc.workspace.as_ref()).map(workspace_uid);
    let new_home = after.workspace.as_ref().map(workspace_uid);
    let has_moved = old_home != new_home;
    record([
        ("labelsAdded", Some(json!(&after.labels - old_labels))),
        ("labelsRemoved", Some(json!(old_labels - &after.labels))),
        ("attributesChanged", Some(changed_names(before.map(|doc| &doc.attributes), &after.attributes))),
        ("workspaceLeft", old_home.filter(|_| has_moved).map(reference)),
        ("workspaceEntered", new_home.filter(|_| has_moved).map(reference)),
    ])
}

fn changed_names(before: Option<&Attributes>, after: &Attributes) -> Value {
    let names = before.into_iter().flat_map(Attributes::keys).chain(after.keys());
    let changed: BTreeSet<_> = names.filter(|name| before.and_then(|old| old.get(*name)) != after.get(*name)).collect();
    json!(changed)
}
