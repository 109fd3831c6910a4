//! The Datalog vocabulary of a token: writing it from values, and reading claims back.
//!
//! Values enter as terms or parameters, never through formatted source.

use std::{collections::BTreeSet, str::FromStr};

use biscuit_auth::{
    BlockBuilder,
    builder::{Binary, Check, CheckKind, Fact, Op, Rule, Term, fact, string},
    macros::check,
};

use super::{ACTIONS_BESIDE_TIERS, Ancestor, CallFacts, CaveatSet, Claims, RateClass, RootClaims, TokenError};
use crate::model::{DocId, SourceId, Subject, SubjectKind, Timestamp};

fn date(at: Timestamp) -> Term {
    Term::Date(at.seconds())
}

fn integer(number: u64) -> Term {
    Term::Integer(i64::try_from(number).unwrap_or(i64::MAX))
}

fn array(items: &[impl ToString]) -> Term {
    Term::Array(items.iter().map(|item| Term::Str(item.to_string())).collect())
}

pub fn authority(root: &RootClaims, caveats: &CaveatSet) -> Result<BlockBuilder, TokenError> {
    if caveats.agent.is_some() || caveats.rate_class.is_some() {
        return Err(TokenError::Build("an agent or a slower class is added by attenuation".into()));
    }
    let mut block = restrictions(caveats);
    block.facts = vec![
        fact("subject", &[string(root.subject.as_str())]),
        fact("rate_class", &[string(root.rate_class.as_str())]),
        fact("issued_at", &[date(root.issued_at)]),
        fact("access_version", &[integer(root.access_version)]),
    ];
    block.facts.extend(root.source.iter().map(|source| fact("source", &[string(source.as_str())])));
    block.facts.extend(root.ancestors.iter().map(ancestor_fact));
    Ok(block)
}

/// Its time is a number and not a date, since every date in a token is a [turning point](turning_points).
fn ancestor_fact(ancestor: &Ancestor) -> Fact {
    let terms = [
        string(ancestor.subject.as_str()),
        integer(ancestor.access_version),
        integer(ancestor.issued_at.seconds()),
        array(ancestor.source.as_slice()),
        array(&ancestor.block_ids),
    ];
    fact("ancestor", &terms)
}

fn read_ancestor(fact: &Fact) -> Option<Ancestor> {
    let [
        Term::Str(subject),
        Term::Integer(version),
        Term::Integer(issued_at),
        Term::Array(source),
        Term::Array(blocks),
    ] = fact.predicate.terms.as_slice()
    else {
        return None;
    };
    Some(Ancestor {
        subject: subject.parse().ok()?,
        access_version: u64::try_from(*version).ok()?,
        issued_at: Timestamp::from_seconds(u64::try_from(*issued_at).ok()?),
        source: read_ids(source)?.pop(),
        block_ids: read_ids(blocks)?,
    })
}

fn read_ids<T: FromStr>(terms: &[Term]) -> Option<Vec<T>> {
    terms.iter().map(|term| if let Term::Str(text) = term { text.parse().ok() } else { None }).collect()
}

pub fn restrictions(caveats: &CaveatSet) -> BlockBuilder {
    let mut block = BlockBuilder::new();
    if let Some(agent) = &caveats.agent {
        block.facts.push(fact("subject", &[string(agent.as_str())]));
    }
    if let Some(class) = caveats.rate_class {
        block.facts.push(fact("rate_class", &[string(class.as_str())]));
    }
    if let Some(docs) = caveats.docs.as_deref().map(array) {
        block.checks.push(check!("check if doc($d), {docs}.contains($d)"));
    }
    if let Some(tiers) = caveats.tiers.as_deref().map(array) {
        block.checks.push(check!("check if subdoc_tag($s), {tiers}.contains($s)"));
    }
    if let Some(excluded) = caveats.excluded_tiers.as_deref().map(array) {
        let beside = array(&ACTIONS_BESIDE_TIERS);
        block
            .checks
            .push(check!("check if subdoc_tag($s), !{excluded}.contains($s) or action($a), {beside}.contains($a)"));
    }
    if let Some(actions) = caveats.actions.as_deref().map(array) {
        block.checks.push(check!("check if action($a), {actions}.contains($a)"));
    }
    if let Some(end) = caveats.expires_at.map(date) {
        block.checks.push(check!("check if time($t), $t < {end}"));
    }
    block
}

