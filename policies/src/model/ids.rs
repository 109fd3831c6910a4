//! Identifiers, parsed once at the edge.
//!
//! Their alphabet leaves out `/`, quotes and spaces, so an ID can stand in a room ID, a URL or a
//! chain name as it is.

use std::{str::FromStr, sync::Arc};

use sha2::{Digest, Sha256};

use super::{string_enum, string_enum::as_text};

/// Text that is not an ID of the expected kind.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{found:?} is not {expected}")]
pub struct InvalidId {
    found: String,
    expected: &'static str,
}

impl InvalidId {
    pub(crate) fn new(found: &str, expected: &'static str) -> Self {
        let found = found.chars().take(80).collect();
        Self { found, expected }
    }
}

const MAX_ID_BYTES: usize = 64;
const MAX_TAG_BYTES: usize = 32;

fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"._-".contains(&b))
}

fn is_prefixed(text: &str, prefix: &str) -> bool {
    text.len() <= MAX_ID_BYTES && text.strip_prefix(prefix).is_some_and(is_name)
}

fn generate(prefix: &str) -> Arc<str> {
    format!("{prefix}{}", ulid::Ulid::generate()).into()
}

macro_rules! id {
    ($(#[$doc:meta])* $name:ident, $expected:literal, $is_valid:expr) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(Arc<str>);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = InvalidId;

            fn from_str(text: &str) -> Result<Self, InvalidId> {
                let is_valid: fn(&str) -> bool = $is_valid;
                if is_valid(text) { Ok(Self(text.into())) } else { Err(InvalidId::new(text, $expected)) }
            }
        }

        as_text!($name, { "type": "string", "description": $expected });
    };
}

id!(
    /// Someone who calls, or who can hold a grant.
    Subject,
    "a subject: `anonymous`, or `user:`, `agent:`, `link:`, `service:` or `role:` and then letters, digits, `.`, `_` or `-`, 64 bytes in all",
    |text| text == "anonymous" || PREFIXES.iter().any(|(prefix, _)| is_prefixed(text, prefix))
);
id!(
    DocId,
    "a document ID: `doc:`, `app:` or `eph:` and then letters, digits, `.`, `_` or `-`, 64 bytes in all",
    |text| ["doc:", "app:", "eph:"].iter().any(|prefix| is_prefixed(text, prefix))
);
id!(
    /// A credential that the gateway keeps a record of. Whatever is derived from it ends with it.
    SourceId,
    "the ID of a session, an API token or a link",
    |text| ["session:", "api-token:", "link:", "jwt:", "consent:"].iter().any(|prefix| is_prefixed(text, prefix))
);
id!(WorkspaceId, "a workspace ID, which starts with `workspace:`", |text| is_prefixed(text, "workspace:"));
id!(IntentId, "an intent ID, which starts with `intent:`", |text| is_prefixed(text, "intent:"));
id!(
    /// One delegation to an agent, with every token that is derived from it.
    RunId,
    "a run's ID, which starts with `run:`",
    |text| is_prefixed(text, "run:")
);
id!(InvitationId, "an invitation's ID, which starts with `invitation:`", |text| is_prefixed(text, "invitation:"));
id!(GrantRequestId, "an access request's ID, which starts with `request:`", |text| is_prefixed(text, "request:"));
id!(ErasureId, "an erasure's ID, which starts with `erasure:`", |text| is_prefixed(text, "erasure:"));
id!(
    /// A group that a directory has provisioned.
    GroupId,
    "a group's ID, which starts with `group:`",
    |text| is_prefixed(text, "group:")
);
id!(Region, "a region: up to 32 letters, digits, `.`, `_` or `-`", |text| text.len() <= MAX_TAG_BYTES && is_name(text));
id!(GrantId, "a grant ID, which starts with `grant:`", |text| is_prefixed(text, "grant:"));
id!(
    /// The name of one tier of a document.
    TierTag,
    "a tier name: up to 32 letters, digits, `.`, `_` or `-`",
    |text| text.len() <= MAX_TAG_BYTES && is_name(text)
);
id!(
    /// The revocation ID of one block of a token. A token goes by that of its last block.
    TokenId,
    "a token ID: 128 lower-case hex digits, as `tiergate token inspect` prints it",
    |text| text.len() == 128 && text.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'))
);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SubjectKind {
    User,
    Agent,
    Link,
    Service,
    Role,
    Anonymous,
}

impl SubjectKind {
    /// Its type in the Cedar schema.
    pub fn entity_type(self) -> &'static str {
        match self {
            Self::User => "User",
            Self::Agent => "Agent",
            Self::Link => "Link",
            Self::Service => "Service",
            Self::Role => "Role",
            Self::Anonymous => "Anonymous",
        }
    }
}

const PREFIXES: [(&str, SubjectKind); 5] = [
    ("user:", SubjectKind::User),
    ("agent:", SubjectKind::Agent),
    ("link:", SubjectKind::Link),
    ("service:", SubjectKind::Service),
    ("role:", SubjectKind::Role),
];

