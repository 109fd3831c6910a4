//! What a call does, beyond its action and its resource.
//!
//! A route reads these from its request. A policy test or an explanation gives them in this same form.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use super::{
    Action, AttributePatch, Author, Changed, DocId, DocKind, Grantee, Mode, RateClass, Right, RunFacts, SessionFacts,
    Subject, SubjectKind, TierScope, Timestamp, WorkspaceId, string_enum,
};

/// The arguments of one call. Each is for a few actions, and [`Self::check`] says which.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Arguments {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grant: Option<GrantArguments>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub change: Option<ChangeArguments>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<TokenArguments>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edit: Option<EditArguments>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<RequestArguments>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revert: Option<RevertArguments>,
    /// For `see:agents`: only the agents that act for this user.
    #[serde(rename = "agentsOf", skip_serializing_if = "Option::is_none")]
    pub agents_of: Option<Subject>,
    /// Why a policy version is activated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// For an effect: the action of the call that has it.
    #[serde(rename = "effectOf", skip_serializing_if = "Option::is_none")]
    pub effect_of: Option<Action>,
    /// Stands in for the credential's own session: at a login, and when the gateway sets a caller's caveats aside.
    #[serde(skip)]
    pub session: Option<SessionFacts>,
    /// Stands in for an agent's own run, in a policy test or in a question about a call.
    #[serde(skip)]
    pub run: Option<Box<RunFacts>>,
    /// What the same call has changed before this `edit`. Policies see it as part of what the caller's run has changed.
    #[serde(skip)]
    pub earlier_edits: Option<Changed>,
}

/// The access that a grant, a link or a membership gives.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct GrantArguments {
    /// A link or an invitation has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to: Option<Grantee>,
    /// For an invitation: the domain of its address. The grantee is a user who is not known yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invitee_domain: Option<String>,
    /// A membership has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<Right>,
    /// Only a membership has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Subject>,
    /// The grantee becomes the owner. Such a grant is one of `admin`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ownership: bool,
    /// `public`, if none is given.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tiers: Vec<TierScope>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// The access that a user asks for. The document need not exist.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RequestArguments {
    pub document: DocId,
    pub mode: Mode,
    /// `public`, if none is given.
    #[serde(default)]
    pub tier: TierScope,
}

/// Whose edits a revert undoes.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RevertArguments {
    pub author: Author,
    /// The time of the earliest of those edits.
    pub since: Timestamp,
    /// How many they are.
    pub edits: u32,
}

/// What a call sets on a document, a workspace, a user or a service. What is left out stays as it is.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default, rename_all = "camelCase")]
pub struct ChangeArguments {
    /// The document that moves, when the resource is the place that it leaves or enters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub document: Option<DocId>,
    /// Of a new document.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<DocKind>,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub doc_type: Option<String>,
    /// All that it is to have.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub labels: Option<BTreeSet<String>>,
    #[serde(skip_serializing_if = "AttributePatch::is_empty")]
    pub attributes: AttributePatch,
    /// Null for none.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "nullable")]
    pub workspace: Option<Option<WorkspaceId>>,
    /// Null for never.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "nullable")]
    pub expires_at: Option<Option<Timestamp>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frozen: Option<bool>,
    /// Of a document or a workspace. A new one is its creator's, unless this is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner: Option<Subject>,
}

/// Tells a field that is null from one that is left out.
fn nullable<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> Result<Option<Option<T>>, D::Error> {
    Option::deserialize(from).map(Some)
}

string_enum!(
    /// A kind of credential that a call can obtain.
    TokenKind, "kind of token", {
        Biscuit = "biscuit",
        ApiToken = "api-token",
        ConsoleLink = "console-link",
        Link = "link",
        Session = "session",
        /// What a user allows an MCP client.
        Consent = "consent",
    }
);

/// A new token, as it would be issued.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct TokenArguments {
    pub kind: TokenKind,
    pub rate_class: RateClass,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
}

/// What the ops of one edit do.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct EditArguments {
    pub kinds: BTreeSet<String>,
    /// Characters of text.
    pub inserted: u32,
    pub deleted: u32,
}

impl EditArguments {
    /// Every kind of op that an edit can have.
    pub const KINDS: &[&str] = &[
        "counter:add",
        "list:delete",
        "list:insert",
        "list:move",
        "list:set",
        "map:delete",
        "map:set",
        "text:delete",
        "text:insert",
        "text:mark",
        "tree:create",
        "tree:delete",
        "tree:move",
        "unknown",
    ];

    /// What policies see when a call destroys a tier's content. How much that is, is not looked up.
    pub(crate) fn deleting_everything() -> Self {
        let kinds = Self::KINDS.iter().filter(|kind| kind.ends_with(":delete")).map(|kind| (*kind).to_owned());
        Self { kinds: kinds.collect(), inserted: 0, deleted: u32::MAX }
    }
}

impl Arguments {
    /// Says why these are not the arguments of `action`.
    pub fn check(&self, action: Action) -> Result<(), String> {
        let given = [
            ("grant", self.grant.is_some()),
            ("change", self.change.is_some()),
            ("token", self.token.is_some()),
            ("edit", self.edit.is_some()),
            ("request", self.request.is_some()),
            ("reason", self.reason.is_some()),
            ("revert", self.revert.is_some()),
            ("agentsOf", self.agents_of.is_some()),
        ];
        if let Some((name, _)) = given.iter().find(|(name, is_given)| *is_given && !action.takes(name)) {
            let taken = action.argument().map_or_else(|| "no arguments".to_owned(), |own| format!("`{own}`"));
            return Err(format!("{action} takes {taken}, and not `{name}`"));
        }
        if self.effect_of.is_some() && !action.is_effect() {
            return Err(format!("{action} is not an effect, so it takes no `effectOf`"));
        }
        if let Some(other) = self.agents_of.as_ref().filter(|subject| subject.kind() != SubjectKind::User) {
            return Err(format!("`agentsOf` names a user, and {other} is none"));
        }
        self.grant.iter().try_for_each(|grant| grant.check(action))?;
        self.change.iter().try_for_each(|change| change.check(action))
    }