pub fn call(call: &CallFacts, now: Timestamp) -> BlockBuilder {
    let named = [
        ("action", Some(call.action.as_str())),
        ("doc", call.doc.as_ref().map(|id| id.as_str())),
        ("subdoc_tag", call.subdoc_tag.as_ref().map(|tag| tag.as_str())),
        ("in_workspace", call.in_workspace.as_ref().map(|id| id.as_str())),
    ];
    let mut block = BlockBuilder::new();
    block.facts.push(fact("time", &[date(now)]));
    for (name, value) in named {
        block.facts.extend(value.map(|value| fact(name, &[string(value)])));
    }
    block
}

/// Rights come from the authority block. Any holder can write the later ones, so they are read only
/// for what narrows: the agent's name, a slower class, an earlier end.
pub fn claims(blocks: &[BlockBuilder]) -> Result<Claims, TokenError> {
    let bad = |what: &str| TokenError::BadClaims(what.to_owned());
    let (authority, appended) = blocks.split_first().ok_or(TokenError::Unreadable)?;
    let root = root_claims(authority).ok_or_else(|| bad("it was not issued by Tiergate"))?;

    let agent = appended.iter().flat_map(|block| texts(block, "subject")).find(|s| s.starts_with("agent:"));
    let agent = agent.map(str::parse::<Subject>).transpose().map_err(|e| bad(&e.to_string()))?;
    let link = root.source.as_ref().and_then(SourceId::as_link);
    if agent.is_some() && (root.subject.kind() != SubjectKind::User || link.is_some()) {
        return Err(bad("only a user can delegate to an agent"));
    }

    let asked = appended.iter().flat_map(|block| texts(block, "rate_class"));
    let own_class = if agent.is_some() { RateClass::Agent } else { root.rate_class };
    let rate_class = asked.filter_map(|class| class.parse().ok()).fold(own_class, RateClass::min);

    let ends = blocks.iter().flat_map(|block| &block.checks).filter_map(expiry);
    let expires_at = ends.min().unwrap_or(Timestamp::NEVER);
    let has_caveats = blocks.iter().flat_map(|block| &block.checks).any(|check| expiry(check).is_none());
    let delegation = appended.iter().take(agent_block(blocks).unwrap_or(0));
    let delegated_until = delegation
        .flat_map(|block| &block.checks)
        .filter_map(expiry)
        .min()
        .map(|end| authority.checks.iter().filter_map(expiry).fold(end, Timestamp::min));
    let delegate = agent.or(link);
    let is_narrowed = has_caveats || delegate.is_some() || rate_class != root.rate_class;
    let mut named_documents = BTreeSet::new();
    each_term(blocks, &mut |term| {
        if let Term::Str(text) = term {
            named_documents.extend(text.parse::<DocId>());
        }
    });
    let named_documents = named_documents.into_iter().collect();
    Ok(Claims { root, delegate, rate_class, expires_at, delegated_until, named_documents, is_narrowed })
}

/// The position of the first appended block that names an agent. The authority block has position 0.
pub fn agent_block(blocks: &[BlockBuilder]) -> Option<usize> {
    let names_an_agent = |block: &BlockBuilder| texts(block, "subject").any(|s| s.starts_with("agent:"));
    blocks.iter().skip(1).position(names_an_agent).map(|appended| appended + 1)
}

fn root_claims(authority: &BlockBuilder) -> Option<RootClaims> {
    let Term::Date(issued_at) = values(authority, "issued_at").next()? else { return None };
    let Term::Integer(version) = values(authority, "access_version").next()? else { return None };
    let ancestors = authority.facts.iter().filter(|fact| fact.predicate.name == "ancestor");
    Some(RootClaims {
        subject: texts(authority, "subject").next()?.parse().ok()?,
        rate_class: texts(authority, "rate_class").next()?.parse().ok()?,
        issued_at: Timestamp::from_seconds(*issued_at),
        access_version: u64::try_from(*version).ok()?,
        source: texts(authority, "source").next().map(str::parse).transpose().ok()?,
        ancestors: ancestors.map(read_ancestor).collect::<Option<_>>()?,
    })
}

fn values<'a>(block: &'a BlockBuilder, name: &'a str) -> impl Iterator<Item = &'a Term> {
    let named = block.facts.iter().filter(move |fact| fact.predicate.name == name);
    named.filter_map(|fact| only(&fact.predicate.terms))
}

