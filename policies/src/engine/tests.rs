use std::sync::Arc;

use proptest::{prelude::*, sample::select, test_runner::RngSeed};
use serde_json::{Value, json};

use crate::*;

const NOON: &str = "2030-01-01T12:00:00Z";

fn engine_of(files: &[(&str, &str)]) -> Engine {
    let files = files.iter().map(|(name, text)| (name.to_string(), text.to_string()));
    Engine::load(1, &Bundle::new(files.collect()).unwrap()).unwrap()
}

fn engine(source: &str) -> Engine {
    engine_of(&[("p.cedar", source)])
}

fn permit_when(condition: &str) -> Engine {
    engine(&format!(r#"@id("p") permit(principal, action, resource) when {{ {condition} }};"#))
}

/// user:ann, who has `attributes`, asks for herself.
fn evaluation(ip: &str, now: Timestamp, attributes: Value) -> Evaluation {
    let ann: Subject = "user:ann".parse().unwrap();
    let request = AccessRequest::new(Action::UserGet, Target::Subject(ann.clone()));
    let own = SubjectFacts { attributes: serde_json::from_value(attributes).unwrap(), ..SubjectFacts::default() };
    let facts = Facts::new(ResourceFacts::Subject(ann.clone()), [(ann.clone(), own)].into());
    let caller = AssumedSubject { subject: ann.clone(), delegator: None, asked_by: ann };
    let origin = Origin { ip: ip.parse().unwrap(), channel: Channel::Rest };
    let mut evaluation = Evaluation::new(Credential::Assumed(Arc::new(caller)), &request, origin, now);
    evaluation.passes_caveats(&request, &facts.resource);
    evaluation.note_facts(&request, &facts, None);
    evaluation
}

fn decide(engine: &Engine, ip: &str) -> Decision {
    evaluation(ip, NOON.parse().unwrap(), json!({})).decide(engine)
}

fn reason(decision: &Decision) -> Option<Reason> {
    decision.denial().map(|denial| denial.reason)
}

#[test]
fn a_forbid_that_errors_denies() {
    let engine = engine(
        r#"@id("all") permit(principal, action, resource);
           @id("broken") forbid(principal, action, resource) when { 9223372036854775807 + 1 > 0 };"#,
    );
    let decision = decide(&engine, "::1");
    assert_eq!((reason(&decision), decision.policies()), (Some(Reason::PolicyError), &["broken".to_owned()][..]));
}

#[test]
fn context_has_whole_seconds_and_plain_addresses() {
    let engine = permit_when(r#"context.now == datetime("1970-01-01T00:00:01Z") && context.ip == ip("127.0.0.1")"#);
    assert!(evaluation("::ffff:127.0.0.1", Timestamp::from_millis(1500), json!({})).decide(&engine).is_allow());
}

#[test]
fn the_weekday_and_the_time_of_day_are_local() {
    let engine = permit_when(r#"context.weekday == "wednesday" && context.timeOfDay == duration("1h")"#);
    let mut in_auckland = evaluation("::1", NOON.parse().unwrap(), json!({}));
    in_auckland.note_time_zone(&"Pacific/Auckland".parse().unwrap());
    assert!(in_auckland.decide(&engine).is_allow());
    assert!(!decide(&engine, "::1").is_allow());
}

#[test]
fn a_decision_stands_until_the_time_can_change_its_answer() {
    let until = |condition: &str| decide(&permit_when(condition), "::1").stable_until();
    for (condition, expected) in [
        (r#"context.timeOfDay >= duration("9h") && context.timeOfDay < duration("17h")"#, "2030-01-01T17:00:00Z"),
        (r#"context.weekday != "sunday""#, "2030-01-02T00:00:00Z"),
        (r#"context.timeOfDay < duration("9h")"#, "2030-01-02T00:00:00Z"),
        (r#"context["now"] < datetime("2030-03-01").offset(duration("1h"))"#, "2030-03-01T01:00:00Z"),
        (r#"context.now.toTime() < duration("9h")"#, "2030-01-01T12:00:01Z"),
        (r#"context.now < context.now.offset(duration("1h"))"#, "2030-01-01T12:00:01Z"),
        (r#"{ c: context }.c.now < datetime("2031-01-01")"#, "2030-01-01T12:00:01Z"),
    ] {
        assert_eq!(until(condition).to_string(), expected, "{condition}");
    }
    for condition in
        [r#"context.channel == "context.now""#, "context has now", r#"context.now > datetime("2020-01-01")"#]
    {
        assert_eq!(until(condition), Timestamp::NEVER, "{condition}");
    }
    let elsewhere = r#"@id("p") permit(principal, action, resource is Doc) when { context.weekday == "monday" };"#;
    assert_eq!(decide(&engine(elsewhere), "::1").stable_until(), Timestamp::NEVER);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(15), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_answer_changes_while_its_decision_stands(
        time in select(vec!["context.now", "context.timeOfDay"]),
        compare in select(vec!["<", "<=", ">", ">=", "==", "!="]),
        limit_ms in (-8..8_i64).prop_map(|halves| halves * 500),
        start in -4..4_i64,
        zone in select(vec!["UTC", "+05:30"]),
    ) {
        let zone: TimeZone = zone.parse().unwrap();
        let midnight = "2030-01-01T00:00:00Z".parse::<Timestamp>().unwrap().millis() - i64::from(zone.offset_at(Timestamp::NEVER)) * 1000;
        let limit = match time {
            "context.now" => format!(r#"datetime("{}")"#, Timestamp::from_millis(midnight + limit_ms)),
            _ => format!(r#"duration("{}ms")"#, limit_ms.rem_euclid(86_400_000)),
        };
        let engine = permit_when(&format!("{time} {compare} {limit}"));
        let at = |second: i64| {
            let mut evaluation = evaluation("::1", Timestamp::from_millis(midnight + second * 1000), json!({}));
            evaluation.note_time_zone(&zone);
            evaluation.decide(&engine)
        };
        let first = at(start);
        for second in (start..8).take_while(|second| midnight + second * 1000 < first.stable_until().millis()) {
            prop_assert_eq!(at(second).is_allow(), first.is_allow());
        }
    }
}

#[test]
fn an_unknown_address_escapes_no_forbid_and_meets_no_permit() {
    let all = r#"@id("all") permit(principal, action, resource);"#;
    for condition in
        [r#"context.ip.isInRange(ip("203.0.113.0/24"))"#, r#"context has ip && context.ip == ip("203.0.113.9")"#]
    {
        let forbid = engine(&format!(r#"{all} @id("f") forbid(principal, action, resource) when {{ {condition} }};"#));
        assert!(decide(&forbid, "10.0.0.1").is_allow());
        assert_eq!(reason(&decide(&forbid, "0.0.0.0")), Some(Reason::Forbidden), "{condition}");

        let permit = format!(r#"@id("p") permit(principal, action, resource) unless {{ {condition} }};"#);
        assert_eq!(reason(&decide(&engine(&permit), "0.0.0.0")), Some(Reason::NoPermit), "{condition}");
        assert_eq!(decide(&engine(&format!("{all} {permit}")), "0.0.0.0").policies(), ["all"]);
    }
}

#[test]
fn a_stored_attribute_of_another_type_escapes_no_forbid() {
    let policies = r#"@id("all") permit(principal, action, resource);
        @id("f") forbid(principal is User, action, resource) when { principal has level && principal.level == 1 };"#;
    let engine = engine_of(&[("p.cedar", policies), ("a.cedarschema", "entity User { level?: Long, team?: String };")]);
    let with = |attributes| reason(&evaluation("::1", NOON.parse().unwrap(), attributes).decide(&engine));
    assert_eq!(with(json!({ "level": 1 })), Some(Reason::Forbidden));
    assert_eq!(with(json!({ "level": "1" })), Some(Reason::PolicyError));
    assert_eq!(with(json!({ "level": 2, "team": 7, "undeclared": true })), None);
}

#[test]
fn an_explanation_has_the_conditions_with_their_values() {
    let policy = r#"@id("all") permit(principal, action, resource);
        @id("f") @advice("Ask for more.") forbid(principal is User, action, resource)
        when { principal has level && principal.level > 0 }
        unless {
          // Seniors are exempt.
          principal.level >= 3 || principal has team
        };"#;
    let engine = engine_of(&[("p.cedar", policy), ("a.cedarschema", "entity User { level?: Long, team?: String };")]);
    let decision = evaluation("::1", NOON.parse().unwrap(), json!({ "level": 2 })).decide(&engine);
    let explanation = Explanation::new(&decision, &engine);
    let conditions: Vec<_> = explanation.conditions.iter().map(|each| each.condition.as_str()).collect();
    assert_eq!(
        conditions,
        ["principal has level", "principal.level > 0", "!(principal.level >= 3 || principal has team)"]
    );
    assert_eq!(json!(explanation.conditions[2].values), json!({ "principal.level": 2, "principal.team": null }));
    assert_eq!(explanation.message, "a policy forbids user:ann to user:get. Ask for more.");
    assert_eq!(
        (&explanation.facts["principal.level"], &explanation.facts["context.timeOfDay"]),
        (&json!(2), &json!("12h0m0s"))
    );

    let engine =
        permit_when(r#"context.channel == "rest" && context.timeOfDay < duration("9h") && principal.operator"#);
    let failed = json!(Explanation::new(&decide(&engine, "::1"), &engine).conditions);
    let condition = r#"context.timeOfDay < duration("9h")"#;
    assert_eq!(
        failed,
        json!([{ "policy": "p", "condition": condition, "holds": false, "values": { "context.timeOfDay": "12h0m0s" } }])
    );
}
