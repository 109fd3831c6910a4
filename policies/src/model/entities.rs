//! The facts about one call, as Cedar entities in Cedar's JSON format.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{
    Attributes, ChangeFacts, DocFacts, Facts, GrantScope, Mode, OpenTo, Piece, ResourceFacts, Right, Subject,
    SubjectFacts, SubjectKind, TierTag, Timestamp, WorkspaceFacts, groups,
    groups::{granted, members, writers},
    object,
};

/// Ends the ID of the entity that shows a document, a user or a service as the call would leave it.
pub const AFTER_THE_CALL: &str = " after the call";

impl ResourceFacts {
    pub(crate) fn uid(&self) -> Value {
        match self {
            Self::System => uid("System", "system"),
            Self::Policy { version, .. } => uid("PolicyVersion", &format!("policy:{version}")),
            Self::Subject(subject) => subject_uid(subject),
            Self::Workspace(workspace) => workspace_uid(workspace),
            Self::Doc(doc) => doc_uid(doc),
            Self::Tier(doc, tag) => tier_uid(doc, tag),
            Self::Piece(doc, tag, piece) => uid(piece.entity_type(), &format!("{}/{tag}/{piece}", doc.id)),
        }
    }
}

impl ChangeFacts {
    fn id_after(&self) -> String {
        match self {
            Self::Doc { after, .. } => format!("{}{AFTER_THE_CALL}", after.id),
            Self::Subject { subject, .. } => format!("{subject}{AFTER_THE_CALL}"),
        }
    }

    pub(super) fn uid_after(&self) -> Value {
        match self {
            Self::Doc { .. } => uid("Doc", &self.id_after()),
            Self::Subject { subject, .. } => uid(subject.kind().entity_type(), &self.id_after()),
        }
    }
}

impl Facts {
    /// In an order that depends on the facts alone.
    pub(crate) fn entities(&self) -> Value {
        let subjects = self.holders.iter().map(|(subject, facts)| self.subject(subject_uid(subject), subject, facts));
        let mut entities: Vec<_> = subjects.collect();
        entities.extend(self.workspaces().into_values().map(workspace_entity));
        entities.extend(self.document().map(|doc| doc_entity(doc_uid(doc), doc)));
        let tier = self.resource.doc().zip(self.resource.tier());
        entities.extend(tier.map(|(doc, tag)| tier_entity(doc, tag, self.open_to.as_ref())));
        entities.extend(self.piece());
        entities.extend(self.policy_version());
        entities.extend(self.change.as_ref().and_then(|change| self.after(change)));
        Value::Array(entities)
    }

    /// By the ID of their entity. They are recorded apart, and each bundle is given those that it declares.
    pub(crate) fn attributes(&self) -> BTreeMap<String, Attributes> {
        let mut all = BTreeMap::new();
        let mut add = |id: &str, attributes: &Attributes| {
            if !attributes.is_empty() {
                all.insert(id.to_owned(), attributes.clone());
            }
        };
        self.holders.iter().for_each(|(subject, facts)| add(subject.as_str(), &facts.attributes));
        self.document().iter().for_each(|doc| add(doc.id.as_str(), &doc.attributes));
        match &self.change {
            Some(change @ ChangeFacts::Doc { after, .. }) => add(&change.id_after(), &after.attributes),
            Some(change @ ChangeFacts::Subject { after, .. }) => add(&change.id_after(), after),
            None => {}
        }
        all
    }

    /// The resource's document, or else the one that the call moves.
    fn document(&self) -> Option<&DocFacts> {
        let moved = match &self.change {
            Some(ChangeFacts::Doc { before, .. }) => before.as_deref(),
            _ => None,
        };
        self.resource.doc().or(moved)
    }

    fn workspaces(&self) -> BTreeMap<&str, &WorkspaceFacts> {
        let entered = match &self.change {
            Some(ChangeFacts::Doc { after, .. }) => after.workspace.as_ref(),
            _ => None,
        };
        let all = [self.resource.workspace(), self.document().and_then(|doc| doc.workspace.as_ref()), entered];
        all.into_iter().flatten().map(|workspace| (workspace.id.as_str(), workspace)).collect()
    }

