//! A user's request to be erased, and what is left of them afterwards.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tiergate_policies::{Digest, DocId, ErasureId, Subject, Timestamp};

use super::{Access, Change};

/// A user's request to be erased, and how far it has got.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Erasure {
    pub id: ErasureId,
    pub user: Subject,
    /// What the user is shown as, from the last confirmation on.
    pub alias: Subject,
    pub state: ErasureState,
    /// The workspaces and documents whose owners have to agree, or `system`. Release 0.1.0 stored none, and the
    /// parties of its requests are the places that the user has written in.
    #[serde(default)]
    pub parties: Option<BTreeSet<String>>,
    /// Those that have agreed.
    pub confirmed: BTreeSet<String>,
    /// The documents that their agreements reached, each with a hash of what the agreement was decided on.
    #[serde(default)]
    pub cleared: BTreeMap<DocId, Digest>,
    /// Kept only while inputs are searched for it.
    pub email: String,
    pub created_at: Timestamp,
    pub changed_at: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ErasureState {
    Pending,
    /// The user's access has ended, and their traces are being removed.
    Erasing,
    /// What was removed is being cleared from the database's files.
    Scrubbing,
    Done,
}

impl Access {
    pub fn alias_of(&self, user: &str) -> Option<&Subject> {
        self.aliases.get(user)
    }

    pub fn behind_alias(&self, alias: &Subject) -> Option<&Subject> {
        self.erasures.values().find(|erasure| erasure.alias == *alias).map(|erasure| &erasure.user)
    }

    /// Replaces an erased user's ID where it ends a name, such as that of their agent or their fork. A cursor stays usable.
    pub fn show_aliases(&self, value: &mut Value) {
        match value {
            _ if self.aliases.is_empty() => {}
            Value::String(text) => {
                if let Some(start) = text.rfind("user:").filter(|_| !text.contains(char::is_whitespace))
                    && let Some(alias) = self.alias_of(text.split_at(start).1)
                {
                    text.replace_range(start.., alias.as_str());
                }
            }
            Value::Array(items) => items.iter_mut().for_each(|item| self.show_aliases(item)),
            Value::Object(fields) => {
                fields.iter_mut().filter(|(key, _)| *key != "nextCursor").for_each(|(_, item)| self.show_aliases(item))
            }
            _ => {}
        }
    }

    /// Removes a user with their grants, roles, intents and runs. Their tokens end with them.
    pub fn removal_of_user(&self, id: &Subject) -> Vec<Change> {
        let grants = self.grants.all().filter(|grant| grant.subject.subject() == Some(id));
        let grants = grants.map(|grant| Change::RemoveGrant(grant.to_grant()));
        let memberships = self.workspaces.keys().flat_map(|workspace| self.memberships(workspace));
        let memberships = memberships.filter(|membership| membership.subject == *id).map(Change::RemoveMember);
        let intents = self
            .intents
            .values()
            .filter(|intent| intent.user == *id)
            .map(|intent| Change::RemoveIntent(intent.id.clone()));
        grants
            .chain(memberships)
            .chain(intents)
            .chain(self.runs_of(id).map(|run| Change::RemoveRun(run.id.clone())))
            .chain(self.cutoff_of_user(id, Timestamp::now()))
            .chain([Change::RemoveUser(id.clone())])
            .collect()
    }
}
