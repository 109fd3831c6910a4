//! Merges of made-up defaults, for the kinds of change that the real ones do not have.

use super::*;

type Listed<'a> = &'a [(&'a str, &'a str)];

fn policy(id: &str, condition: &str) -> String {
    format!(
        "// About {id}.\n@id(\"{id}\")\nforbid (\n  principal,\n  action,\n  resource\n)\nwhen {{ {condition} }};\n"
    )
}

/// A file of policies, each of which is given as `id` or `id=condition`.
fn file(policies: &str) -> String {
    let parts = policies.split(' ').map(|part| part.split_once('=').unwrap_or((part, "true")));
    parts.map(|(id, condition)| policy(id, condition)).collect::<Vec<_>>().join("\n")
}

fn bundle(files: Listed) -> Bundle {
    Bundle::from_stored(files.iter().map(|(path, text)| (path.to_string(), text.to_string())).collect())
}

fn upgrade(base: Listed, user: Listed, new: Listed) -> Upgrade {
    Upgrade::of(Sides { base: &bundle(base), user: &bundle(user), new: &bundle(new) }).unwrap()
}

fn merged(path: &str, base: &str, user: &str, new: &str) -> String {
    upgrade(&[(path, base)], &[(path, user)], &[(path, new)]).merged.files()[path].clone()
}

#[test]
fn every_released_default_becomes_todays() {
    for release in Release::all() {
        assert_eq!(Upgrade::new(release.bundle(), &release).unwrap().merged, Bundle::standard());
    }
    assert!(Release::base_of(&Bundle::standard()).is_none());
}

#[test]
fn policies_merge_one_by_one() {
    for (base, user, new, expected) in [
        ("a b", "a b mine", "a b c", "a b c mine"),
        ("a b", "a=1 b", "first a b=2", "first a=1 b=2"),
        ("a b", "b", "a=2 b", "b"),
        ("a b", "b a", "a=2 b", "b a=2"),
        ("a b", "a b mine", "b", "b mine"),
        ("a", "a=2 b", "a=2 b", "a=2 b"),
    ] {
        assert_eq!(merged("x.cedar", &file(base), &file(user), &file(new)), file(expected), "{user}");
    }
}

#[test]
fn a_policy_that_both_changed_is_a_conflict() {
    for (base, user, new) in [("a", "a=1", "a=2"), ("a b", "a=1 b", "b"), ("b", "a=1 b", "a=2 b")] {
        let text = merged("x.cedar", &file(base), &file(user), &file(new));
        assert_eq!(conflicts::conflict_lines(&text).len(), 1, "{text}");
        assert!(text.contains("when { 1 }"));
    }
}

#[test]
fn comments_stay_and_layout_is_no_edit() {
    let noted = |text: String| format!("// Mine.\n{}", text.replace("principal,", "principal, // Anyone."));
    assert_eq!(merged("x.cedar", &file("a"), &noted(file("a")), &file("a=2")), noted(file("a=2")));
    let flat = file("a").replace("\n  ", " ");
    assert_eq!(merged("x.cedar", &file("a"), flat.trim_end(), &file("a=2")), file("a=2"));
}

#[test]
fn policies_are_followed_between_files() {
    let renamed = upgrade(&[("x.cedar", &file("a"))], &[("y.cedar", &file("a"))], &[("x.cedar", &file("a=2 b"))]);
    assert_eq!(renamed.merged, bundle(&[("y.cedar", &file("a=2 b"))]));
    let moved = upgrade(&[("x.cedar", &file("a"))], &[("x.cedar", &file("a=1"))], &[("y.cedar", &file("a"))]);
    assert_eq!(moved.merged, bundle(&[("y.cedar", &file("a=1"))]));
}

#[test]
fn deleted_files_stay_deleted() {
    let own = [("own.cedar", &*file("own"))];
    let base = [("x.cedar", &*file("a")), ("x.yaml", "one\n")];
    let result = upgrade(&base, &own, &[("x.cedar", &file("a=2 b")), ("x.yaml", "two\n")]);
    assert_eq!(result.merged, bundle(&own));
    assert_eq!(result.left_out.len(), 3);
}

#[test]
fn what_both_added_at_the_end_of_a_file_is_kept() {
    assert_eq!(merged("x.yaml", "a\nb\nc\n", "A\nb\nc\nmine", "a\nb\nc\nnew\n"), "A\nb\nc\nnew\nmine\n");
    assert_eq!(merged("x.yaml", "a\n", "a\nnew\nmine\n", "a\nnew\n"), "a\nnew\nmine\n");
}
