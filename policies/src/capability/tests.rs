use std::time::Duration;

use base64::{Engine as _, engine::general_purpose::URL_SAFE_NO_PAD};
use biscuit_auth::{Algorithm, BlockBuilder, KeyPair, UnverifiedBiscuit};
use proptest::{option, prelude::*, sample::subsequence, test_runner::RngSeed};

use super::{macaroon::Macaroons, *};

const START: Timestamp = Timestamp::from_millis(1_800_000_000_000);

fn at(seconds: u64) -> Timestamp {
    START.plus(Duration::from_secs(seconds))
}

fn issue(keys: &dyn TokenFormat, subject: &str, caveats: &CaveatSet) -> Token {
    let subject = subject.parse().unwrap();
    let root = RootClaims {
        subject,
        rate_class: RateClass::Trusted,
        issued_at: START,
        access_version: 3,
        source: None,
        ancestors: Vec::new(),
    };
    keys.issue(&root, caveats).unwrap()
}

fn plain() -> (Biscuits, String) {
    let keys = Biscuits::generate(1);
    let token = issue(&keys, "user:a", &CaveatSet::default()).text;
    (keys, token)
}

/// Appends a block as any holder can, with no regard for this gateway's rules.
fn append(token: &str, source: &str) -> String {
    let parent = UnverifiedBiscuit::from(URL_SAFE_NO_PAD.decode(token.trim_end_matches('=')).unwrap());
    parent.unwrap().append(BlockBuilder::new().code(source).unwrap()).unwrap().to_base64().unwrap()
}

fn call(action: Action, doc: Option<&str>, tier: Option<&str>) -> CallFacts {
    let (doc, subdoc_tag) = (doc.map(|d| d.parse().unwrap()), tier.map(|t| t.parse().unwrap()));
    CallFacts { action, doc, subdoc_tag, in_workspace: None }
}

fn allows(capability: &Capability, call: &CallFacts, now: Timestamp) -> bool {
    capability.caveats.check(call, now).is_ok()
}

#[test]
fn a_tier_bound_token_fails_other_tiers_and_calls_without_a_tier() {
    let (keys, token) = plain();
    let caveats = CaveatSet { tiers: Some(vec![TierTag::public()]), ..Default::default() };
    let bound = keys.verify(&attenuate(&token, &caveats).unwrap().text).unwrap();
    assert!(allows(&bound, &call(Action::Read, Some("doc:a"), Some("public")), START));
    assert!(!allows(&bound, &call(Action::Read, Some("doc:a"), Some("internal")), START));
    assert!(!allows(&bound, &call(Action::GrantCreate, Some("doc:a"), None), START));
}

