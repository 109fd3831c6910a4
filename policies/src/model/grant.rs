//! The parts of a grant: who holds it, what it is on, and which tiers it covers.

use std::str::FromStr;

use super::{Action, DocId, DocKind, InvalidId, Mode, Subject, TierTag, ToolName, WorkspaceId, string_enum::as_text};

/// Who holds a grant. Documents sort last, so that those among a resource's grantees are a range.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Grantee {
    Subject(Subject),
    /// Every caller, with a token or without.
    Public,
    /// Whoever that document is shared with.
    Doc(DocId),
}

impl Grantee {
    pub fn as_str(&self) -> &str {
        match self {
            Self::Subject(subject) => subject.as_str(),
            Self::Public => "public",
            Self::Doc(id) => id.as_str(),
        }
    }

    /// Whether a caller with no token can come to hold what it is given.
    pub fn may_be_anonymous(&self) -> bool {
        self.subject().is_none_or(|subject| *subject == Subject::anonymous())
    }

    pub fn subject(&self) -> Option<&Subject> {
        if let Self::Subject(subject) = self { Some(subject) } else { None }
    }
}

impl FromStr for Grantee {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        match text.parse::<DocId>() {
            _ if text == "public" => Ok(Self::Public),
            Ok(id) if id.kind() == DocKind::Shared => Ok(Self::Doc(id)),
            _ => text
                .parse()
                .map(Self::Subject)
                .map_err(|_| InvalidId::new(text, "a subject such as `user:…` or `role:…`, a `doc:` ID, or `public`")),
        }
    }
}

as_text!(Grantee);

/// What a grant gives.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Right {
    Mode(Mode),
    SeeAgents,
    Tool(ToolName),
}

impl Right {
    pub const ADMIN: Self = Self::Mode(Mode::Admin);

    pub fn as_str(&self) -> &str {
        match self {
            Self::Mode(mode) => mode.as_str(),
            Self::SeeAgents => Action::SeeAgents.as_str(),
            Self::Tool(name) => name.as_action(),
        }
    }

    pub fn mode(self) -> Option<Mode> {
        if let Self::Mode(mode) = self { Some(mode) } else { None }
    }
}

impl FromStr for Right {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        match (text.parse(), text.parse()) {
            (Ok(mode), _) => Ok(Self::Mode(mode)),
            (_, Ok(Action::SeeAgents)) => Ok(Self::SeeAgents),
            (_, Ok(Action::Tool(name))) => Ok(Self::Tool(name)),
            _ => Err(InvalidId::new(text, "one of read, comment, suggest, write, admin, see:agents or tool:NAME")),
        }
    }
}

as_text!(Right);

/// What a grant is on.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum GrantScope {
    Doc(DocId),
    Workspace(WorkspaceId),
}

impl GrantScope {
    pub fn as_str(&self) -> &str {
        match self {
            Self::Doc(id) => id.as_str(),
            Self::Workspace(id) => id.as_str(),
        }
    }
}

impl FromStr for GrantScope {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let scope = text.parse().map(Self::Doc).or_else(|_| text.parse().map(Self::Workspace));
        scope.map_err(|_| InvalidId::new(text, "a `doc:` or `workspace:` ID"))
    }
}

as_text!(GrantScope);

/// The tiers that a grant covers.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum TierScope {
    All,
    One(TierTag),
}

impl TierScope {
    pub fn as_str(&self) -> &str {
        match self {
            Self::All => "*",
            Self::One(tag) => tag.as_str(),
        }
    }

    pub fn into_one(self) -> Option<TierTag> {
        if let Self::One(tag) = self { Some(tag) } else { None }
    }

    pub fn covers(&self, tag: &TierTag) -> bool {
        match self {
            Self::All => true,
            Self::One(own) => own == tag,
        }
    }
}

impl Default for TierScope {
    /// The least restricted tier, so that no grant reaches further by accident.
    fn default() -> Self {
        Self::One(TierTag::public())
    }
}

impl FromStr for TierScope {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        if text == "*" { Ok(Self::All) } else { text.parse().map(Self::One) }
    }
}

as_text!(TierScope);
