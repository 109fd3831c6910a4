//! What a call asks to do.

use std::{collections::HashSet, str::FromStr, sync::LazyLock};

use cedar_policy::{RequestEnv, Schema};

use super::{CORE_SCHEMA, Target, ToolName, UnknownWord, string_enum, string_enum::as_text};

macro_rules! actions {
    ($($variant:ident = $word:literal,)+) => {
        /// A Cedar action, and the `action` fact that caveats see.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Action {
            $($variant,)+
            Tool(ToolName),
        }

        impl Action {
            /// All but the tools.
            pub const FIXED: &[Self] = &[$(Self::$variant,)+];

            pub fn as_str(&self) -> &str {
                match self {
                    $(Self::$variant => $word,)+
                    Self::Tool(name) => name.as_action(),
                }
            }
        }

        impl FromStr for Action {
            type Err = UnknownWord;

            fn from_str(word: &str) -> Result<Self, UnknownWord> {
                match word {
                    $($word => Ok(Self::$variant),)+
                    _ => ToolName::from_action(word).map(Self::Tool).ok_or_else(|| UnknownWord {
                        what: "action",
                        found: word.chars().take(64).collect(),
                        known: &[$($word,)+ "tool:NAME"],
                    }),
                }
            }
        }
    };
}

actions! {
    Read = "read",
    Comment = "comment",
    Suggest = "suggest",
    Write = "write",
    Admin = "admin",
    SeeAgents = "see:agents",
    PresenceSee = "presence:see",
    PresenceShow = "presence:show",
    CommentCreate = "comment:create",
    CommentEdit = "comment:edit",
    CommentDelete = "comment:delete",
    CommentResolve = "comment:resolve",
    SuggestionRead = "suggestion:read",
    SuggestionEdit = "suggestion:edit",
    SuggestionAccept = "suggestion:accept",
    SuggestionReject = "suggestion:reject",
    IntentList = "intent:list",
    IntentGet = "intent:get",
    IntentConfirm = "intent:confirm",
    IntentDecline = "intent:decline",
    CatalogueList = "catalogue:list",
    AgentList = "agent:list",
    AgentRevoke = "agent:revoke",
    DocumentSetOptions = "document:set-options",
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
    InvitationList = "invitation:list",
    InvitationRevoke = "invitation:revoke",
    AccessRequestCreate = "access-request:create",
    AccessRequestListOwn = "access-request:list-own",
    AccessRequestWithdraw = "access-request:withdraw",
    AccessRequestList = "access-request:list",
    AccessRequestDecline = "access-request:decline",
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
    AuditRead = "audit:read",
    AuditReadOwn = "audit:read-own",
    AuditExport = "audit:export",
    AuditReaders = "audit:readers",
    AuditCheckpoint = "audit:checkpoint",
    UserSetAuditor = "user:set-auditor",
    ErasureRequest = "erasure:request",
    ErasureList = "erasure:list",
    ErasurePreview = "erasure:preview",
    ErasureConfirm = "erasure:confirm",
    DocumentFreeze = "document:freeze",
    DocumentMove = "document:move",
    TierList = "tier:list",
    TierAdd = "tier:add",
    TierRemove = "tier:remove",
    TierRollBack = "tier:roll-back",
    WorkspaceSetRegion = "workspace:set-region",
    ConnectionList = "connection:list",
    DocumentUpdate = "document:update",
    DocumentExpire = "document:expire",
    DocumentRedact = "document:redact",
    UserSetAttributes = "user:set-attributes",
    ServiceSetAttributes = "service:set-attributes",
    ContentDestroy = "content:destroy",
    AccessWiden = "access:widen",
    CredentialCreate = "credential:create",
    CustomTool = "tool:custom",
    UserRename = "user:rename",
    UserSetEmail = "user:set-email",
    UserSetExternalId = "user:set-external-id",
    UserSuspend = "user:suspend",
    UserUnsuspend = "user:unsuspend",
    UserUnsuspendForOther = "user:unsuspend-for-other",
    UserTransfer = "user:transfer",
    ServiceSetRoles = "service:set-roles",
    WorkspaceCreateForOther = "workspace:create-for-other",
    WorkspaceRename = "workspace:rename",
    WorkspaceSetExternalId = "workspace:set-external-id",
    WorkspaceTransfer = "workspace:transfer",
    MemberLeave = "member:leave",
    DocumentCreateForOther = "document:create-for-other",
    DocumentTransfer = "document:transfer",
    DocumentRename = "document:rename",
    NamesSee = "names:see",
    NamesList = "names:list",
    ScimRead = "scim:read",
    ScimWrite = "scim:write",
    HistoryRead = "history:read",
    HistoryName = "history:name",
    HistoryRestore = "history:restore",
    HistoryRevert = "history:revert",
}

as_text!(Action);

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
            Target::Piece(.., piece) => piece.entity_type(),
            Target::Unknown => return false,
        };
        PAIRS.contains(&(self.in_cedar().to_string(), entity_type.to_owned()))
    }

    /// Listing documents or tools shows only those that the token may use, each under its own decision.
    /// The list call itself names no document, so a token bound to some would always fail it.
    pub fn has_caveats_per_item(self) -> bool {
        matches!(self, Self::DocumentList | Self::CatalogueList)
    }

    pub(crate) fn in_cedar(self) -> Self {
        if matches!(self, Self::Tool(name) if !name.is_built_in()) { Self::CustomTool } else { self }
    }

    /// The mode on the tier that this is a finer case of. It takes that mode first, and caveats see it as that mode.
    pub fn refines(self) -> Option<Mode> {
        match self {
            Self::PresenceSee
            | Self::PresenceShow
            | Self::NamesSee
            | Self::SuggestionRead
            | Self::IntentGet
            | Self::HistoryRead => Some(Mode::Read),
            Self::CommentCreate | Self::CommentEdit | Self::CommentDelete | Self::CommentResolve => Some(Mode::Comment),
            Self::SuggestionEdit | Self::SuggestionReject => Some(Mode::Suggest),
            Self::SuggestionAccept | Self::HistoryName | Self::HistoryRestore | Self::HistoryRevert => {
                Some(Mode::Write)
            }
            _ => None,
        }
    }
}

string_enum!(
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