    /// Whether the same arguments give the same facts at another time, and are likely to come again.
    pub fn is_only_an_edit(&self) -> bool {
        matches!(
            self,
            Self {
                edit: Some(_),
                earlier_edits: None,
                grant: None,
                change: None,
                token: None,
                request: None,
                revert: None,
                reason: None,
                effect_of: None,
                agents_of: None,
                session: None,
                run: None
            }
        )
    }
}

impl GrantArguments {
    fn check(&self, action: Action) -> Result<(), String> {
        if self.ownership && (action, self.mode) != (Action::GrantCreate, Some(Right::ADMIN)) {
            return Err("`ownership` is for a `grant:create` with the `mode` admin".into());
        }
        let has_role = self.role.as_ref().map(|role| role.kind() == SubjectKind::Role);
        if self.invitee_domain.is_some() && (self.to.is_some() || action == Action::LinkCreate) {
            return Err("`inviteeDomain` stands in for `to`, in the `grant` of an invitation".into());
        }
        let invitee = self.invitee_domain.as_ref().map(|_| Grantee::Subject(Subject::nobody()));
        match (action, self.to.as_ref().or(invitee.as_ref()), self.mode, has_role) {
            (Action::GrantCreate, Some(_), Some(_), None)
            | (Action::LinkCreate, None, Some(Right::Mode(_)), None)
            | (Action::AccessWiden, _, Some(Right::Mode(_)), None)
            | (Action::MemberAdd, Some(Grantee::Subject(_)), None, Some(true)) => Ok(()),
            (Action::LinkCreate, ..) => Err("a link's `grant` has a `mode`, and no `to` or `role`".into()),
            (Action::AccessWiden, ..) => Err("this `grant` has a `mode` such as read, and no `role`".into()),
            (Action::MemberAdd, ..) => {
                Err("a membership's `grant` has `to` and a `role` such as role:editors, and no `mode`".into())
            }
            _ => Err("this `grant` has `to` and `mode`, and no `role`".into()),
        }
    }
}

impl ChangeArguments {
    fn check(&self, action: Action) -> Result<(), String> {
        let allowed: &[&str] = match action {
            Action::DocumentSetType => &["type"],
            Action::DocumentSetExpiration => &["expiresAt"],
            Action::DocumentFreeze => &["frozen"],
            Action::DocumentUpdate => &["labels", "attributes"],
            Action::DocumentMove => &["document", "workspace"],
            Action::DocumentTransfer => &["owner", "labels", "attributes"],
            Action::WorkspaceCreate | Action::WorkspaceTransfer => &["owner"],
            Action::UserSetAttributes | Action::ServiceSetAttributes => &["attributes"],
            _ => return Ok(()),
        };
        let given = serde_json::json!(self);
        let stray = given.as_object().and_then(|fields| fields.keys().find(|name| !allowed.contains(&name.as_str())));
        stray.map_or(Ok(()), |name| Err(format!("{action} changes `{}`, and not `{name}`", allowed.join("` and `"))))
    }
}

impl Action {
    /// Whether it takes this field of [`Arguments`]. A revert is an edit too.
    fn takes(self, field: &str) -> bool {
        self.argument() == Some(field) || (self == Self::HistoryRevert && field == "edit")
    }

    /// The field of [`Arguments`] that it takes.
    pub(crate) fn argument(self) -> Option<&'static str> {
        Some(match self {
            Self::GrantCreate | Self::LinkCreate | Self::MemberAdd | Self::AccessWiden => "grant",
            Self::DocumentCreate
            | Self::DocumentCreateEphemeral
            | Self::DocumentSetType
            | Self::DocumentSetExpiration
            | Self::DocumentFreeze
            | Self::DocumentUpdate
            | Self::DocumentMove
            | Self::DocumentTransfer
            | Self::WorkspaceCreate
            | Self::WorkspaceTransfer
            | Self::UserSetAttributes
            | Self::ServiceSetAttributes => "change",
            Self::TokenIssue
            | Self::TokenIssueForOther
            | Self::TokenRaiseClass
            | Self::ApiTokenCreate
            | Self::CredentialCreate => "token",
            Self::AccessRequestCreate => "request",
            Self::PolicyActivate => "reason",
            Self::HistoryRevert => "revert",
            Self::SeeAgents => "agentsOf",
            Self::Comment
            | Self::Suggest
            | Self::Write
            | Self::Tool(_)
            | Self::CommentCreate
            | Self::CommentEdit
            | Self::CommentDelete
            | Self::CommentResolve
            | Self::SuggestionEdit
            | Self::SuggestionAccept
            | Self::HistoryRestore => "edit",
            _ => return None,
        })
    }
}

macro_rules! one_argument {
    ($($field:ident: $kind:ty),+) => {
        $(impl From<$kind> for Arguments {
            fn from($field: $kind) -> Self {
                Self { $field: Some($field), ..Self::default() }
            }
        })+
    };
}

one_argument!(grant: GrantArguments, change: ChangeArguments, token: TokenArguments, edit: EditArguments, request: RequestArguments, revert: RevertArguments, session: SessionFacts);
