//! Who a decision is about.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Capability;
use crate::model::{Author, Subject};

/// A subject that someone else asks about. It has presented nothing, so it never gets a permit.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AssumedSubject {
    pub subject: Subject,
    pub delegator: Option<Subject>,
    pub asked_by: Subject,
}

/// What a caller presented, once its signature has been checked.
#[derive(Clone)]
pub enum Credential {
    /// No caller: the gateway sets itself up, for whoever holds its data folder. That person holds
    /// the signing key too, so there is nothing to decide, only something to record.
    DataFolder,
    Anonymous,
    Rejected(Arc<str>),
    Token(Arc<Capability>),
    Assumed(Arc<AssumedSubject>),
}

impl Credential {
    pub fn capability(&self) -> Option<&Capability> {
        if let Self::Token(capability) = self { Some(capability) } else { None }
    }

    /// Who is calling. A rejected token proves nothing, so its bearer is anonymous.
    pub fn subject(&self) -> Subject {
        match self {
            Self::Token(capability) => capability.claims.caller().clone(),
            Self::Assumed(assumed) => assumed.subject.clone(),
            Self::DataFolder => Subject::gateway(),
            Self::Anonymous | Self::Rejected(_) => Subject::anonymous(),
        }
    }

    pub fn delegator(&self) -> Option<&Subject> {
        if let Self::Assumed(assumed) = self {
            assumed.delegator.as_ref()
        } else {
            self.capability()?.claims.delegator()
        }
    }
}

impl Author {
    pub fn of(credential: &Credential) -> Self {
        Self::said_by(credential.subject(), credential.delegator())
    }
}
