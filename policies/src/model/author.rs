//! The name that stands on a comment, a suggestion or a presence key.

use std::{str::FromStr, sync::Arc};

use super::{InvalidId, Subject, SubjectKind, string_enum::as_text};

/// A subject. Anyone can give an agent any name, so an agent's is `agent:NAME@user:ID`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Author(Arc<str>);

impl Author {
    /// An agent's name alone means the agent of `user`.
    pub fn said_by(subject: Subject, user: Option<&Subject>) -> Self {
        match user.filter(|user| subject.kind() == SubjectKind::Agent && user.kind() == SubjectKind::User) {
            Some(user) => Self(format!("{subject}@{user}").into()),
            None => Self(subject.as_str().into()),
        }
    }

    /// With an agent's name completed as `user` would mean it.
    pub fn as_meant_by(self, user: &Subject) -> Self {
        self.0.parse().map_or(self, |subject| Self::said_by(subject, Some(user)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn delegator(&self) -> Option<Subject> {
        self.0.split_once('@')?.1.parse().ok()
    }
}

impl FromStr for Author {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let kind = |text: &str| text.parse().map(|subject: Subject| subject.kind());
        match text.split_once('@') {
            Some((agent, user)) if (kind(agent)?, kind(user)?) == (SubjectKind::Agent, SubjectKind::User) => {
                Ok(Self(text.into()))
            }
            _ => kind(text).map(|_| Self(text.into())),
        }
    }
}

as_text!(Author);
