//! Checks that the log is as it was written.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use serde::Serialize;
use tiergate_policies::{Bundle, Digest, Timestamp};

use crate::{
    checkpoint::{Checkpoint, PublicKey, SignatureKind},
    filter::Filter,
    finding::{Finding, Findings},
    item::{Item, Scope, Sink},
    row::{ChainHead, FORMAT, Row, SYSTEM_CHAIN, StoredRow},
    state::Coverage,
    tree::{Subtree, Tree},
};

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct VerifyReport {
    pub records: u64,
    pub chains: u64,
    pub allowed: u64,
    pub denied: u64,
    /// Rows whose inputs were erased.
    pub redacted: u64,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub scope: Scope,
    /// How many rows were pruned from the log's beginning.
    pub pruned: u64,
    /// The last row that a good signature covers, and how many of `records` come after it.
    pub signed_to: u64,
    pub unsigned: u64,
    pub key: Option<String>,
    /// Whether the reviewer gave that key, rather than the log.
    pub key_given: bool,
    /// The sizes of the reviewer's own checkpoints that the log agrees with.
    pub checkpoints_matched: Vec<u64>,
    /// From where on content and rights were held against the log. `None` for a bundle, which has neither, and for a
    /// database that is not sealed yet.
    pub state_covered: Option<Coverage>,
    #[serde(skip)]
    pub findings: Findings,
}

/// It keeps one head for each chain, and no row.
#[derive(Default)]
pub struct Verifier {
    key: Option<PublicKey>,
    /// The reviewer's checkpoints that are still ahead, the nearest last.
    expected: Vec<Checkpoint>,
    tree: Tree,
    /// A row was missing, so no root from there on can match.
    is_tree_broken: bool,
    last_id: u64,
    heads: HashMap<Arc<str>, ChainHead>,
    policy_hashes: HashMap<u64, Digest>,
    /// Whether each was erased.
    inputs: HashMap<Digest, bool>,
    /// By user, the inputs that are said to be erased, and those that the log accounts for.
    erasures: BTreeMap<String, (HashSet<Digest>, HashSet<Digest>)>,
    scope: Filter,
    needs_all_signed: bool,
    has_begun: bool,
    has_ended: bool,
    report: VerifyReport,
}

impl Verifier {
    /// `checkpoints` are ones that the reviewer has kept, and has opened with `key`.
    pub fn new(key: Option<PublicKey>, mut checkpoints: Vec<Checkpoint>) -> Self {
        checkpoints.sort_by_key(|checkpoint| std::cmp::Reverse(checkpoint.size));
        let report = VerifyReport { key_given: key.is_some(), ..VerifyReport::default() };
        Self { key, expected: checkpoints, report, ..Self::default() }
    }

    /// A live log runs ahead of its checkpoints. A bundle has no such excuse.
    pub fn for_bundle(self) -> Self {
        Self { needs_all_signed: self.report.key_given, ..self }
    }

    pub fn is_clean(&self) -> bool {
        self.report.findings.count == 0
    }

    /// The reviewer's key. Once the log has begun, the one that it names stands in for it.
    pub fn key(&self) -> Option<&PublicKey> {
        self.key.as_ref()
    }

    /// For what only the store can check.
    pub fn note(&mut self, finding: Finding) {
        self.report.findings.push(finding);
    }

    /// Compares where a chain ended with where the store says that it ends.
    pub fn check_head(&mut self, chain: &str, stored: ChainHead) {
        let found = self.heads.get(chain).copied().unwrap_or_default();
        if found.seq < stored.seq {
            let problem = format!("the row is missing; the chain should run to seq {}", stored.seq);
            self.note(Finding::in_chain(chain, found.seq + 1, problem));
        } else if found != stored {
            self.note(Finding::in_chain(chain, found.seq, "it is not the chain's recorded head"));
        }
    }

    /// Like [`Self::check_head`], for all chains that the store has.
    pub fn check_heads(&mut self, stored: BTreeMap<&str, ChainHead>) {
        for (chain, head) in &stored {
            self.check_head(chain, *head);
            if head.seq == 0 {
                self.note(Finding::in_chain(chain, 0, "the table of chains has it, and no row began it"));
            }
        }
        let mut missing: Vec<_> = self.heads.iter().filter(|(chain, _)| !stored.contains_key(&***chain)).collect();
        missing.sort_by_key(|(chain, _)| *chain);
        let finding = |(chain, head): (&Arc<str>, &ChainHead)| {
            Finding::in_chain(chain, head.seq, "the chain is missing from the table of chains")
        };
        self.report.findings.extend(missing.into_iter().map(finding));
    }

