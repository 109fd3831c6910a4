use std::sync::Arc;

use tiergate_policies::{
    AccessRequest, Action, Bundle, Channel, Credential, Engine, Evaluation, Facts, Origin, ResourceFacts, Target,
    Timestamp,
    capability::{Biscuits, CaveatSet, RateClass, RootClaims, TokenFormat},
};

use super::*;

fn engine(source: &str) -> Engine {
    Engine::load(1, &Bundle::new([("p.cedar".into(), source.into())].into()).unwrap()).unwrap()
}

const UNTIL_TEN: &str =
    r#"@id("early") permit(principal, action, resource) when { context.now < datetime("1970-01-01T00:00:10Z") };"#;

/// A row for `action` at second 5, by a token that is good for `user:list` alone.
fn record(action: Action) -> (Row, SealedInputs) {
    let (keys, time) = (Biscuits::generate(1), Timestamp::from_seconds(5));
    let subject = "user:a".parse().unwrap();
    let root = RootClaims {
        subject,
        rate_class: RateClass::Standard,
        issued_at: time,
        access_version: 0,
        source: None,
        ancestors: Vec::new(),
    };
    let caveats = CaveatSet { actions: Some(vec![Action::UserList]), ..Default::default() };
    let token = Credential::Token(Arc::new(keys.verify(&keys.issue(&root, &caveats).unwrap().text).unwrap()));
    let origin = Origin { ip: [127, 0, 0, 1].into(), channel: Channel::Rest };
    let ask = AccessRequest::new(action, Target::System);
    let mut evaluation = Evaluation::new(token, &ask, origin, time);
    evaluation.passes_caveats(&ask, &ResourceFacts::System);
    evaluation.note_facts(&ask, &Facts::new(ResourceFacts::System, Default::default()), None);
    let decision = evaluation.decide(&engine(UNTIL_TEN));
    let sealed = SealedInputs::new(decision.inputs()).unwrap();
    let verdict = Arc::new(RecordedDecision::new(&decision, "test", None, sealed.hash()));
    let chain = SYSTEM_CHAIN.into();
    (Row { format: FORMAT, id: 1, chain, seq: 1, time, repeats: 1, verdict, edit: None, detail: None }, sealed)
}

fn replay_all(rows: &[&Row], sealed: Option<&SealedInputs>, source: &str) -> String {
    let mut replayer = Replayer::default();
    replayer.take(&Item::Policy { version: 1, files: [("p.cedar".into(), source.into())].into() });
    sealed.iter().for_each(|sealed| replayer.take(&Item::Inputs((*sealed).clone())));
    rows.iter().for_each(|row| replayer.take(&Item::Row(StoredRow { row: (*row).clone(), hash: [0; 32] })));
    replayer.take(&Item::End {});
    replayer.finish().mismatches.first.iter().map(|finding| finding.problem.clone()).collect()
}

fn replay(row: &Row, sealed: Option<&SealedInputs>, source: &str) -> String {
    replay_all(&[row], sealed, source)
}

#[test]
fn an_answer_is_not_reused_past_the_time_that_it_holds_for() {
    let (row, sealed) = record(Action::UserList);
    let late = Row { time: Timestamp::from_seconds(10), ..row.clone() };
    assert_eq!(replay_all(&[&row, &late, &row], Some(&sealed), UNTIL_TEN).matches("replay gives").count(), 1);
}

#[test]
fn op_ids_are_either_hashed_or_absent() {
    let (row, _) = record(Action::UserList);
    let edit = |spans: &[OpSpan]| Some(EditSummary { op_count: 1, ..EditSummary::new(b"x", [].into_iter(), spans) });
    let [without, with] =
        [&[][..], &[OpSpan { peer: 7, start: 0, end: 1 }]].map(|spans| Row { edit: edit(spans), ..row.clone() });
    assert_ne!(without.hash(&[0; 32]), with.hash(&[0; 32]));
    let [without, with] = [without, with].map(|row| Row { format: 1, ..row });
    assert!(without.has_known_format() && !with.has_known_format());
}

