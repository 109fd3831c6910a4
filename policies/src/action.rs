//! What a call asks for: an action on a target.

use std::{collections::HashSet, fmt, str::FromStr, sync::LazyLock};

use cedar_policy::{RequestEnv, Schema};

use crate::{DocId, GrantScope, Subject, TierTag, WorkspaceId, bundle::CORE_SCHEMA, words::words};

words!(
    /// A Cedar action, and the `action` fact that caveats see.
    Action, "action", {
        Read = "read",
        Comment = "comment",
        Suggest = "suggest",
        Write = "write",
        Admin = "admin",
        DocumentCreate = "document:create",
        DocumentCreateEphemeral = "document:create-ephemeral",
        DocumentList = "document:list",
        DocumentSetType = "document:set-type",
        DocumentSetExpiration = "document:set-expiration",
        DocumentDelete = "document:delete",
        GrantCreate = "grant:create",
        GrantList = "grant:list",
        GrantGet = "grant:get",
        GrantDelete = "grant:delete",
        LinkCreate = "link:create",
        LinkList = "link:list",
        LinkRevoke = "link:revoke",
        WorkspaceCreate = "workspace:create",
        WorkspaceList = "workspace:list",
        WorkspaceGet = "workspace:get",
        WorkspaceDelete = "workspace:delete",
        MemberAdd = "member:add",
        MemberList = "member:list",
        MemberRemove = "member:remove",
        UserCreate = "user:create",
        UserList = "user:list",
        UserGet = "user:get",
        UserDelete = "user:delete",
        UserSetLimits = "user:set-limits",
        IdentityGet = "identity:get",
        SessionCreate = "session:create",
        SessionRefresh = "session:refresh",
        SessionEnd = "session:end",
        ApiTokenCreate = "api-token:create",
        TokenIssue = "token:issue",
        TokenIssueForOther = "token:issue-for-other",
        TokenRaiseClass = "token:raise-class",
        TokenList = "token:list",
        TokenListForOther = "token:list-for-other",
        RevocationCreate = "revocation:create",
        RevocationCreateForOther = "revocation:create-for-other",
        RevocationList = "revocation:list",
        KeyList = "key:list",
        KeyRotate = "key:rotate",
        KeyRetire = "key:retire",
        StatsGet = "stats:get",
        PolicyCreate = "policy:create",
        PolicyList = "policy:list",
        PolicyGet = "policy:get",
        PolicyActivate = "policy:activate",
        PolicyShadow = "policy:shadow",
        PolicyImpact = "policy:impact",
        DecisionExplain = "decision:explain",
        DecisionExplainForOther = "decision:explain-for-other",
        AuthzenEvaluate = "authzen:evaluate",
        AuthzenSearch = "authzen:search",
    }
);

impl Action {
    /// Whether the schema lets this action have a target of that kind.
    pub fn applies_to(self, target: &Target) -> bool {
        static PAIRS: LazyLock<HashSet<(String, String)>> = LazyLock::new(|| {
            let schema = Schema::from_cedarschema_str(CORE_SCHEMA).map(|(schema, _)| schema);
            let pair = |env: RequestEnv| (env.action().id().unescaped().to_owned(), env.resource().to_string());
            schema.iter().flat_map(Schema::request_envs).map(pair).collect()
        });
        let entity_type = match target {
            Target::System => "System",
            Target::Policy(_) => "PolicyVersion",
            Target::Subject(subject) => subject.kind().entity_type(),
            Target::Workspace(_) => "Workspace",
            Target::Doc(_) => "Doc",
            Target::Tier(..) => "Tier",
            Target::Unknown => return false,
        };
        PAIRS.contains(&(self.to_string(), entity_type.to_owned()))
    }

    /// Listing documents shows only those that the token may `read`, each under its own decision.
    /// The list call itself names no document, so a token bound to some would always fail it.
    pub fn has_caveats_per_item(self) -> bool {
        self == Self::DocumentList
    }
}

words!(
    /// What a grant gives. Policies, not this order, say which mode implies which.
    Mode, "mode", {
        Read = "read",
        Comment = "comment",
        Suggest = "suggest",
        Write = "write",
        Admin = "admin",
    }
);

impl From<Mode> for Action {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Read => Self::Read,
            Mode::Comment => Self::Comment,
            Mode::Suggest => Self::Suggest,
            Mode::Write => Self::Write,
            Mode::Admin => Self::Admin,
        }
    }
}

/// What a call is aimed at. It need not exist.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Target {
    System,
    Policy(u64),
    Subject(Subject),
    Workspace(WorkspaceId),
    Doc(DocId),
    Tier(DocId, TierTag),
    /// The call named nothing that could exist.
    Unknown,
}

impl From<GrantScope> for Target {
    fn from(scope: GrantScope) -> Self {
        match scope {
            GrantScope::Doc(id) => Self::Doc(id),
            GrantScope::Workspace(id) => Self::Workspace(id),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::System => f.write_str("system"),
            Self::Policy(version) => write!(f, "policy:{version}"),
            Self::Subject(id) => id.fmt(f),
            Self::Workspace(id) => id.fmt(f),
            Self::Doc(id) => id.fmt(f),
            Self::Tier(doc, tag) => write!(f, "{doc}/{tag}"),
            Self::Unknown => f.write_str("unknown"),
        }
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = match (text.split_once('/'), text.strip_prefix("policy:")) {
            _ if text == "system" => Some(Self::System),
            (Some((doc, tier)), _) => doc.parse().ok().zip(tier.parse().ok()).map(|(doc, tier)| Self::Tier(doc, tier)),
            (_, Some(version)) => version.parse().ok().map(Self::Policy),
            _ => text.parse::<GrantScope>().map(Self::from).or_else(|_| text.parse().map(Self::Subject)).ok(),
        };
        let shown: String = text.chars().take(130).collect();
        parsed.ok_or_else(|| {
            format!("{shown:?} is not a resource, such as doc:a/public, doc:a, workspace:a, user:a, policy:1 or system")
        })
    }
}

crate::words::with_schema!(Target, { "type": "string" });

impl<'de> serde::Deserialize<'de> for Target {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Ask {
    pub action: Action,
    pub target: Target,
}

impl Ask {
    pub fn new(action: Action, target: Target) -> Self {
        Self { action, target }
    }

    /// For a call that someone describes, which no route vouches for.
    pub fn described(action: Action, target: Target) -> Result<Self, String> {
        match target {
            _ if action.applies_to(&target) => Ok(Self { action, target }),
            Target::Doc(doc) if action.as_str().parse::<Mode>().is_ok() => {
                Err(format!("{action} applies to a tier, such as {doc}/public"))
            }
            _ => Err(format!("{action} does not apply to {target}")),
        }
    }
}