    pub fn finish(mut self) -> VerifyReport {
        for Checkpoint { size, .. } in std::mem::take(&mut self.expected) {
            self.note_cut(size);
        }
        for (user, (erased, recorded)) in std::mem::take(&mut self.erasures) {
            if let count @ 1.. = erased.difference(&recorded).count() {
                self.fault(format!(
                    "{count} inputs are missing as erased for {user}, and no erasure in the log names them"
                ));
            }
        }
        if !self.has_ended {
            self.fault("the bundle has no end line; it was cut short");
        }
        if self.report.key_given && self.report.signed_to == 0 && self.is_clean() {
            self.fault("nothing in it is signed by the key");
        } else if self.needs_all_signed && self.report.unsigned > 0 && self.is_clean() {
            self.fault(format!("its last {} rows are not signed by the key", self.report.unsigned));
        }
        VerifyReport { chains: self.heads.len() as u64, key: self.key.map(|key| key.to_string()), ..self.report }
    }

    fn row(&mut self, StoredRow { row, hash }: &StoredRow) {
        self.count(row.id);
        // The chain goes on from the stored hash, so that one bad row is one finding.
        let head = ChainHead { seq: row.seq, hash: *hash };
        let prior = match self.heads.get_mut(&row.chain) {
            Some(known) => std::mem::replace(known, head),
            None => self.heads.insert(Arc::clone(&row.chain), head).unwrap_or_default(),
        };
        let expected = prior.seq.saturating_add(1);
        if !row.has_known_format() {
            self.report(row, format!("it is not a row of format {}; this release reads 1 to {FORMAT}", row.format));
        } else if row.seq != expected {
            self.report(row, format!("seq {expected} should come here; a row was deleted or moved"));
        } else if row.hash(&prior.hash) != *hash {
            self.report(row, "its hash does not match; the row was changed or moved");
        }
        let version = row.verdict.policy_version;
        let known = if version == 0 { Some(&[0; 32]) } else { self.policy_hashes.get(&version) };
        if known != Some(&row.verdict.policy_hash) {
            self.report(row, format!("policy version {version} is missing, or is not the text that decided"));
        }
        match self.inputs.get(&row.verdict.inputs_hash) {
            Some(is_erased) => self.report.redacted += u64::from(*is_erased),
            None => self.report(row, "its inputs are missing, or its inputs were changed"),
        }
        // A period is a run of IDs, and times may step back within it, so only the document must fit.
        let erasure = row.erasure();
        let is_about_it = self.scope.is_about_the_document(row);
        if !is_about_it && erasure.is_none() {
            self.report(row, "it is not about the document that the bundle names");
        } else if erasure.is_none() || self.scope.matches(row) {
            (self.report.from, self.report.to) = (self.report.from.or(Some(row.time)), Some(row.time));
        }
        if let Some((user, hashes)) = erasure {
            self.erasures.entry(user).or_default().1.extend(hashes);
        }
        let report = &mut self.report;
        *if row.verdict.decision == "allow" { &mut report.allowed } else { &mut report.denied } += 1;
        self.grow(Subtree::leaf(hash));
    }

    fn count(&mut self, id: u64) {
        let expected = self.last_id.saturating_add(1);
        if id > expected {
            self.note(Finding::by_id(expected, format!("it is missing; the log goes on at row {id}")));
        } else if id < expected && !self.is_tree_broken {
            self.note(Finding::by_id(id, format!("it comes where row {expected} should")));
        }
        self.is_tree_broken |= id != expected;
        self.last_id = id;
        self.report.records += 1;
        self.report.unsigned += 1;
    }

    fn skip(&mut self, subtree: Subtree) {
        if self.report.scope.is_whole() && (self.report.records > 0 || self.report.pruned > 0) {
            self.note(Finding::by_id(
                self.last_id.saturating_add(1),
                "it is left out of what claims to be the whole log",
            ));
        }
        self.last_id = self.last_id.saturating_add(subtree.rows);
        self.grow(subtree);
    }

