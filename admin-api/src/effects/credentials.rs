//! The credentials that a call makes.

use tiergate_policies::{TokenArguments, TokenKind, capability::RateClass};
use tiergate_store::{Access, Change, Source, Terms};

use crate::handler::Call;

pub(super) fn made(call: &Call<'_>, changes: &[Change]) -> Vec<TokenArguments> {
    let access = call.store.index().read();
    let credential = |change: &Change| match change {
        Change::AddToken(token) => Some(TokenArguments {
            kind: TokenKind::Biscuit,
            rate_class: token.rate_class,
            expires_at: Some(token.expires_at),
        }),
        Change::PutSource(source) if has_new_secret(&access, source) => describe(source),
        _ => None,
    };
    changes.iter().filter_map(credential).collect()
}

/// A refresh gives a session that exists a new one.
fn has_new_secret(access: &Access, source: &Source) -> bool {
    access.sources().get(&source.id).is_none_or(|stored| stored.refresh_hash != source.refresh_hash)
}

fn describe(source: &Source) -> Option<TokenArguments> {
    let (kind, rate_class, expires_at) = match &source.terms {
        Terms::ApiToken { rate_class, .. } => (TokenKind::ApiToken, *rate_class, source.expires_at),
        Terms::Link { .. } => (TokenKind::Link, source.root().rate_class, source.expires_at),
        Terms::ConsoleLink { until } => (TokenKind::ConsoleLink, RateClass::Standard, *until),
        Terms::Session | Terms::Console | Terms::Jwt => (TokenKind::Session, RateClass::Standard, source.expires_at),
        Terms::Consent(consent) => match consent.tokens.last() {
            Some(newest) => (TokenKind::Biscuit, RateClass::Agent, Some(newest.expires_at)),
            None => (TokenKind::Consent, RateClass::Agent, Some(consent.until)),
        },
        Terms::Cutoff => return None,
    };
    Some(TokenArguments { kind, rate_class, expires_at })
}
