//! What each caller has really done in a workspace, by the audit log.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use tiergate_audit::{HYPOTHETICAL, Row};
use tiergate_policies::{Action, DocId, Mode, Right, Subject, SubjectKind, Target, TierTag, Timestamp};
use tiergate_store::AuditLogView;

use super::workspace::WorkspaceAccess;
use crate::{error::ApiError, handler::Call};

/// These record a decision for each thing that they show, which is no use of that thing.
const LISTS: [&str; 5] = ["announce", "GET /documents", "GET /workspaces", "GET /tools", "GET /documents/{id}/tools"];
/// The gateway does this by itself, for an open socket.
const RECHECK: &str = "recheck";
/// It reads the first tier, and records a decision for each other tier that it names.
const GET_DOCUMENT: &str = "GET /documents/{id}";

/// One right that a call needed, and where.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Use {
    /// `None` for a call on a document or the workspace as a whole.
    pub tier: Option<TierTag>,
    pub right: Right,
}

/// When a caller last used each right.
#[derive(Clone, Default)]
pub(super) struct Uses {
    /// By document. `None` is the workspace itself.
    pub by_place: BTreeMap<Option<DocId>, BTreeMap<Use, Timestamp>>,
    /// Their last call, even if that needed no right.
    pub last: Option<Timestamp>,
}

impl Uses {
    pub fn add(&mut self, place: &Option<DocId>, used: &Use, at: Timestamp) {
        let last = self.by_place.entry(place.clone()).or_default().entry(used.clone()).or_insert(at);
        *last = at.max(*last);
        self.last = self.last.max(Some(at));
    }

    pub fn include(&mut self, other: &Self) {
        other.each().for_each(|(place, used, at)| self.add(place, used, at));
        self.last = self.last.max(other.last);
    }

    pub fn each(&self) -> impl Iterator<Item = (&Option<DocId>, &Use, Timestamp)> {
        self.by_place.iter().flat_map(|(place, uses)| uses.iter().map(move |(used, at)| (place, used, *at)))
    }

    pub fn rights(&self) -> BTreeSet<Right> {
        self.each().map(|(_, used, _)| used.right).collect()
    }
}

/// The calls in one workspace.
#[derive(Default)]
pub(super) struct WorkspaceUses {
    /// By caller, and by the user whom an agent or a link acted for.
    by_caller: BTreeMap<Subject, BTreeMap<Option<Subject>, Uses>>,
    /// For each user, their agents and links.
    delegates: HashMap<Subject, BTreeSet<Subject>>,
    /// The last call with each token of a user or a service, by the token's ID.
    pub by_token: HashMap<String, Row>,
}

impl WorkspaceUses {
    /// A document counts for the time that it was in the workspace, even if it has been moved or deleted since.
    pub async fn read(
        call: &Call<'_>,
        audit_log: &mut AuditLogView,
        access: &WorkspaceAccess,
        since: Option<Timestamp>,
    ) -> Result<Self, ApiError> {
        let mut stays = call.store.documents_ever_in(call.permit, &access.workspace.id).await?;
        stays.retain(|id, _| !access.hidden_documents.contains(id));
        let places = stays.keys().map(DocId::as_str).chain([access.workspace.id.as_str()]).collect();
        let mut uses = Self::default();
        let visit = |row: Row| {
            let Some((place, tier)) = place_of(&row) else { return };
            let was_inside = |doc| stays.get(doc).into_iter().flatten().any(|stay| stay.contains(&row.time));
            let is_hidden = place.clone().zip(tier.clone()).is_some_and(|tier| access.hidden_tiers.contains(&tier));
            if is_a_real_call(&row) && place.as_ref().is_none_or(was_inside) && !is_hidden {
                let first_tier = place.as_ref().and_then(|doc| access.documents.get(doc)?.tiers.first());
                if row.verdict.operation != GET_DOCUMENT || first_tier == tier.as_ref() {
                    uses.add(row, place, tier);
                }
            }
        };
        audit_log.last_calls_on(&places, since, visit).await?;
        Ok(uses)
    }

