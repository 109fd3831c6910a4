//! Three replicas edit at random and sync now and then. No character is typed twice, so each can be followed.

use std::collections::{BTreeSet, HashMap, HashSet};

use loro::LoroDoc;
use proptest::{
    prelude::Rng,
    test_runner::{RngAlgorithm, TestRng},
};

use crate::{
    SUBJECT, now, ops_of, replica, restore, revert, send,
    shapes::{Block, Shape, runs},
};

const SHAPES: [Shape; 3] = [Shape::Plain, Shape::Tree, Shape::ProseMirror];
const MARK: usize = 7;
const STEPS: usize = 45;

/// Runs every case, so that a failure shows all the seeds that have it.
fn for_each_case(check: fn(Shape, u32)) {
    let seeds = std::env::var("TIERGATE_HISTORY_SEEDS").map_or(25, |seeds| seeds.parse().unwrap());
    let cases = SHAPES.into_iter().flat_map(|shape| (0..seeds).map(move |seed| (shape, seed)));
    let failed: Vec<_> =
        cases.filter(|(shape, seed)| std::panic::catch_unwind(|| check(*shape, *seed)).is_err()).collect();
    assert_eq!(failed, []);
}

/// The replicas, and what the two that are not the subject's have done.
struct Session {
    shape: Shape,
    random: TestRng,
    docs: [LoroDoc; 3],
    next_character: u32,
    /// The block of each character that the others typed and did not delete.
    typed: HashMap<char, String>,
    italic: HashSet<char>,
    parents: HashMap<String, String>,
    deleted_blocks: HashSet<String>,
    /// Every text that any replica has shown.
    seen: Vec<String>,
}

impl Session {
    fn new(shape: Shape, seed: u32) -> Self {
        let seed: Vec<_> = seed.to_le_bytes().into_iter().cycle().take(32).collect();
        let mut session = Self {
            shape,
            random: TestRng::from_seed(RngAlgorithm::ChaCha, &seed),
            docs: [replica(SUBJECT), replica(2), replica(3)],
            next_character: 0x1F400,
            typed: HashMap::new(),
            italic: HashSet::new(),
            parents: HashMap::new(),
            deleted_blocks: HashSet::new(),
            seen: Vec::new(),
        };
        Block::start(&session.docs[1], shape);
        (0..4).for_each(|_| session.act(1, 0));
        session.sync();
        session
    }

    fn below(&mut self, end: usize) -> usize {
        self.random.next_u32() as usize % end.max(1)
    }

    fn sync(&self) {
        self.docs.iter().for_each(|from| self.docs.iter().for_each(|to| send(from, to)));
    }

    fn step(&mut self) {
        let who = self.below(4) % 3;
        let what = self.below(10);
        self.act(who, what);
        let (from, to) = (self.below(3), self.below(3));
        send(&self.docs[from], &self.docs[to]);
    }

    fn words(&mut self) -> String {
        let start = self.next_character;
        self.next_character += 1 + self.below(5) as u32;
        (start..self.next_character).filter_map(char::from_u32).collect()
    }

    fn act(&mut self, who: usize, what: usize) {
        let doc = self.docs[who].clone();
        let is_other = who != 0;
        // A mark is not expected on text that the subject deleted without having seen that mark.
        let is_seen_at_once = is_other && what == MARK;
        if is_seen_at_once {
            send(&self.docs[0], &doc);
        }
        let blocks = Block::root(&doc, self.shape).all(&doc);
        let block = blocks[self.below(blocks.len())].clone();
        let children = block.children(&doc);
        let text = block.text(&doc);
        let length = text.as_ref().map_or(0, loro::LoroText::len_unicode);
        let start = self.below(length);
        let range = start..length.min(start + 1 + self.below(6));
        match (what, text) {
            (0 | 1, _) if self.shape != Shape::Plain => {
                let words = self.words();
                let made = block.insert(&doc, self.below(children.len() + 1), &words);
                self.parents.insert(made.id(), block.id());
                self.typed.extend(words.chars().filter(|_| is_other).map(|each| (each, made.id())));
            }
            (2, _) if !children.is_empty() => {
                let at = self.below(children.len());
                self.deleted_blocks.extend(is_other.then(|| children[at].id()));
                block.delete(&doc, at);
            }
            (3, _) if self.shape != Shape::Plain && !is_other => {
                block.attributes(&doc).iter().for_each(|map| map.insert("theirs", 1).unwrap());
            }
            (4..=6, Some(text)) if length > 0 => {
                let gone = text.slice(range.start, range.end).unwrap();
                self.typed.retain(|each, _| !(is_other && gone.contains(*each)));
                text.delete(range.start, range.len()).unwrap();
            }
            (MARK, Some(text)) if length > 0 => {
                self.italic.extend(text.slice(range.start, range.end).unwrap().chars().filter(|_| is_other));
                text.mark(range, if is_other { "italic" } else { "bold" }, true).unwrap();
            }
            (_, Some(text)) => {
                let words = self.words();
                text.insert(self.below(length + 1), &words).unwrap();
                self.typed.extend(words.chars().filter(|_| is_other).map(|each| (each, block.id())));
            }
            _ => {}
        }
        doc.commit();
        if is_seen_at_once {
            send(&doc, &self.docs[0]);
        }
        self.seen.push(self.text(&doc));
    }