#[test]
fn an_appended_fact_does_not_satisfy_an_earlier_check() {
    let (keys, token) = plain();
    let bound = append(&token, r#"check if subdoc_tag($s), ["public"].contains($s);"#);
    let forged = keys.verify(&append(&bound, r#"subdoc_tag("public");"#)).unwrap();
    assert!(!allows(&forged, &call(Action::Read, Some("doc:a"), Some("internal")), START));
}

#[test]
fn an_appended_subject_or_class_gives_nothing() {
    let (keys, token) = plain();
    let forged = append(&token, r#"subject("user:admin"); rate_class("service"); access_version(99);"#);
    let claims = keys.verify(&forged).unwrap().claims;
    assert_eq!(claims.caller().as_str(), "user:a");
    assert_eq!((claims.rate_class, claims.root.access_version), (RateClass::Trusted, 3));
}

#[test]
fn the_first_agent_marks_the_token_for_good() {
    let (keys, token) = plain();
    let first = append(&token, r#"subject("agent:first");"#);
    let later = append(&append(&first, r#"subject("agent:second");"#), r#"subject("user:a");"#);
    let claims = keys.verify(&later).unwrap().claims;
    assert_eq!(claims.caller().as_str(), "agent:first");
    assert_eq!(claims.delegator().unwrap().as_str(), "user:a");
    assert_eq!(claims.rate_class, RateClass::Agent);

    let rename = CaveatSet { agent: Some("agent:second".parse().unwrap()), ..Default::default() };
    assert!(matches!(attenuate(&first, &rename), Err(TokenError::Build(_))));
}

#[test]
fn a_run_outlasts_narrowing_and_renaming_and_each_delegation_starts_its_own() {
    let (keys, token) = plain();
    let run = |token: &str| keys.verify(token).unwrap().run();
    let first = append(&token, r#"subject("agent:a");"#);
    let narrowed = append(&first, r#"check if action("read");"#);
    let renamed = append(&narrowed, r#"subject("agent:b");"#);
    let again = append(&token, r#"subject("agent:a");"#);
    assert_eq!(run(&token), None);
    assert!(run(&first).is_some());
    assert_eq!(run(&narrowed), run(&first));
    assert_eq!(run(&renamed), run(&first));
    assert_ne!(run(&again), run(&first));
}

#[test]
fn an_agent_cannot_move_its_hour() {
    let (keys, token) = plain();
    let until = |token: &str, agent: bool, end: Option<u64>| {
        let agent = agent.then(|| "agent:a".parse().unwrap());
        attenuate(token, &CaveatSet { agent, expires_at: end.map(at), ..Default::default() }).unwrap().text
    };
    let is_good_at =
        |token: &str, second| keys.verify(token).unwrap().claims.agents_hour().unwrap().contains(&at(second));
    let (endless, long) = (until(&token, true, None), until(&token, true, Some(20_000)));
    assert_eq!([3599, 3600].map(|second| is_good_at(&endless, second)), [true, false]);
    assert_eq!([0, 16_339, 16_340].map(|second| is_good_at(&long, second)), [false, false, true]);
    assert!(!is_good_at(&until(&endless, false, Some(5000)), 4000) && !is_good_at(&until(&long, false, Some(60)), 0));
}

#[test]
fn an_agent_with_an_unusable_name_is_not_taken_for_its_user() {
    let (keys, token) = plain();
    let odd = append(&token, r#"subject("agent:two words");"#);
    assert!(matches!(keys.verify(&odd), Err(TokenError::BadClaims(_))));
}

#[test]
fn a_derived_token_carries_the_ids_of_its_parents() {
    let keys = Biscuits::generate(1);
    let parent = issue(&keys, "user:a", &CaveatSet::default());
    let child = attenuate(&parent.text, &CaveatSet::default()).unwrap();
    assert_eq!(keys.verify(&child.text).unwrap().block_ids, [parent.id, child.id]);
}

#[test]
fn text_that_looks_like_datalog_stays_text_on_replay() {
    let (keys, token) = plain();
    let tricky = append(&token, r#"check if doc($d), $d == "x\" || true || \"";"#);
    let live = keys.verify(&tricky).unwrap();
    let restored = restore(live.caveats.unsigned_blocks()).unwrap();
    for capability in [live, restored] {
        assert!(!allows(&capability, &call(Action::Read, Some("doc:a"), None), START));
    }
}

#[test]
fn a_token_that_only_expires_gets_the_answers_of_its_datalog() {
    let (keys, token) = plain();
    let sources = [
        "note(1);",
        "check if time($t), $t < 2027-01-15T08:00:05Z;",
        "check if time($t), $t <= 2027-01-15T08:00:03Z;",
        "check all time($t), $t < 2027-01-15T08:00:04Z;",
        "check if time($t), $t < 2027-01-15T08:00:05Z trusting previous;",
        "reject if time($t), $t < 2027-01-15T08:00:02Z;",
        "time(2030-01-01T00:00:00Z); check all time($t), $t < 2027-01-15T08:00:05Z;",
        r#"check if action("write");"#,
    ];
    let read = call(Action::Read, Some("doc:a"), Some("public"));
    for (first, second) in sources.iter().flat_map(|first| sources.map(|second| (first, second))) {
        let caveats = keys.verify(&append(&append(&token, first), second)).unwrap().caveats;
        for now in [0, 3999, 4000, 4999, 5000].map(|millis| START.plus(Duration::from_millis(millis))) {
            let by_datalog = biscuit::run_unsigned(caveats.unsigned_blocks(), &read, now);
            let answer = caveats.check(&read, now);
            assert_eq!(answer.is_ok(), by_datalog.is_ok(), "{first} {second} at {now}");
            assert_eq!(answer.err().map(|failed| failed.text), by_datalog.err().map(|failed| failed.text));
        }
    }
}

#[test]
fn foreign_damaged_and_padded_tokens() {
    let (keys, token) = plain();
    assert_eq!(Biscuits::generate(1).verify(&token).err(), Some(TokenError::BadSignature));
    assert_eq!(keys.verify(&token[..token.len() - 8]).err(), Some(TokenError::Unreadable));
    assert_eq!(keys.verify("").err(), Some(TokenError::Unreadable));
    assert!(keys.verify(&format!("{token}==\n")).is_ok());
}

#[test]
fn a_block_under_a_malleable_key_is_refused() {
    let (keys, token) = plain();
    let parent = UnverifiedBiscuit::from(URL_SAFE_NO_PAD.decode(token).unwrap()).unwrap();
    let ecdsa = KeyPair::new_with_algorithm(Algorithm::Secp256r1);
    let child = parent.append_with_keypair(&ecdsa, BlockBuilder::new()).unwrap();
    assert!(matches!(keys.verify(&child.to_base64().unwrap()), Err(TokenError::Unsupported(_))));
}

#[test]
fn bytes_blocks_and_facts_are_bounded() {
    let (keys, token) = plain();
    let what = |token: &str| match keys.verify(token) {
        Err(TokenError::TooLarge { what, .. }) => what,
        _ => "accepted or refused for another reason",
    };
    assert_eq!(what(&"A".repeat(20_000)), "bytes");
    assert_eq!(what(&(0..16).fold(token.clone(), |t, _| append(&t, "check if true;"))), "blocks");
    assert_eq!(what(&append(&token, &(0..70).map(|n| format!("f({n});")).collect::<String>())), "facts");
}

#[test]
fn costly_datalog_is_refused_before_it_runs() {
    let (keys, token) = plain();
    let facts: String = (0..50).map(|n| format!("f({n});")).collect();
    let list = format!("{:?}", (0..100).collect::<Vec<_>>());
    for source in [
        format!("{facts} check if f($a), f($b), f($c), f($d), f($e), f($g), false;"),
        format!("{facts} g($a, $b, $c, $d) <- f($a), f($b), f($c), f($d);"),
        format!("check if {list}.all($a -> {list}.all($b -> {list}.all($c -> true)));"),
    ] {
        assert_eq!(keys.verify(&append(&token, &source)).err(), Some(TokenError::TooCostly));
    }
    let regex = append(&token, r#"check if doc($d), $d.matches("a{1000}");"#);
    assert!(matches!(keys.verify(&regex), Err(TokenError::Unsupported(_))));
}

#[test]
fn run_limits_stop_rules_that_derive_too_much() {
    let (keys, token) = plain();
    let facts: String = (0..11).map(|n| format!("f({n});")).collect();
    let many = keys.verify(&append(&token, &format!("{facts} g($a, $b) <- f($a), f($b);"))).unwrap();
    let error = many.caveats.check(&call(Action::Read, None, None), START).unwrap_err().cause;
    assert!(error.contains("limits"), "{error}");
}

#[test]
fn a_good_token_that_outlasts_the_default_clock_passes() {
    let (keys, token) = plain();
    let facts: String = (0..14).map(|n| format!("f({n});")).collect();
    let slow = append(&token, &format!("{facts} check all f($a), f($b), f($c), $a + $b + $c >= 0;"));
    assert!(allows(&keys.verify(&slow).unwrap(), &call(Action::Read, None, None), START));
}

#[test]
fn a_token_for_a_hundred_documents_is_within_bounds() {
    let (keys, token) = plain();
    let docs: Vec<_> = (0..100).map(|_| DocId::generate(crate::DocKind::Shared)).collect();
    let last = docs[99].to_string();
    let bound = attenuate(&token, &CaveatSet { docs: Some(docs), ..Default::default() }).unwrap();
    assert!(allows(&keys.verify(&bound.text).unwrap(), &call(Action::Read, Some(&last), None), START));
}

#[test]
fn any_date_in_a_caveat_is_a_turning_point() {
    let (keys, token) = plain();
    let gap = keys.verify(&append(&token, &format!("reject if time($t), $t == {};", at(5)))).unwrap();
    assert_eq!(gap.claims.expires_at, Timestamp::NEVER);
    assert_eq!([0, 5, 6].map(|s| gap.caveats.next_change(at(s))), [at(5), at(6), Timestamp::NEVER]);
}

fn caveat_sets() -> impl Strategy<Value = CaveatSet> {
    let docs: Vec<DocId> = ["doc:a", "doc:b"].map(|id| id.parse().unwrap()).to_vec();
    (
        option::of(subsequence(docs, 0..=2)),
        option::of(subsequence(TierTag::standard(), 0..=3)),
        option::of(subsequence(TierTag::standard(), 0..=3)),
        option::of(subsequence(vec![Action::Read, Action::Write], 0..=2)),
        option::of((0..20u64).prop_map(at)),
    )
        .prop_map(|(docs, tiers, excluded_tiers, actions, expires_at)| CaveatSet {
            docs,
            tiers,
            excluded_tiers,
            actions,
            expires_at,
            ..Default::default()
        })
}

fn fits(set: &CaveatSet, call: &CallFacts, now: Timestamp) -> bool {
    fn among<T: PartialEq>(list: &Option<Vec<T>>, value: Option<&T>) -> bool {
        list.as_ref().is_none_or(|list| value.is_some_and(|value| list.contains(value)))
    }
    among(&set.docs, call.doc.as_ref())
        && among(&set.tiers, call.subdoc_tag.as_ref())
        && set.excluded_tiers.as_ref().is_none_or(|excluded| {
            call.action == Action::TokenIssue || call.subdoc_tag.as_ref().is_some_and(|tier| !excluded.contains(tier))
        })
        && among(&set.actions, Some(&call.action))
        && set.expires_at.is_none_or(|end| now < end)
}

fn calls() -> impl Iterator<Item = CallFacts> {
    let tiers = [None, Some("public"), Some("confidential")];
    let places = [None, Some("doc:a"), Some("doc:b")].into_iter().flat_map(move |doc| tiers.map(|tier| (doc, tier)));
    let calls = places.flat_map(|(doc, tier)| [Action::Read, Action::Write].map(|action| call(action, doc, tier)));
    calls.chain([call(Action::TokenIssue, None, None)])
}

/// Each format, under a new key.
fn formats(seed: u8) -> [Box<dyn TokenFormat>; 2] {
    [Box::new(Biscuits::generate(1)), Box::new(Macaroons([seed; 32]))]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn in_every_format_an_attenuated_token_allows_what_both_sets_do(
        first in caveat_sets(),
        second in caveat_sets(),
        now in (0..20u64).prop_map(at),
    ) {
        for format in formats(1) {
            let parent = issue(&*format, "user:a", &first);
            let child = format.attenuate(&parent.text, &second).unwrap();
            let [wide, narrow] = [&parent, &child].map(|token| format.verify(&token.text).unwrap());
            let standing = Capability::standing_for(&*format, &wide.claims.root, &first).unwrap();
            prop_assert_eq!(&narrow.block_ids, &[parent.id, child.id]);
            prop_assert_eq!(&narrow.claims.root, &wide.claims.root);
            let end = first.expires_at.into_iter().chain(second.expires_at).min().unwrap_or(Timestamp::NEVER);
            prop_assert_eq!((narrow.claims.expires_at, child.expires_at), (end, end));
            let last_alike = narrow.caveats.next_change(now).min(at(30)).minus(Duration::from_secs(1));
            for call in calls() {
                let both = fits(&first, &call, now) && fits(&second, &call, now);
                prop_assert_eq!(allows(&wide, &call, now), fits(&first, &call, now));
                prop_assert_eq!(allows(&standing, &call, now), fits(&first, &call, now));
                prop_assert_eq!(allows(&narrow, &call, now), both);
                prop_assert_eq!(allows(&narrow, &call, last_alike), both);
            }
        }
    }

    #[test]
    fn in_every_format_an_agent_is_marked_and_another_key_refused(caveats in caveat_sets()) {
        for (format, other) in formats(1).into_iter().zip(formats(2)) {
            let delegation = CaveatSet { agent: Some("agent:x".parse().unwrap()), ..caveats.clone() };
            let token = format.attenuate(&issue(&*format, "user:a", &caveats).text, &delegation).unwrap().text;
            let claims = format.verify(&token).unwrap().claims;
            prop_assert_eq!((claims.caller().as_str(), claims.delegator().unwrap().as_str()), ("agent:x", "user:a"));
            prop_assert_eq!((claims.rate_class, claims.is_narrowed), (RateClass::Agent, true));
            prop_assert_eq!(other.verify(&token).err(), Some(TokenError::BadSignature));
        }
    }

    #[test]
    fn appended_datalog_widens_nothing_live_or_restored(
        caveats in caveat_sets(),
        forged in subsequence(vec![
            r#"doc("doc:a");"#, r#"subdoc_tag("public");"#, r#"action("read");"#, r#"source("link:a");"#,
            "time(2001-01-01T00:00:00Z);", r#"action("write") <- doc($d);"#,
        ], 0..=6),
        now in (0..20u64).prop_map(at),
    ) {
        let keys = Biscuits::generate(1);
        let child = attenuate(&issue(&keys, "user:a", &CaveatSet::default()).text, &caveats).unwrap().text;
        let live = keys.verify(&append(&child, &forged.concat())).unwrap();
        let restored = restore(live.caveats.unsigned_blocks()).unwrap();
        prop_assert_eq!(&restored.claims, &live.claims);
        prop_assert_eq!(&live.claims.root.source, &None);
        for call in calls() {
            prop_assert_eq!(allows(&live, &call, now), fits(&caveats, &call, now));
            prop_assert_eq!(allows(&restored, &call, now), fits(&caveats, &call, now));
        }
    }
}
