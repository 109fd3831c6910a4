//! The facts about one call, and their form as Cedar entities.
//!
//! Nothing here judges. A grant becomes a parent of its holder, and the resource names the parents
//! that exist for it; what being `in` one of them allows is policy text.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{
    AccessRequest, Action, Author, DocId, GrantScope, Grantee, Mode, Piece, Right, Subject, SubjectKind, TierScope,
    TierTag, Tool, WorkspaceId,
};

/// All that a policy can read about one request's resource and subjects.
#[derive(Debug, Clone)]
pub struct Facts {
    pub resource: ResourceFacts,
    /// Every subject that a policy can reach from the request: the caller, its delegator, the
    /// owners, and all of their roles.
    pub holders: BTreeMap<Subject, SubjectFacts>,
}

/// What is known of a subject, within the resource's workspace and document.
#[derive(Debug, Clone, Default)]
pub struct SubjectFacts {
    pub is_operator: bool,
    pub is_auditor: bool,
    pub tags: BTreeMap<String, BTreeSet<String>>,
    pub delegator: Option<Subject>,
    /// Direct memberships only.
    pub roles: Vec<Subject>,
    pub grants: Vec<HeldGrant>,
}

/// A grant that applies to a subject.
#[derive(Debug, Clone)]
pub struct HeldGrant {
    pub on: GrantScope,
    pub tier: TierScope,
    pub right: Right,
    /// If it was not made to the holder: `public`, or the documents by way of which it came.
    pub through: Vec<Grantee>,
}

#[derive(Debug, Clone)]
pub enum ResourceFacts {
    System,
    Policy { version: u64, author: Subject, was_active: bool },
    Subject(Subject),
    Workspace(WorkspaceFacts),
    Doc(DocFacts),
    Tier(DocFacts, TierTag),
    Piece(DocFacts, TierTag, Piece),
}

#[derive(Debug, Clone)]
pub struct WorkspaceFacts {
    pub id: WorkspaceId,
    pub owner: Subject,
}

#[derive(Debug, Clone)]
pub struct DocFacts {
    pub id: DocId,
    /// What callers and caveats call it. Only an app document's differs from its ID.
    pub name: DocId,
    pub owner: Subject,
    pub doc_type: String,
    pub labels: BTreeSet<String>,
    pub is_frozen: bool,
    pub workspace: Option<WorkspaceFacts>,
}

impl ResourceFacts {
    pub fn doc(&self) -> Option<&DocFacts> {
        match self {
            Self::Doc(doc) | Self::Tier(doc, _) | Self::Piece(doc, ..) => Some(doc),
            _ => None,
        }
    }

    pub fn tier(&self) -> Option<&TierTag> {
        if let Self::Tier(_, tag) | Self::Piece(_, tag, _) = self { Some(tag) } else { None }
    }

    pub fn workspace(&self) -> Option<&WorkspaceFacts> {
        match self {
            Self::Workspace(workspace) => Some(workspace),
            _ => self.doc()?.workspace.as_ref(),
        }
    }

    pub(crate) fn uid(&self) -> Value {
        match self {
            Self::System => uid("System", "system"),
            Self::Policy { version, .. } => uid("PolicyVersion", &format!("policy:{version}")),
            Self::Subject(subject) => subject_uid(subject),
            Self::Workspace(workspace) => uid("Workspace", workspace.id.as_str()),
            Self::Doc(doc) => uid("Doc", doc.id.as_str()),
            Self::Tier(doc, tag) => tier_uid(doc, tag),
            Self::Piece(doc, tag, piece) => uid(piece.entity_type(), &format!("{}/{tag}/{piece}", doc.id)),
        }
    }

    /// The user whom a piece names.
    pub fn user_named(&self) -> Option<Subject> {
        match self {
            Self::Piece(.., Piece::Comment { author, .. }) => author.parse::<Author>().ok()?.delegator(),
            Self::Piece(.., Piece::Suggestion(author)) => author.delegator(),
            Self::Piece(.., Piece::Intent { user, .. }) => Some(user.clone()),
            _ => None,
        }
    }
}

impl Facts {
    /// In Cedar's JSON format, in an order that depends on the facts alone.
    pub(crate) fn entities(&self) -> Value {
        let mut entities: Vec<_> = self.holders.iter().map(|(subject, holder)| self.holder(subject, holder)).collect();
        entities.extend(self.resource.workspace().map(workspace_entity));
        entities.extend(self.resource.doc().map(doc_entity));
        entities.extend(self.resource.doc().zip(self.resource.tier()).map(|(doc, tag)| tier_entity(doc, tag)));
        if let ResourceFacts::Piece(doc, tag, piece) = &self.resource {
            let mut attrs = BTreeMap::from([("tier", reference(tier_uid(doc, tag)))]);
            let (author, field) = match piece {
                Piece::Comment { author, .. } => (Some(author.as_str()), "delegator"),
                Piece::Suggestion(author) => (Some(author.as_str()), "delegator"),
                Piece::Intent { .. } => (None, "user"),
            };
            attrs.extend(author.map(|author| ("author", json!(author))));
            attrs.extend(self.resource.user_named().map(|user| (field, reference(subject_uid(&user)))));
            entities.push(json!({ "uid": self.resource.uid(), "parents": [tier_uid(doc, tag)], "attrs": attrs }));
        }
        if let ResourceFacts::Policy { author, was_active, .. } = &self.resource {
            let field = if author.kind() == SubjectKind::User { "author" } else { "serviceAuthor" };
            let mut attrs = BTreeMap::from([("wasActive", json!(was_active))]);
            attrs.extend((author.kind() != SubjectKind::Anonymous).then(|| (field, reference(subject_uid(author)))));
            entities
                .push(json!({ "uid": self.resource.uid(), "parents": [ResourceFacts::System.uid()], "attrs": attrs }));
        }
        Value::Array(entities)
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
        let mut context =
            Map::from_iter([("caller".into(), json!(caller)), ("grants".into(), holders(doc.id.as_str()))]);
        context
            .extend(doc.workspace.as_ref().map(|workspace| ("workspaceGrants".into(), holders(workspace.id.as_str()))));
        context.extend(request.tool().zip(tool).map(|(name, tool)| {
            ("tool".into(), json!({ "name": name, "mode": tool.mode, "needsConfirmation": tool.needs_confirmation }))
        }));
        Some(TierContext {
            tier: tier_uid(doc, tag),
            mode,
            needs_mode: request.tool().is_none() && request.action.refines().is_some(),
            context,
        })
    }