    fn after(&self, change: &ChangeFacts) -> Option<Value> {
        Some(match change {
            ChangeFacts::Doc { after, .. } => doc_entity(change.uid_after(), after),
            ChangeFacts::Subject { subject, .. } => {
                self.subject(change.uid_after(), subject, self.holders.get(subject)?)
            }
        })
    }

    fn piece(&self) -> Option<Value> {
        let ResourceFacts::Piece(doc, tag, piece) = &self.resource else { return None };
        let mut attrs = BTreeMap::from([("tier", reference(tier_uid(doc, tag)))]);
        let (author, field) = match piece {
            Piece::Comment { author, .. } => (Some(author.as_str()), "delegator"),
            Piece::Suggestion(author) => (Some(author.as_str()), "delegator"),
            Piece::Intent { .. } => (None, "user"),
        };
        attrs.extend(author.map(|author| ("author", json!(author))));
        attrs.extend(self.resource.user_named().map(|user| (field, reference(subject_uid(&user)))));
        Some(entity(self.resource.uid(), vec![tier_uid(doc, tag)], object(attrs)))
    }

    fn policy_version(&self) -> Option<Value> {
        let ResourceFacts::Policy { author, was_active, tests, .. } = &self.resource else { return None };
        let field = if author.kind() == SubjectKind::User { "author" } else { "serviceAuthor" };
        let mut attrs = BTreeMap::from([("wasActive", json!(was_active))]);
        attrs.extend((author.kind() != SubjectKind::Anonymous).then(|| (field, reference(subject_uid(author)))));
        attrs.extend(tests.map(|tests| ("tests", json!(tests))));
        Some(entity(self.resource.uid(), vec![ResourceFacts::System.uid()], object(attrs)))
    }

    fn subject(&self, own_uid: Value, subject: &Subject, facts: &SubjectFacts) -> Value {
        let roles = facts.roles.iter().map(subject_uid);
        let groups = self.groups(subject, facts);
        let parents: Vec<_> = roles.chain(groups.iter().map(|id| uid("Grantees", id))).collect();
        let attrs = match (subject.kind(), &facts.delegator) {
            (SubjectKind::User, _) => {
                return object([
                    ("uid", own_uid),
                    ("parents", parents.into()),
                    ("tags", json!(facts.tags)),
                    ("attrs", json!({ "operator": facts.is_operator, "auditor": facts.is_auditor })),
                ]);
            }
            (SubjectKind::Service, _) => json!({ "backend": facts.is_backend, "directory": facts.is_directory }),
            (SubjectKind::Agent, Some(user)) => {
                object([("delegator", reference(subject_uid(user))), ("run", self.run_record())])
            }
            (_, Some(user)) => object([("delegator", reference(subject_uid(user)))]),
            (_, None) => json!({}),
        };
        entity(own_uid, parents, attrs)
    }

    fn run_record(&self) -> Value {
        let mut run = json!(self.run.clone().unwrap_or_default());
        if let Some(Value::Object(shown)) = run.get_mut("shown") {
            shown.retain(|name, _| self.unread_run_lists.iter().all(|list| list.as_str() != name));
        }
        run
    }

    fn groups(&self, subject: &Subject, facts: &SubjectFacts) -> BTreeSet<String> {
        let mut groups = BTreeSet::new();
        for grant in &facts.grants {
            let on = grant.on.as_str();
            if grant.right == Right::ADMIN {
                groups.insert(granted(Mode::Admin, on));
            } else if let Some(tag) = self.resource.tier().filter(|tag| grant.tier.covers(tag)) {
                groups.extend(groups::of_tier_grant(grant.right, &format!("{on}/{tag}"), &grant.through));
            }
            if let GrantScope::Workspace(id) = &grant.on {
                groups.insert(members(id));
                groups.extend((grant.right == Right::Mode(Mode::Write)).then(|| writers(id)));
            }
        }
        if subject.kind() == SubjectKind::Role {
            groups.extend(self.resource.workspace().map(|workspace| members(&workspace.id)));
        }
        groups
    }
}