impl Subject {
    /// Stands in the audit log for what the gateway does on its data folder by itself.
    pub const GATEWAY: &str = "service:tiergate";

    pub fn anonymous() -> Self {
        Self("anonymous".into())
    }

    pub fn gateway() -> Self {
        Self(Self::GATEWAY.into())
    }

    /// Stands in Cedar for the owner of a document that an anonymous caller made. No user has this ID.
    pub fn nobody() -> Self {
        Self("user:nobody".into())
    }

    pub fn generate_user() -> Self {
        Self(generate("user:"))
    }

    /// What an erased user is shown as.
    pub fn generate_redacted() -> Self {
        Self(generate("user:redacted-"))
    }

    /// Parses `text` with or without the `prefix` of its kind: `editors` and `role:editors` are one role.
    pub fn with_prefix(prefix: &str, text: &str) -> Result<Self, InvalidId> {
        format!("{prefix}{}", text.strip_prefix(prefix).unwrap_or(text)).parse()
    }

    pub fn kind(&self) -> SubjectKind {
        let known = PREFIXES.iter().find(|(prefix, _)| self.0.starts_with(prefix));
        known.map_or(SubjectKind::Anonymous, |(_, kind)| *kind)
    }
}

impl DocId {
    pub fn kind(&self) -> DocKind {
        self.0.split(':').next().and_then(|kind| kind.parse().ok()).unwrap_or(DocKind::Shared)
    }

    pub fn generate(kind: DocKind) -> Self {
        Self(generate(&format!("{kind}:")))
    }
}

string_enum!(
    /// What a document's ID starts with.
    DocKind, "kind of document", {
        Shared = "doc",
        /// Private to one user and one application.
        App = "app",
        /// Relayed, and never stored.
        Ephemeral = "eph",
    }
);

string_enum!(SourceKind, "kind of credential", {
    Session = "session",
    ApiToken = "api-token",
    Link = "link",
    Jwt = "jwt",
    Consent = "consent",
});

impl SourceId {
    pub fn generate(kind: SourceKind) -> Self {
        Self(generate(&format!("{kind}:")))
    }

    pub fn kind(&self) -> SourceKind {
        self.0.split(':').next().and_then(|kind| kind.parse().ok()).unwrap_or(SourceKind::Link)
    }

    /// A link calls under its own ID.
    pub fn as_link(&self) -> Option<Subject> {
        (self.kind() == SourceKind::Link).then(|| Subject(Arc::clone(&self.0)))
    }
}

impl WorkspaceId {
    pub fn generate() -> Self {
        Self(generate("workspace:"))
    }
}

impl IntentId {
    pub fn generate() -> Self {
        Self(generate("intent:"))
    }
}

impl RunId {
    /// Every node works out the same ID from that of the delegation.
    pub(crate) fn starting_with(delegation: &str) -> Self {
        let hash = hex::encode(Sha256::digest(delegation));
        Self(format!("run:{hash:.32}").into())
    }

    /// The run of every token that an MCP client gets under one consent.
    pub fn of_consent(consent: &SourceId) -> Self {
        Self::starting_with(consent.as_str())
    }
}

impl InvitationId {
    pub fn generate() -> Self {
        Self(generate("invitation:"))
    }
}

impl GrantRequestId {
    pub fn generate() -> Self {
        Self(generate("request:"))
    }
}

impl ErasureId {
    pub fn generate() -> Self {
        Self(generate("erasure:"))
    }
}

impl GroupId {
    pub fn generate() -> Self {
        Self(generate("group:"))
    }
}

impl GrantId {
    pub fn generate() -> Self {
        Self(generate("grant:"))
    }
}

impl TierTag {
    pub fn public() -> Self {
        Self("public".into())
    }

    /// The tiers of a document that names none, least restricted first.
    pub fn standard() -> Vec<Self> {
        vec![Self::public(), Self("internal".into()), Self("confidential".into())]
    }
}

impl TokenId {
    pub(crate) fn from_signature(signature: &[u8]) -> Self {
        Self(hex::encode(signature).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_refuse_separators_quotes_and_excess_length() {
        let long = format!("doc:{}", "x".repeat(61));
        for bad in ["doc:", "doc:a/b", "doc:a\"b", "doc:a b", "doc:é", "doc:..", "x", &long] {
            assert!(bad.parse::<DocId>().is_err(), "{bad}");
        }
        assert!(long[..64].parse::<DocId>().is_ok());
    }

    #[test]
    fn a_role_is_the_same_with_or_without_its_prefix() {
        let role = Subject::with_prefix("role:", "editors").unwrap();
        assert_eq!(role, Subject::with_prefix("role:", "role:editors").unwrap());
        assert_eq!(role.kind(), SubjectKind::Role);
        assert!(Subject::with_prefix("role:", "user:x").is_err());
    }
}
