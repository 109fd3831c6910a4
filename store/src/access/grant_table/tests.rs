//! The table against a plain list of grants.

use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};
use serde_json::{Value, json};

use super::*;

const HOLDERS: [&str; 5] = ["user:a", "role:b", "public", "doc:a", "doc:b"];
const RESOURCES: [&str; 2] = ["doc:a", "workspace:a"];

fn grants() -> impl Strategy<Value = Grant> {
    let parts = (0..24i64, select(&HOLDERS[..]), select(&RESOURCES[..]), select(vec!["read", "write"]), any::<bool>());
    parts.prop_map(|(number, holder, resource, action, has_reason)| Grant {
        id: format!("grant:{number}").parse().unwrap(),
        subject: holder.parse().unwrap(),
        resource: resource.parse().unwrap(),
        tier: TierScope::All,
        action: action.parse().unwrap(),
        expires_at: has_reason.then_some(Timestamp::from_millis(1000)),
        reason: has_reason.then(|| "why".into()),
        granted_by: "user:owner".parse().unwrap(),
        created_at: Timestamp::from_millis(number),
    })
}

fn shown<'a>(grants: impl Iterator<Item = &'a IndexedGrant>) -> Value {
    grants.map(|grant| json!(grant.to_grant())).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn it_finds_what_a_list_has_and_keeps_nothing_of_a_removed_grant(steps in vec((grants(), 0..3), 1..60)) {
        let mut table = GrantTable::default();
        let mut list = Vec::<Grant>::new();
        for (grant, kind) in steps {
            list.retain(|other| other.id != grant.id);
            if kind == 0 {
                table.remove(&grant.id);
            } else {
                table.add(&grant);
                list.push(grant.clone());
            }
            list.sort_by(|one, other| one.subject.cmp(&other.subject));
            let listed = |keep: &dyn Fn(&Grant) -> bool| json!(Vec::from_iter(list.iter().filter(|each| keep(each))));

            prop_assert_eq!(shown(table.get(&grant.id).into_iter()), listed(&|each| each.id == grant.id));
            prop_assert_eq!(json!(Vec::from_iter(table.expanded(&grant.id))), listed(&|each| each.id == grant.id));
            for resource in RESOURCES.map(|text| text.parse::<GrantScope>().unwrap()) {
                let all = listed(&|each| each.resource == resource);
                prop_assert_eq!(&shown(table.on(&resource)), &all);
                let expanded = table.expanded_on(&resource).into_iter().flat_map(|held| held.values()).flatten();
                prop_assert_eq!(json!(Vec::from_iter(expanded)), all);
                let beyond = listed(&|each| each.resource == resource && each.subject.subject().is_none());
                prop_assert_eq!(shown(table.beyond_subjects(&resource)), beyond);
                let user: Subject = "user:a".parse().unwrap();
                let held = listed(&|each| each.resource == resource && each.subject.subject() == Some(&user));
                prop_assert_eq!(shown(table.held(&user, &resource)), held);
            }
            let doc: Grantee = "doc:b".parse().unwrap();
            prop_assert_eq!(table.to_document(&doc).count(), list.iter().filter(|each| each.subject == doc).count());
            let holders: HashSet<_> = list.iter().map(|each| &each.subject).collect();
            prop_assert_eq!(table.holders().collect::<HashSet<_>>(), holders);
        }
        list.iter().for_each(|grant| table.remove(&grant.id));
        prop_assert_eq!(table.all().count() + table.holders().count() + table.terms.values().count(), 0);
        prop_assert!(table.by_resource.is_empty() && table.to_documents.is_empty());
    }
}