    fn holder(&self, subject: &Subject, holder: &SubjectFacts) -> Value {
        let mut groups = BTreeSet::new();
        for grant in &holder.grants {
            let on = grant.on.as_str();
            match self.resource.tier() {
                _ if grant.right == Right::ADMIN => groups.insert(granted(Mode::Admin, on)),
                Some(tag) if grant.tier.covers(tag) => {
                    let group = granted(grant.right, &format!("{on}/{tag}"));
                    // No resource names this second group. It is there for explanations.
                    let way: Vec<_> = grant.through.iter().map(Grantee::as_str).collect();
                    groups.extend((!way.is_empty()).then(|| format!("{group}, through {}", way.join(" and "))));
                    groups.insert(group)
                }
                _ => false,
            };
            if let GrantScope::Workspace(id) = &grant.on {
                groups.insert(members(id));
                groups.extend((grant.right == Right::Mode(Mode::Write)).then(|| writers(id)));
            }
        }
        if subject.kind() == SubjectKind::Role {
            groups.extend(self.resource.workspace().map(|workspace| members(&workspace.id)));
        }
        let roles = holder.roles.iter().map(subject_uid);
        let parents: Vec<_> = roles.chain(groups.iter().map(|id| uid("Grantees", id))).collect();
        let uid = subject_uid(subject);
        match (subject.kind(), &holder.delegator) {
            (SubjectKind::User, _) => json!({
                "uid": uid, "parents": parents, "attrs": { "operator": holder.is_operator, "auditor": holder.is_auditor },
                "tags": holder.tags,
            }),
            (_, Some(user)) => json!({
                "uid": uid, "parents": parents, "attrs": { "delegator": reference(subject_uid(user)) },
            }),
            (_, None) => json!({ "uid": uid, "parents": parents, "attrs": {} }),
        }
    }
}

fn workspace_entity(workspace: &WorkspaceFacts) -> Value {
    let id = workspace.id.as_str();
    json!({
        "uid": uid("Workspace", id),
        "parents": [],
        "attrs": {
            "owner": reference(subject_uid(&workspace.owner)),
            "admins": grantees(&granted(Mode::Admin, id)),
            "writers": grantees(&writers(&workspace.id)),
            "members": grantees(&members(&workspace.id)),
        },
    })
}

fn doc_entity(doc: &DocFacts) -> Value {
    let workspace = doc.workspace.as_ref().map(|w| uid("Workspace", w.id.as_str()));
    let mut attrs = BTreeMap::from([
        ("owner", reference(subject_uid(&doc.owner))),
        ("kind", json!(doc.id.kind())),
        ("type", json!(doc.doc_type)),
        ("labels", json!(doc.labels)),
        ("frozen", json!(doc.is_frozen)),
        ("admins", grantees(&granted(Mode::Admin, doc.id.as_str()))),
    ]);
    attrs.extend(workspace.clone().map(|uid| ("workspace", reference(uid))));
    json!({ "uid": uid("Doc", doc.id.as_str()), "parents": workspace.as_slice(), "attrs": attrs })
}

fn tier_uid(doc: &DocFacts, tag: &TierTag) -> Value {
    uid("Tier", &format!("{}/{tag}", doc.id))
}

fn tier_entity(doc: &DocFacts, tag: &TierTag) -> Value {
    let grants = |on: &str| {
        let modes = [Mode::Read, Mode::Comment, Mode::Suggest, Mode::Write];
        let groups = modes.map(|mode| (mode.as_str(), grantees(&granted(mode, &format!("{on}/{tag}")))));
        json!(BTreeMap::from(groups))
    };
    let parent = uid("Doc", doc.id.as_str());
    let mut attrs =
        BTreeMap::from([("tag", json!(tag)), ("doc", reference(parent.clone())), ("grants", grants(doc.id.as_str()))]);
    attrs.extend(doc.workspace.as_ref().map(|w| ("workspaceGrants", grants(w.id.as_str()))));
    json!({ "uid": tier_uid(doc, tag), "parents": [parent], "attrs": attrs })
}

fn granted(right: impl std::fmt::Display, on: &str) -> String {
    format!("{right} on {on}")
}

fn writers(workspace: &WorkspaceId) -> String {
    format!("write on some tier of {workspace}")
}

fn members(workspace: &WorkspaceId) -> String {
    format!("members of {workspace}")
}

fn grantees(id: &str) -> Value {
    reference(uid("Grantees", id))
}

fn reference(uid: Value) -> Value {
    json!({ "__entity": uid })
}

pub(crate) fn uid(entity_type: &str, id: &str) -> Value {
    json!({ "type": entity_type, "id": id })
}

pub(crate) fn subject_uid(subject: &Subject) -> Value {
    uid(subject.kind().entity_type(), subject.as_str())
}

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
}