    fn runs(&self, doc: &LoroDoc) -> Vec<(String, Vec<String>)> {
        let blocks = Block::root(doc, self.shape).all(doc);
        blocks.iter().filter_map(|block| block.text(doc)).flat_map(|text| runs(&text)).collect()
    }

    fn text(&self, doc: &LoroDoc) -> String {
        self.runs(doc).into_iter().map(|(words, _)| words).collect()
    }

    fn show(&self, doc: &LoroDoc) -> String {
        Block::root(doc, self.shape).show(doc)
    }

    /// What there would be if the subject had done nothing.
    fn work_of_others(&self) -> Vec<char> {
        let is_deleted = |block| {
            std::iter::successors(Some(block), |block| self.parents.get(*block))
                .any(|id| self.deleted_blocks.contains(id))
        };
        let left = self.typed.iter().filter(|(_, block)| !is_deleted(*block)).map(|(each, _)| *each);
        left.collect::<BTreeSet<_>>().into_iter().collect()
    }
}

fn sorted(text: &str) -> Vec<char> {
    let mut characters: Vec<_> = text.chars().collect();
    characters.sort_unstable();
    characters
}

/// `text`, with only the characters that `other` has too.
fn shared(text: &str, other: &str) -> String {
    text.chars().filter(|each| other.contains(*each)).collect()
}

#[test]
fn a_revert_leaves_exactly_the_work_of_others_and_can_itself_be_reverted() {
    for_each_case(|shape, seed| {
        let case = format!("{shape:?}, seed {seed}");
        let mut session = Session::new(shape, seed);
        (0..STEPS).for_each(|_| session.step());
        session.sync();
        let doc = session.docs[1].clone();
        let before = session.text(&doc);
        let shown_before = session.show(&doc);

        let first = revert(&doc, ops_of(&doc, SUBJECT));
        let after = session.text(&doc);
        assert_eq!(sorted(&after), session.work_of_others(), "{case}");
        assert_eq!(shared(&after, &before), shared(&before, &after), "{case}: the order of what stayed");
        let base = &session.seen[3];
        assert_eq!(shared(&after, base), shared(base, &after), "{case}: the order of what came back");
        for (words, marks) in session.runs(&doc) {
            assert!(!marks.contains(&"bold".to_owned()), "{case}: {words} is still bold");
            let is_italic = marks.contains(&"italic".to_owned());
            assert!(
                is_italic || !words.chars().any(|each| session.italic.contains(&each)),
                "{case}: {words} lost its mark"
            );
        }
        let shown_after = session.show(&doc);
        let second = revert(&doc, ops_of(&doc, SUBJECT));
        assert_eq!(session.show(&doc), shown_after, "{case}: a second revert");
        assert!(second.is_nothing(), "{case}: a second revert made {:?}", doc.export_json_in_id_span(second.ops));
        session.sync();
        assert_eq!(session.show(&session.docs[0]), session.show(&doc), "{case}");

        revert(&doc, first.ops);
        assert_eq!(session.show(&doc), shown_before, "{case}: the revert of the revert");
    });
}

#[test]
fn a_restore_gives_any_version_in_any_order() {
    for_each_case(|shape, seed| {
        let mut session = Session::new(shape, seed);
        let doc = session.docs[1].clone();
        let mut versions = Vec::new();
        for round in 0..6 {
            (0..STEPS / 5).for_each(|_| session.step());
            session.sync();
            versions.push((now(&doc), session.show(&doc)));
            let (version, shown) = versions[session.below(versions.len())].clone();
            restore(&doc, &version);
            assert_eq!(session.show(&doc), shown, "{shape:?}, seed {seed}, round {round}");
            assert!(restore(&doc, &version).is_nothing(), "{shape:?}, seed {seed}, round {round}: a second restore");
        }
    });
}
