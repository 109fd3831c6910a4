//! One policy version, ready to evaluate.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use cedar_policy::{ActionConstraint, Entities, Policy};

use super::{
    AskingPolicy, added_tools, loaded_policy::LoadedPolicy, policy_index::PolicyIndex, reads::Reads, unknowns,
};
use crate::{
    bundle::{Applications, Bundle, FileKind, Parsed, PolicySource, Problems, SourceLocation, find_uids},
    model::{Action, DeclaredAttributes, Digest, Mode, RunList, Subject, SubjectKind},
};

/// Forbids of the default bundle of 0.1.0. Today's have an exception for the effects that they should not bind.
const FORBIDS_BEFORE_EFFECTS: [&str; 3] =
    ["app-documents-are-private", "frozen-documents-stay-as-they-are", "owners-confirm-erasure"];

/// One policy version, loaded and ready to evaluate.
#[derive(Default)]
pub struct Engine {
    version: u64,
    hash: Digest,
    pub(super) policies: PolicyIndex,
    places: HashMap<String, SourceLocation>,
    /// Carries the action groups of the bundle's schema.
    pub(super) actions: Entities,
    known_actions: BTreeSet<Action>,
    /// The IDs that a `forbid` or a fixed entity names.
    named_ids: HashSet<String>,
    /// The users and services that a policy or a fixed entity names.
    mentioned: BTreeSet<Subject>,
    /// The policies that may read the caller's address, session or channel, or the time.
    pub(super) conditional: Vec<Arc<LoadedPolicy>>,
    applications: Option<Arc<Applications>>,
    attributes: DeclaredAttributes,
    /// Of all its policies together.
    pub(super) reads: Reads,
    /// Of the policies that are only for one action, such as `names:see`. A mode is left out, since other calls decide it too.
    reads_by_action: HashMap<Action, Reads>,
    /// Of all the others.
    general_reads: Reads,
    /// Of its forbids alone.
    forbid_reads: Reads,
    /// The lists of a run that its policies can read.
    pub(super) run_lists: BTreeSet<RunList>,
    pub(super) inherited_forbids: added_tools::InheritedForbids,
    /// Its forbids with `@confirm`, by ID.
    asking: HashMap<String, AskingPolicy>,
}

impl Engine {
    /// Parses a bundle that [`check_bundle`](crate::check_bundle) accepted, now or in the past.
    /// It is not validated again: a stored version must load whatever the schema has gained since.
    pub fn load(version: u64, bundle: &Bundle) -> Result<Self, Problems> {
        let parsed = Parsed::new(bundle)?;
        let (actions, mut applications) = parsed.actions_and_applications()?;
        let mut engine = Self {
            version,
            hash: bundle.hash(),
            known_actions: parsed.known_actions(&actions),
            actions,
            attributes: parsed.attributes().clone(),
            mentioned: mentioned_users(bundle),
            ..Self::default()
        };
        for policy in parsed.policies.policies() {
            let place = parsed.place(policy.id());
            let json = policy.to_json().map_err(|error| place.cedar(&error))?;
            json.get("conditions").iter().for_each(|conditions| find_uids(conditions, &mut applications.named));
            let loaded = engine.policies.add(policy);
            if loaded.asks {
                engine.asking.insert(loaded.id.clone(), AskingPolicy::of(&loaded));
            }
            if loaded.is_forbid {
                engine.forbid_reads.note(&loaded.condition);
                engine.inherited_forbids.note(&loaded.id, policy);
                policy.entity_literals().iter().for_each(|uid| engine.note_named(uid.id().unescaped()));
            }
            for uid in policy.entity_literals() {
                engine.note_service(uid.type_name().basename(), uid.id().unescaped());
            }
            engine.reads.note(&loaded.condition);
            engine.run_lists.extend(super::run_lists::read_by(&loaded));
            match only_action(policy) {
                Some(action) => engine.reads_by_action.entry(action).or_default().note(&loaded.condition),
                None => engine.general_reads.note(&loaded.condition),
            }
            engine.places.insert(loaded.id.clone(), place);
            if unknowns::may_be_conditional(&loaded) {
                engine.conditional.push(loaded);
            }
        }
        let mut held_by_fixed = Vec::new();
        applications.fixed.values().for_each(|entity| find_uids(entity, &mut held_by_fixed));
        held_by_fixed.iter().for_each(|(_, id)| engine.note_named(id));
        held_by_fixed.iter().for_each(|(kind, id)| engine.note_service(kind, id));
        applications.named.retain(|key| applications.fixed.contains_key(key));
        Ok(Self { applications: Some(Arc::new(applications)), ..engine })
    }

