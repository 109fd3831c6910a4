//! Feeds each of our own parsers damaged copies of good input. `TIERGATE_FUZZ_CASES` makes the run longer.

use std::{fmt::Display, str::FromStr, sync::LazyLock};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use loro_protocol::CrdtType;
use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index, select},
    test_runner::RngSeed,
};
use tiergate_audit::{Checkpoint, PublicKey, Replayer, SignatureKind, Signer, Tree, Verifier, read_bundle};
use tiergate_policies::{
    Action, Author, GrantScope, Grantee, Right, Secret, SourceId, Subject, Target, Timestamp,
    capability::{self, Biscuits, CallFacts, CaveatSet, RateClass, RootClaims, TokenFormat},
    session,
};
use tiergate_sync_core::presence::{Presence, PresenceClient, PresenceLimits};

use crate::socket::wire;

/// Where, how many bytes go, and what comes in their place.
type Damage = Vec<(Index, usize, Vec<u8>)>;

fn damage() -> impl Strategy<Value = Damage> {
    let tricky = ["", "/", ":", "@", "\"", "\n", "é", "\0", "-", "0", "9", "18446744073709551615", "\u{10ffff}"];
    let bytes = prop_oneof![
        select(tricky.to_vec()).prop_map(Vec::from),
        vec(any::<u8>(), 1..2),
        (1..10_usize).prop_map(|length| [vec![0xff; length], vec![1]].concat()),
    ];
    vec((any::<Index>(), 0..3_usize, bytes), 1..4)
}

fn damaged(good: impl AsRef<[u8]>, damage: &Damage) -> Vec<u8> {
    let mut bytes = good.as_ref().to_vec();
    for (at, removed, added) in damage {
        let at = at.index(bytes.len() + 1);
        bytes.splice(at..bytes.len().min(at + removed), added.iter().copied());
    }
    bytes
}

fn damaged_text(good: &str, damage: &Damage) -> String {
    String::from_utf8_lossy(&damaged(good, damage)).into_owned()
}

/// Whatever is read is written in a form that reads as the same.
fn survives<T: FromStr + Display>(text: &str) -> bool {
    let written = |text: &str| text.parse::<T>().ok().map(|read| read.to_string());
    written(text).is_none_or(|once| written(&once) == Some(once))
}

fn config(share: u32) -> ProptestConfig {
    let cases = std::env::var("TIERGATE_FUZZ_CASES").map_or(3000, |cases| cases.parse().unwrap()) / share;
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..ProptestConfig::default() }
}

const NAMES: [&str; 9] = [
    "user:a",
    "agent:x@user:a",
    "doc:a/public/suggestions/agent:x@user:a",
    "doc:a/public/comments/1@2",
    "workspace:w",
    "policy:12",
    "link:abc",
    "tool:text.insert",
    "2026-05-17T08:00:00.123+02:00",
];