pub(crate) fn entity(uid: Value, parents: Vec<Value>, attrs: Value) -> Value {
    object([("uid", uid), ("parents", parents.into()), ("attrs", attrs)])
}

fn workspace_entity(workspace: &WorkspaceFacts) -> Value {
    let attrs = object([
        ("owner", reference(subject_uid(&workspace.owner))),
        ("admins", grantees(&granted(Mode::Admin, workspace.id.as_str()))),
        ("writers", grantees(&writers(&workspace.id))),
        ("members", grantees(&members(&workspace.id))),
    ]);
    entity(workspace_uid(workspace), Vec::new(), attrs)
}

fn doc_entity(own_uid: Value, doc: &DocFacts) -> Value {
    let workspace = doc.workspace.as_ref().map(workspace_uid);
    let mut attrs = BTreeMap::from([
        ("owner", reference(subject_uid(&doc.owner))),
        ("kind", json!(doc.id.kind())),
        ("type", json!(doc.doc_type)),
        ("labels", json!(doc.labels)),
        ("frozen", json!(doc.is_frozen)),
        ("frozenByOperator", json!(doc.is_frozen_by_operator)),
        ("admins", grantees(&granted(Mode::Admin, doc.id.as_str()))),
    ]);
    attrs.extend(workspace.clone().map(|uid| ("workspace", reference(uid))));
    attrs.extend(doc.expires_at.map(|end| ("expiresAt", datetime(end))));
    entity(own_uid, Vec::from_iter(workspace), object(attrs))
}

fn tier_entity(doc: &DocFacts, tag: &TierTag, open_to: Option<&OpenTo>) -> Value {
    let grants = |on: &str| grants_record(|mode| granted(mode, &format!("{on}/{tag}")));
    // The source of an inheritance may lack the tier. It then counts as stricter than all that are there.
    let below: Vec<_> = doc.tiers.iter().take_while(|other| *other != tag).collect();
    let mut attrs = BTreeMap::from([
        ("tag", json!(tag)),
        ("rank", json!(below.len())),
        ("atLeast", json!([below.as_slice(), &[tag]].concat())),
        ("doc", reference(doc_uid(doc))),
        ("grants", grants(doc.id.as_str())),
    ]);
    attrs.extend(doc.workspace.as_ref().map(|workspace| ("workspaceGrants", grants(workspace.id.as_str()))));
    attrs.extend(open_to.map(|open_to| ("openTo", json!(open_to))));
    entity(tier_uid(doc, tag), vec![doc_uid(doc)], object(attrs))
}

/// A value of the schema's type `Grants`.
pub(crate) fn grants_record(group: impl Fn(Mode) -> String) -> Value {
    let modes = [Mode::Read, Mode::Comment, Mode::Suggest, Mode::Write];
    modes.into_iter().map(|mode| (mode.as_str(), grantees(&group(mode)))).collect()
}

pub(super) fn workspace_uid(workspace: &WorkspaceFacts) -> Value {
    uid("Workspace", workspace.id.as_str())
}

fn doc_uid(doc: &DocFacts) -> Value {
    uid("Doc", doc.id.as_str())
}

pub(super) fn tier_uid(doc: &DocFacts, tag: &TierTag) -> Value {
    uid("Tier", &format!("{}/{tag}", doc.id))
}

pub(super) fn grantees(id: &str) -> Value {
    reference(uid("Grantees", id))
}

pub(crate) fn reference(uid: Value) -> Value {
    object([("__entity", uid)])
}

pub(crate) fn uid(entity_type: &str, id: &str) -> Value {
    object([("type", entity_type.into()), ("id", id.into())])
}

pub(crate) fn subject_uid(subject: &Subject) -> Value {
    uid(subject.kind().entity_type(), subject.as_str())
}

pub(crate) fn datetime(at: Timestamp) -> Value {
    extension("datetime", &at.to_string())
}

/// A call of one of Cedar's constructors, such as `ip` or `duration`.
pub(crate) fn extension(function: &str, argument: &str) -> Value {
    json!({ "__extn": { "fn": function, "arg": argument } })
}
