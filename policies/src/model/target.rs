//! What a call is aimed at, and the whole of what it asks.

use std::{fmt, str::FromStr, sync::Arc};

use super::{Action, Arguments, DocId, GrantScope, Mode, Piece, Subject, TierTag, ToolName, WorkspaceId};

/// What a call is aimed at. It need not exist.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Target {
    System,
    Policy(u64),
    Subject(Subject),
    Workspace(WorkspaceId),
    Doc(DocId),
    Tier(DocId, TierTag),
    Piece(DocId, TierTag, Piece),
    /// The call named nothing that could exist.
    Unknown,
}

impl Target {
    /// The tier that it is, or is within.
    pub fn tier(&self) -> Option<(&DocId, &TierTag)> {
        if let Self::Tier(doc, tag) | Self::Piece(doc, tag, _) = self { Some((doc, tag)) } else { None }
    }

    /// The tier that it is within, or else itself.
    pub fn whole(&self) -> Self {
        self.tier().map_or_else(|| self.clone(), |(doc, tag)| Self::Tier(doc.clone(), tag.clone()))
    }

    /// `piece` of its tier.
    pub fn piece(&self, piece: Piece) -> Self {
        self.tier().map_or(Self::Unknown, |(doc, tag)| Self::Piece(doc.clone(), tag.clone(), piece))
    }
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
            Self::Piece(doc, tag, piece) => write!(f, "{doc}/{tag}/{piece}"),
            Self::Unknown => f.write_str("unknown"),
        }
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = match (text.split_once('/'), text.strip_prefix("policy:")) {
            _ if text == "system" => Some(Self::System),
            (Some((doc, rest)), _) => {
                let (tier, piece) = rest.split_once('/').map_or((rest, None), |(tier, piece)| (tier, Some(piece)));
                doc.parse().ok().zip(tier.parse().ok()).and_then(|(doc, tier)| match piece {
                    Some(piece) => Piece::parse(piece).map(|piece| Self::Piece(doc, tier, piece)),
                    None => Some(Self::Tier(doc, tier)),
                })
            }
            (_, Some(version)) => version.parse().ok().map(Self::Policy),
            _ => text.parse::<GrantScope>().map(Self::from).or_else(|_| text.parse().map(Self::Subject)).ok(),
        };
        let shown: String = text.chars().take(130).collect();
        parsed.ok_or_else(|| {
            format!("{shown:?} is not a resource, such as doc:a/public, doc:a, workspace:a, user:a, policy:1 or system")
        })
    }
}

crate::model::string_enum::with_schema!(Target, { "type": "string" });

impl<'de> serde::Deserialize<'de> for Target {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
    }
}

/// An action on a resource. With the caller, it makes up what Cedar calls a request.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct AccessRequest {
    pub action: Action,
    pub target: Target,
    /// The tool that this is a step of. The tool then stands in for the mode that the action refines.
    pub via: Option<ToolName>,
    /// What the call does. A question about a call may leave this out.
    pub arguments: Option<Arc<Arguments>>,
}

impl AccessRequest {
    pub fn new(action: Action, target: Target) -> Self {
        Self { action, target, via: None, arguments: None }
    }

    pub fn with(self, arguments: impl Into<Arguments>) -> Self {
        let arguments = Some(arguments.into()).filter(|given| *given != Arguments::default());
        Self { arguments: arguments.map(Arc::new), ..self }
    }

    /// The same request as a step of `tool`.
    pub fn by_tool(self, tool: Option<ToolName>) -> Self {
        Self { via: tool, ..self }
    }

    pub fn tool(&self) -> Option<ToolName> {
        if let Action::Tool(name) = self.action { Some(name) } else { self.via }
    }

    /// For a call that someone describes, which no route vouches for.
    pub fn described(action: Action, target: Target) -> Result<Self, String> {
        match target {
            Target::Piece(.., Piece::Comment { ref author, .. }) if author.is_empty() => {
                Err(format!("{target} is decided by its author, who is not given"))
            }
            Target::Piece(.., Piece::Intent { ref user, .. }) if *user == Subject::nobody() => {
                Err(format!("{target} is decided by its user, who is not given"))
            }
            _ if action.applies_to(&target) => Ok(Self::new(action, target)),
            Target::Doc(doc) if action.as_str().parse::<Mode>().is_ok() => {
                Err(format!("{action} applies to a tier, such as {doc}/public"))
            }
            _ => Err(format!("{action} does not apply to {target}")),
        }
    }
}