    fn add(&mut self, row: Row, place: Option<DocId>, tier: Option<TierTag>) {
        let Ok(caller) = row.verdict.subject.parse::<Subject>() else { return };
        let user = row.verdict.delegator.as_ref().and_then(|id| id.parse::<Subject>().ok());
        if let Some(user) = &user {
            self.delegates.entry(user.clone()).or_default().insert(caller.clone());
        }
        let is_a_link = caller.kind() == SubjectKind::Link;
        let uses = self.by_caller.entry(caller).or_default().entry(user).or_default();
        uses.last = uses.last.max(Some(row.time));
        if let Some(right) = right_for(&row, tier.is_some()) {
            uses.add(&place, &Use { tier, right }, row.time);
        }
        if let Some(id) = row.verdict.token_id.clone().filter(|_| !is_a_link)
            && self.by_token.get(&id).is_none_or(|last| last.time < row.time)
        {
            self.by_token.insert(id, row);
        }
    }

    /// Each caller, with the user whom they acted for.
    pub fn callers(&self) -> impl Iterator<Item = (&Subject, Option<&Subject>, &Uses)> {
        let all = self.by_caller.iter();
        all.flat_map(|(caller, for_each)| for_each.iter().map(move |(user, uses)| (caller, user.as_ref(), uses)))
    }

    /// The calls that `caller` made, for whichever user.
    pub fn made_by(&self, caller: &Subject) -> Uses {
        let mut all = Uses::default();
        self.by_caller.get(caller).into_iter().flat_map(BTreeMap::values).for_each(|uses| all.include(uses));
        all
    }

    /// The calls that needed the rights of `subject`: their own, and those of their agents and links. A link's visitor
    /// is someone else, so that call is not their `last`.
    pub fn needing_rights_of(&self, subject: &Subject) -> Uses {
        let mut all = self.made_by(subject);
        let mut last = all.last;
        for delegate in self.delegates.get(subject).into_iter().flatten() {
            let Some(uses) = self.by_caller.get(delegate).and_then(|each| each.get(&Some(subject.clone()))) else {
                continue;
            };
            all.include(uses);
            if delegate.kind() == SubjectKind::Agent {
                last = last.max(uses.last);
            }
        }
        Uses { last, ..all }
    }
}

/// Whether its subject made the call. Others can ask about a subject, for an explanation or over AuthZEN.
fn is_a_real_call(row: &Row) -> bool {
    let verdict = &row.verdict;
    let operation = verdict.operation.as_str();
    let is_a_question = operation == HYPOTHETICAL || operation.contains("/access/v1/");
    // A review must not change its own result.
    let is_a_review = verdict.action == Action::AuditReaders.as_str();
    let has_called = verdict.token_id.is_some() || verdict.subject == Subject::anonymous().as_str();
    has_called && !is_a_question && !is_a_review && operation != RECHECK && !LISTS.contains(&operation)
}

/// The document and the tier that a row is about. Both are `None` for a workspace.
fn place_of(row: &Row) -> Option<(Option<DocId>, Option<TierTag>)> {
    let mut parts = row.verdict.resource.split('/');
    match parts.next()?.parse().ok()? {
        Target::Workspace(_) => Some((None, None)),
        Target::Doc(id) => Some((Some(id), parts.next().and_then(|tag| tag.parse().ok()))),
        _ => None,
    }
}

/// The right that the default policies ask for. `None` for an effect, and for a mere look at a list of grants or the like.
fn right_for(row: &Row, is_on_a_tier: bool) -> Option<Right> {
    match row.verdict.action.parse::<Action>().ok()? {
        action if action.is_effect() => None,
        action if is_on_a_tier => action.as_str().parse().ok().or(action.refines().map(Right::Mode)),
        _ if row.verdict.operation.starts_with("GET ") => None,
        Action::DocumentCreate => Some(Right::Mode(Mode::Write)),
        _ => Some(Right::ADMIN),
    }
}