    /// A version that decides with `policies`, on the same entities and context as this one.
    pub(super) fn with_policies(&self, policies: PolicyIndex) -> Self {
        Self {
            version: self.version,
            hash: self.hash,
            policies,
            actions: self.actions.clone(),
            known_actions: self.known_actions.clone(),
            named_ids: self.named_ids.clone(),
            applications: self.applications.clone(),
            attributes: self.attributes.clone(),
            reads: self.reads.clone(),
            reads_by_action: self.reads_by_action.clone(),
            general_reads: self.general_reads.clone(),
            forbid_reads: self.forbid_reads.clone(),
            run_lists: self.run_lists.clone(),
            inherited_forbids: self.inherited_forbids.clone(),
            asking: self.asking.clone(),
            ..Self::default()
        }
    }

    fn note_service(&mut self, entity_type: &str, id: &str) {
        if entity_type == SubjectKind::Service.entity_type() {
            self.mentioned.extend(id.parse());
        }
    }

    /// The ID of a tier or a group of grantees has that of its document in it.
    fn note_named(&mut self, id: &str) {
        self.named_ids.extend(id.split([' ', '/', ',']).map(str::to_owned));
    }

    /// Version 0, which stands until the first activation, and permits nothing.
    pub fn empty() -> Self {
        Self::default()
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn hash(&self) -> &Digest {
        &self.hash
    }

    pub fn applications(&self) -> Option<&Applications> {
        self.applications.as_deref()
    }

    pub fn attributes(&self) -> &DeclaredAttributes {
        &self.attributes
    }

    /// Whether the bundle was written with `action` in mind: its schema declares it, or a policy names it.
    pub fn knows(&self, action: Action) -> bool {
        self.known_actions.contains(&action)
    }

    /// Whether a `forbid` can single out this action, document or subject by its ID.
    pub fn singles_out(&self, id: &str) -> bool {
        self.named_ids.contains(id)
    }

    /// The users and services that a policy or a fixed entity names.
    pub fn mentioned_subjects(&self) -> &BTreeSet<Subject> {
        &self.mentioned
    }

    /// Whether a policy may read the caller's address, session or channel, or the time.
    pub fn has_conditional_policies(&self) -> bool {
        !self.conditional.is_empty()
    }

    /// Whether the decision on a call of `action` can read an attribute of this name.
    pub(super) fn reads_for(&self, action: Action, attribute: &str) -> bool {
        let mut own = added_tools::actions_in_cedar(action).filter_map(|action| self.reads_by_action.get(&action));
        self.general_reads.attribute(attribute) || own.any(|reads| reads.attribute(attribute))
    }

    /// Whether a `forbid` reads an attribute of this name, on any entity.
    pub fn forbids_read(&self, attribute: &str) -> bool {
        self.forbid_reads.attribute(attribute)
    }

    /// Whether this is a default policy of a bundle from before effects. It would stop calls that were always allowed,
    /// such as the rollback of a frozen document, so it binds no effect.
    pub fn predates_effects(&self, policy_id: &str) -> bool {
        !self.knows(Action::ContentDestroy) && FORBIDS_BEFORE_EFFECTS.contains(&policy_id)
    }

    /// Whether any policy reads `context.edit`. If none does, an edit needs no decision of its own.
    pub fn reads_edits(&self) -> bool {
        self.reads.field("edit")
    }

    /// `None` unless the policy is a `forbid` with `@confirm`.
    pub fn asking_policy(&self, id: &str) -> Option<&AskingPolicy> {
        self.asking.get(id)
    }

    pub fn policy_ids(&self) -> impl Iterator<Item = &str> {
        self.places.keys().map(String::as_str)
    }

    pub fn source(&self, id: &str) -> Option<PolicySource> {
        self.places.get(id).map(SourceLocation::source)
    }
}

/// The one action that the scope of `policy` names, unless that is a mode.
fn only_action(policy: &Policy) -> Option<Action> {
    let ActionConstraint::Eq(uid) = policy.action_constraint() else { return None };
    let name = uid.id().unescaped();
    name.parse().ok().filter(|_| name.parse::<Mode>().is_err())
}

/// A policy can also compare `context.caller` with a text, so this looks at more than the entities that it names.
fn mentioned_users(bundle: &Bundle) -> BTreeSet<Subject> {
    let decides = |path: &str| matches!(FileKind::of(path), Some(FileKind::Policies | FileKind::Entities));
    let texts = bundle.files().iter().filter(|(path, _)| decides(path)).map(|(_, text)| text);
    let words = texts.flat_map(|text| text.split(|c: char| !c.is_ascii_alphanumeric() && !":._-".contains(c)));
    let ids = words.filter(|word| word.starts_with("user:") && word.parse::<Action>().is_err());
    ids.filter_map(|id| id.parse().ok()).collect()
}