#[test]
fn allows_and_denials_replay() {
    for (action, decision) in [(Action::UserList, "allow"), (Action::UserCreate, "deny")] {
        let (row, sealed) = record(action);
        assert_eq!(row.verdict.decision, decision);
        assert_eq!(replay(&row, Some(&sealed), UNTIL_TEN), "");
    }
}

#[test]
fn replay_runs_the_caveats_again() {
    let (mut row, sealed) = record(Action::UserCreate);
    let verdict = Arc::make_mut(&mut row.verdict);
    (verdict.decision, verdict.reason, verdict.policies) = ("allow".into(), None, r#"["early"]"#.into());
    assert!(replay(&row, Some(&sealed), UNTIL_TEN).ends_with("replay gives deny (caveat-failed) by []"));
}

#[test]
fn replay_runs_the_policies_again_at_the_rows_time() {
    let (mut row, sealed) = record(Action::UserList);
    row.time = Timestamp::from_seconds(10);
    assert!(replay(&row, Some(&sealed), UNTIL_TEN).ends_with("replay gives deny (no-permit) by []"));
}

#[test]
fn replay_notices_another_subject_other_policies_and_lost_inputs() {
    let (row, sealed) = record(Action::UserList);
    assert!(replay(&row, Some(&sealed), &format!("{UNTIL_TEN} ")).contains("not the text that decided"));
    assert!(replay(&row, None, UNTIL_TEN).contains("inputs are missing"));
    let mut framed = row.clone();
    Arc::make_mut(&mut framed.verdict).subject = "user:b".into();
    assert!(replay(&framed, Some(&sealed), UNTIL_TEN).contains("another call"));
}

#[test]
fn equal_inputs_get_unrelated_hashes() {
    assert_ne!(SealedInputs::new("{}").unwrap().hash(), SealedInputs::new("{}").unwrap().hash());
}

#[test]
fn impact_counts_erased_calls_apart_from_lost_ones() {
    let mut analyzer = ImpactAnalyzer::new(Arc::new(engine(UNTIL_TEN)), engine(UNTIL_TEN));
    let (erased, _) = record(Action::UserList);
    assert!(!analyzer.try_count(&erased));
    analyzer.count_erased(&erased);
    assert!(analyzer.try_count(&Row { repeats: 2, ..erased }));
    let (lost, _) = record(Action::UserList);
    analyzer.evaluate(&lost, None);
    let report = analyzer.finish();
    assert_eq!((report.calls, report.erased, report.undetermined, report.groups.len()), (4, 3, 1, 1));
}

#[test]
fn a_question_that_the_first_release_could_not_fit_still_replays_as_denied() {
    let schema = "namespace A { entity e; action a appliesTo { principal: e, resource: e, context: { now: Long } }; }";
    let files = [("a.cedarschema", schema), ("p.cedar", r#"@id("all") permit(principal, action, resource);"#)];
    let engine =
        Engine::load(1, &Bundle::from_stored(files.map(|(path, text)| (path.into(), text.into())).into())).unwrap();
    let party = serde_json::json!({ "type": "e", "id": "1" });
    let is_allowed = |format: Option<u8>| {
        let mut inputs = serde_json::json!({
            "caller": { "assumed": { "subject": "service:a", "askedBy": "service:a" } },
            "action": "authzen:evaluate", "resource": "system", "origin": { "ip": "127.0.0.1", "channel": "rest" },
            "question": { "namespace": "A", "subject": party, "action": "a", "resource": party, "context": { "now": 7 } },
        });
        inputs.as_object_mut().unwrap().extend(format.map(|format| ("format".into(), format.into())));
        let sealed = SealedInputs::new(&inputs.to_string()).unwrap();
        let (mut row, _) = record(Action::UserList);
        Arc::make_mut(&mut row.verdict).inputs_hash = sealed.hash();
        restore(&row, Some(&sealed)).unwrap().decide(&engine).is_allow()
    };
    assert!(!is_allowed(None));
    assert!(is_allowed(Some(1)));
}