fn texts<'a>(block: &'a BlockBuilder, name: &'a str) -> impl Iterator<Item = &'a str> {
    values(block, name).filter_map(|term| match term {
        Term::Str(text) => Some(text.as_str()),
        _ => None,
    })
}

fn only<T>(items: &[T]) -> Option<&T> {
    if let [item] = items { Some(item) } else { None }
}

/// Recognises `check if time($t), $t < DATE`, and `<=`. Any other use of the time still binds, as
/// an ordinary caveat.
fn expiry(check: &Check) -> Option<Timestamp> {
    let query = only(&check.queries).filter(|_| check.kind != CheckKind::Reject)?;
    let time = only(&query.body).filter(|predicate| predicate.name == "time")?;
    let [Op::Value(left @ Term::Variable(_)), Op::Value(Term::Date(end)), Op::Binary(compare)] =
        only(&query.expressions)?.ops.as_slice()
    else {
        return None;
    };
    match compare {
        _ if only(&time.terms) != Some(left) => None,
        Binary::LessThan => Some(Timestamp::from_seconds(*end)),
        Binary::LessOrEqual => Some(Timestamp::from_seconds(end.saturating_add(1))),
        _ => None,
    }
}

/// When the token ends, if its checks ask nothing else. Until then they pass for every call.
pub fn sole_expiry(blocks: &[BlockBuilder]) -> Option<Timestamp> {
    // Rules, scopes and the head of a query can each make a check fail, and so can a token's own `time` under `check all`.
    let is_plain_block = |block: &BlockBuilder| {
        block.rules.is_empty()
            && block.scopes.is_empty()
            && block.facts.iter().all(|fact| fact.predicate.name != "time")
    };
    let is_plain_query = |query: &Rule| query.scopes.is_empty() && query.head.terms.is_empty();
    if !blocks.iter().all(is_plain_block) || !blocks.iter().flat_map(queries).all(is_plain_query) {
        return None;
    }
    let mut checks = blocks.iter().flat_map(|block| &block.checks);
    checks.try_fold(Timestamp::NEVER, |earliest, check| Some(earliest.min(expiry(check)?)))
}

/// Datalog has no arithmetic on dates: it can only compare the time with a date that the token
/// spells out. An answer can therefore change only at such a date, or one second later.
pub fn turning_points(blocks: &[BlockBuilder]) -> Vec<Timestamp> {
    // The time of issue is in every token, and matters only to one that reads it.
    let mut blocks = blocks.to_vec();
    if !blocks.iter().flat_map(queries).flat_map(|query| &query.body).any(|pattern| pattern.name == "issued_at") {
        blocks.iter_mut().for_each(|block| block.facts.retain(|fact| fact.predicate.name != "issued_at"));
    }
    let mut points = Vec::new();
    each_term(&blocks, &mut |term| {
        if let Term::Date(at) = term {
            points.extend([*at, at.saturating_add(1)].map(Timestamp::from_seconds));
        }
    });
    points.sort_unstable();
    points.dedup();
    points
}

/// The rules of a block and the queries of its checks.
fn queries(block: &BlockBuilder) -> impl Iterator<Item = &Rule> {
    block.rules.iter().chain(block.checks.iter().flat_map(|check| &check.queries))
}

/// Visits every term of a token, those inside collections and closures too.
pub fn each_term(blocks: &[BlockBuilder], visit: &mut impl FnMut(&Term)) {
    fn in_term(term: &Term, visit: &mut impl FnMut(&Term)) {
        visit(term);
        match term {
            Term::Set(items) => items.iter().for_each(|item| in_term(item, visit)),
            Term::Array(items) => items.iter().for_each(|item| in_term(item, visit)),
            Term::Map(items) => items.values().for_each(|item| in_term(item, visit)),
            _ => {}
        }
    }
    fn in_ops(ops: &[Op], visit: &mut impl FnMut(&Term)) {
        for op in ops {
            match op {
                Op::Value(term) => in_term(term, visit),
                Op::Closure(_, body) => in_ops(body, visit),
                Op::Unary(_) | Op::Binary(_) => {}
            }
        }
    }
    for block in blocks {
        let facts = block.facts.iter().map(|fact| &fact.predicate);
        let patterns = queries(block).flat_map(|query| query.body.iter().chain([&query.head]));
        facts.chain(patterns).flat_map(|p| &p.terms).for_each(|term| in_term(term, visit));
        queries(block).flat_map(|query| &query.expressions).for_each(|e| in_ops(&e.ops, visit));
    }
}