    fn grow(&mut self, subtree: Subtree) {
        if !self.tree.add(subtree) && !std::mem::replace(&mut self.is_tree_broken, true) {
            self.fault(format!("{} rows cannot be skipped at this place", subtree.rows));
        }
        while let Some(checkpoint) = self.expected.pop_if(|checkpoint| checkpoint.size <= self.last_id) {
            if checkpoint.size < self.last_id && !self.is_tree_broken {
                self.fault(format!(
                    "the checkpoint of {} rows falls among rows that are pruned or left out; use a later one, or export with it",
                    checkpoint.size
                ));
            } else if self.agrees_with(checkpoint) {
                self.report.checkpoints_matched.push(checkpoint.size);
            }
        }
    }

    fn agrees_with(&mut self, checkpoint: Checkpoint) -> bool {
        let agrees = !self.is_tree_broken && checkpoint == Checkpoint::of(&self.tree);
        match agrees {
            true => (self.report.signed_to, self.report.unsigned) = (checkpoint.size, 0),
            false if checkpoint.size > self.last_id => self.note_cut(checkpoint.size),
            false => self.fault(format!(
                "rows 1 to {} are not those of the signed checkpoint; rows were deleted, or history was rewritten",
                checkpoint.size
            )),
        }
        agrees
    }

    fn note_cut(&mut self, size: u64) {
        self.fault(format!(
            "the log ends at row {}, and a signed checkpoint covers {size}; its tail was cut",
            self.last_id
        ));
    }

    fn signed(&mut self, note: &str, claim: SignatureKind) -> bool {
        match self.key.as_ref().ok_or_else(|| "there is no key".to_owned()).and_then(|key| key.open(note, claim)) {
            Ok(checkpoint) => self.agrees_with(checkpoint),
            Err(cause) => {
                self.fault(format!("a checkpoint in the log cannot be trusted: {cause}"));
                false
            }
        }
    }

    fn head(&mut self, chain: &Arc<str>, head: ChainHead) {
        let was_begun = self.heads.insert(Arc::clone(chain), head).is_some();
        // Of the system's chain, a bundle for one document has only the rows about it.
        if was_begun && (**chain != *SYSTEM_CHAIN || self.report.scope.is_whole()) {
            self.note(Finding::in_chain(chain, head.seq, "rows are left out of the middle of the chain"));
        }
    }

    fn fault(&mut self, problem: impl Into<String>) {
        self.note(Finding::general(problem));
    }

    fn report(&mut self, row: &Row, problem: impl Into<String>) {
        self.note(Finding::at(row, problem));
    }
}

impl Sink for Verifier {
    fn take(&mut self, item: &Item) {
        if std::mem::take(&mut self.has_ended) || (self.has_begun && matches!(item, Item::Bundle(_))) {
            self.fault("the bundle goes on past its end, or begins twice");
        }
        self.has_begun = true;
        let is_first = self.report.records == 0;
        if is_first
            && matches!(item, Item::Row(_) | Item::End {})
            && self.report.scope.is_whole()
            && self.last_id != self.report.pruned
        {
            self.fault(format!(
                "the first {} rows are missing, and no signed start says that they were pruned",
                self.last_id
            ));
        }
        match item {
            Item::Bundle(header) => {
                let Scope { document, from, to } = header.scope.clone();
                self.scope = Filter { document, from, to, ..Filter::default() };
                self.report.scope = header.scope.clone();
                self.key = self.key.take().or_else(|| header.key.as_ref()?.parse().ok());
            }
            Item::Skip(subtree) => self.skip(*subtree),
            Item::Start(note) => {
                if self.signed(note, SignatureKind::Start) {
                    self.report.pruned = self.last_id;
                }
            }
            Item::Head { chain, seq, hash } => self.head(chain, ChainHead { seq: *seq, hash: *hash }),
            Item::Policy { version, files } => {
                self.policy_hashes.insert(*version, Bundle::from_stored(files.clone()).hash());
            }
            Item::Inputs(sealed) => _ = self.inputs.insert(sealed.hash(), false),
            Item::Erased { hash, user } => {
                self.inputs.insert(*hash, true);
                self.erasures.entry(user.clone()).or_default().0.insert(*hash);
            }
            Item::Forget {} => self.inputs.clear(),
            Item::Row(stored) => self.row(stored),
            Item::Unreadable { id, cause } => {
                self.count(*id);
                self.is_tree_broken = true;
                self.note(Finding::by_id(*id, format!("it cannot be read: {cause}")));
            }
            Item::Checkpoint(note) => _ = self.signed(note, SignatureKind::Checkpoint),
            Item::End {} => self.has_ended = true,
        }
    }
}
