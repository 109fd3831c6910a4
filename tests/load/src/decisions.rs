//! What a fresh decision costs as a bundle grows by policies that name other principals or resources.

use std::{
    collections::BTreeMap,
    hint::black_box,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context as _, Result, ensure};
use cedar_policy::{Authorizer, Context, Entities, Request};
use serde_json::Value;
use tiergate_policies::{
    AccessRequest, Action, Bundle, Channel, Credential, Decision, DocFacts, Engine, Evaluation, Facts, GrantScope,
    HeldGrant, Mode, Origin, ResourceFacts, Right, SubjectFacts, Target, TierScope, TierTag, Timestamp,
    capability::{Biscuits, CaveatSet, RateClass, RootClaims, TokenFormat},
    check_bundle,
};

use crate::table::quantile;

const EXTRA_POLICIES: usize = 10_000;
const ROUND: Duration = Duration::from_secs(1);

pub fn run(rounds: u8) -> Result<()> {
    let (small, large, decide) = (Bundle::standard(), enlarged()?, writer()?);
    let started = Instant::now();
    let plain = [check_bundle(&small)?.policies, check_bundle(&large)?.policies];
    let (engines, loading) = ([Engine::load(1, &small)?, Engine::load(2, &large)?], started.elapsed());

    // Plain Cedar gets the same request, with its entities already built.
    let inputs: Value = decide(&engines[0]).inputs().parse()?;
    let entities = Entities::from_json_value(inputs.pointer("/cedar/entities").context("no entities")?.clone(), None)?;
    let (who, action, what) = (r#"User::"user:writer""#, r#"Action::"write""#, r#"Tier::"doc:plan/public""#);
    let request = Request::new(who.parse()?, action.parse()?, what.parse()?, Context::empty(), None)?;

    let (mut ours, mut theirs) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
    for _ in 0..rounds {
        for (times, engine) in ours.iter_mut().zip(&engines) {
            times.push(micros_each(|| decide(engine).is_allow())?);
        }
        for (times, policies) in theirs.iter_mut().zip(&plain) {
            let answer = || Authorizer::new().is_authorized(&request, policies, &entities);
            times.push(micros_each(|| answer().decision() == cedar_policy::Decision::Allow)?);
        }
    }
    println!(
        "\nDecisions: one allowed write; medians of {rounds} rounds; both bundles took {loading:.1?} to check and load\n"
    );
    println!("| | Default bundle | With {EXTRA_POLICIES} more policies | Ratio |\n|---|---|---|---|");
    for (name, times) in [("A fresh decision, µs", ours), ("Cedar's evaluation alone, unindexed, µs", theirs)] {
        let [small, large] = times.map(|mut times| quantile(&mut times, 0.5));
        println!("| {name} | {small:.1} | {large:.1} | {:.2}× |", large / small);
    }
    Ok(())
}

fn micros_each(allows: impl Fn() -> bool) -> Result<f64> {
    let (started, mut count) = (Instant::now(), 0);
    while started.elapsed() < ROUND {
        ensure!(black_box(allows()), "the write was denied");
        count += 1;
    }
    Ok(started.elapsed().as_secs_f64() * 1e6 / f64::from(count))
}

fn enlarged() -> Result<Bundle> {
    let policy = |n: usize| {
        let scope = match n % 4 {
            0 => format!(r#"permit (principal == User::"user:{n}", action == Action::"write", resource)"#),
            1 => format!(r#"permit (principal in Role::"role:{n}", action, resource is Tier)"#),
            2 => format!(r#"forbid (principal, action == Action::"write", resource in Doc::"doc:{n}")"#),
            _ => format!(r#"forbid (principal == User::"user:writer", action, resource == Tier::"doc:{n}/public")"#),
        };
        format!("@id(\"extra-{n}\")\n{scope};\n")
    };
    let mut files = Bundle::standard().files().clone();
    files.insert("extra.cedar".into(), (0..EXTRA_POLICIES).map(policy).collect());
    Ok(Bundle::new(files)?)
}

/// Decides one write from its facts on: caveats, entities, policies and the record's inputs.
fn writer() -> Result<impl Fn(&Engine) -> Decision> {
    let (keys, now, tier) = (Biscuits::generate(1), Timestamp::now(), TierTag::public());
    let root = RootClaims {
        subject: "user:writer".parse()?,
        rate_class: RateClass::Standard,
        issued_at: now,
        access_version: 0,
        source: None,
        ancestors: Vec::new(),
    };
    let token = keys.issue(&root, &CaveatSet { expires_at: Some(now.plus(ROUND * 60)), ..CaveatSet::default() })?;
    let credential = Credential::Token(Arc::new(keys.verify(&token.text)?));

    let (id, name, owner) = ("doc:plan".parse()?, "doc:plan".parse()?, "user:owner".parse()?);
    let doc = DocFacts {
        id,
        name,
        owner,
        doc_type: "note".into(),
        labels: Default::default(),
        is_frozen: false,
        is_frozen_by_operator: false,
        workspace: None,
        tiers: TierTag::standard(),
        attributes: Default::default(),
        expires_at: None,
    };
    let grants = vec![HeldGrant {
        on: GrantScope::Doc(doc.id.clone()),
        tier: TierScope::default(),
        right: Right::Mode(Mode::Write),
        through: Vec::new(),
    }];
    let holders = BTreeMap::from([
        (doc.owner.clone(), SubjectFacts::default()),
        (root.subject, SubjectFacts { grants, ..SubjectFacts::default() }),
    ]);
    let access_request = AccessRequest::new(Action::Write, Target::Tier(doc.id.clone(), tier.clone()));
    let facts = Facts::new(ResourceFacts::Tier(doc, tier), holders);
    Ok(move |engine: &Engine| {
        let origin = Origin { ip: [127, 0, 0, 1].into(), channel: Channel::WebSocket };
        let mut evaluation = Evaluation::new(credential.clone(), &access_request, origin, now);
        evaluation.passes_caveats(&access_request, &facts.resource);
        evaluation.note_facts(&access_request, &facts, None);
        evaluation.decide(engine)
    })
}