proptest! {
    #![proptest_config(config(1))]

    #[test]
    fn names(good in select(&NAMES[..]), damage in damage()) {
        let text = damaged_text(good, &damage);
        let readers = [
            survives::<Subject>, survives::<Author>, survives::<Target>, survives::<Grantee>, survives::<GrantScope>,
            survives::<Right>, survives::<Action>, survives::<SourceId>, survives::<Timestamp>,
        ];
        prop_assert_eq!(readers.iter().position(|survives| !survives(&text)), None, "{:?}", text);
        prop_assert!(Secret::parse(&text).is_none());
    }

    #[test]
    fn frames(bytes in prop_oneof![Just(10), Just(300_000)], at in any::<Index>(), damage in damage()) {
        let frames = wire::update_frames(CrdtType::Loro, "doc:a/public", 1, &vec![7; bytes]);
        let good = wire::message(at.get(&frames)).into_data();
        let frame = damaged(&good[..good.len().min(64)], &damage);
        if let Ok(message) = wire::decode(&frame) {
            prop_assert_eq!(wire::decode(&wire::binary(&message).into_data()).ok(), Some(message));
        }
    }

    #[test]
    fn presence(damage in damage()) {
        // One key, whose value is a list of a string and a number.
        let good = [1, 1, b'k', 1, 5, 2, 4, 1, b'a', 3, 2, 2];
        let visitor = PresenceClient { id: 1, author: &"user:a".into(), is_anothers_name: &|_| false };
        let apply = |update: Vec<u8>| Presence::new(0).apply(&visitor, &[update], PresenceLimits { entry_bytes: 64, keys_each: 2 }, 1);
        prop_assert!(apply(good.to_vec()).unwrap().is_some());
        if let Ok(Some(news)) = apply(damaged(good, &damage)) {
            prop_assert!(apply(news.update).is_ok());
        }
    }

    #[test]
    fn tokens(damage in damage()) {
        static GOOD: LazyLock<(Biscuits, String)> = LazyLock::new(|| {
            let (keys, subject, issued_at) = (Biscuits::generate(1), "user:a".parse().unwrap(), Timestamp::from_seconds(1));
            let root = RootClaims { subject, rate_class: RateClass::Standard, issued_at, access_version: 0, source: None, ancestors: Vec::new() };
            let caveats = CaveatSet { actions: Some(vec![Action::Read]), ..CaveatSet::default() };
            let token = keys.attenuate(&keys.issue(&root, &CaveatSet::default()).unwrap().text, &caveats).unwrap();
            (keys, token.text)
        });
        let text = URL_SAFE_NO_PAD.encode(damaged(URL_SAFE_NO_PAD.decode(&GOOD.1).unwrap(), &damage));
        prop_assert!(capability::inspect(&text).is_ok() || GOOD.0.verify(&text).is_err());
        prop_assert!(session::verify(&GOOD.0.0, &damaged_text("eyJhbGciOiJFZERTQSIsImtpZCI6IjEifQ.e30.AAAA", &damage)).is_err());
        if let Ok(token) = GOOD.0.verify(&text) {
            let write = CallFacts { action: Action::Write, doc: None, subdoc_tag: None, in_workspace: None };
            prop_assert!(token.caveats.check(&write, Timestamp::from_seconds(1)).is_err());
        }
    }

    #[test]
    fn checkpoints(damage in damage()) {
        static SIGNER: LazyLock<Signer> = LazyLock::new(|| Signer::generate("test").parse().unwrap());
        let mut tree = Tree::default();
        tree.add_row(&[1; 32]);
        let note = damaged_text(&SIGNER.sign(&tree, SignatureKind::Checkpoint).unwrap(), &damage);
        prop_assert!(survives::<PublicKey>(&damaged_text(&SIGNER.public.to_string(), &damage)));
        let (read, opened) = (Checkpoint::unverified(&note), SIGNER.public.open(&note, SignatureKind::Checkpoint));
        prop_assert!(opened.is_err() || (opened == read && opened == Ok(Checkpoint::of(&tree))));
    }
}

proptest! {
    #![proptest_config(config(30))]

    #[test]
    fn bundles(line in any::<Index>(), damage in damage()) {
        let good = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/released/0.1.0/audit.bundle")).unwrap();
let mut lines: Vec<_> = good.lines().map(String::from).collect();
        let line = line.get_mut(&mut lines);
        *line = damaged_text(line, &damage);
        let (bundle, mut verifier, mut replayer) = (lines.join("\n"), Verifier::new(None, Vec::new()), Replayer::default());
        let is_read = read_bundle(bundle.as_bytes(), &mut verifier).is_ok();
        prop_assert_eq!(read_bundle(bundle.as_bytes(), &mut replayer).is_ok(), is_read);
        let (verified, replayed) = (serde_json::json!(verifier.finish()), serde_json::json!(replayer.finish()));
        prop_assert!(verified["ok"] != true || replayed["mismatches"] == 0, "{} {}", verified, replayed);
    }
}
