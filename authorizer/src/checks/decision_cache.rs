//! Earlier decisions, by what was asked.
//!
//! Most decisions are never needed again: a join takes seven, and an idle socket reuses none. So a new decision is kept
//! only among the latest few. It gets a lasting place once the same question has had to be decided twice.

use std::{
    collections::HashSet,
    hash::{BuildHasher, RandomState},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use quick_cache::sync::Cache;
use tiergate_policies::{AccessRequest, Digest, Origin, Purpose, Timestamp};

use super::{Authorization, Caller};

const LATEST_DECISIONS: usize = 1024;
const REPEATED_DECISIONS: usize = 20_000;
/// A question counts as repeated if it comes again before this many others have, or this much time has passed.
const REMEMBERED_QUESTIONS: usize = 50_000;
const REMEMBERED_FOR: Duration = Duration::from_secs(300);

/// With the facts that its read set covers, these are all the inputs of a decision.
#[derive(Clone, Copy, PartialEq, Hash)]
pub(super) struct Question<'a> {
    token: &'a Digest,
    request: &'a AccessRequest,
    origin: Origin,
    purpose: Option<&'a Purpose>,
}

impl<'a> Question<'a> {
    pub fn new(caller: &'a Caller, request: &'a AccessRequest) -> Self {
        Self { token: &caller.presented.key, request, origin: caller.origin, purpose: caller.purpose() }
    }
}

/// A question with its decision.
struct Answered {
    token: Digest,
    request: AccessRequest,
    origin: Origin,
    purpose: Option<Purpose>,
    authorization: Arc<Authorization>,
}

impl Answered {
    /// Two questions can have the same hash, so this compares all of their parts.
    fn answer_to(&self, question: Question<'_>) -> Option<Arc<Authorization>> {
        let own = Question {
            token: &self.token,
            request: &self.request,
            origin: self.origin,
            purpose: self.purpose.as_ref(),
        };
        (own == question).then(|| Arc::clone(&self.authorization))
    }
}

/// The hashes of the questions that were decided lately.
struct Asked {
    hashes: HashSet<u32>,
    until: Timestamp,
}

impl Asked {
    /// Notes the question, and says whether it was noted before.
    fn is_repeated(&mut self, hash: u64, now: Timestamp) -> bool {
        if self.hashes.len() >= REMEMBERED_QUESTIONS || self.until <= now {
            self.hashes.clear();
            self.until = now.plus(REMEMBERED_FOR);
        }
        !self.hashes.insert(hash as u32)
    }
}

/// Keeps decisions. Whoever takes one out must check that its read set still holds.
pub(super) struct DecisionCache {
    hasher: RandomState,
    /// A question's hash picks its slot, and its decision takes the place of what was there.
    latest: Box<[Mutex<Option<Arc<Answered>>>]>,
    /// By the hash of the question.
    repeated: Cache<u64, Arc<Answered>>,
    asked: Mutex<Asked>,
}

impl DecisionCache {
    pub fn new() -> Self {
        Self {
            hasher: RandomState::new(),
            latest: (0..LATEST_DECISIONS).map(|_| Mutex::new(None)).collect(),
            repeated: Cache::new(REPEATED_DECISIONS),
            asked: Mutex::new(Asked { hashes: HashSet::new(), until: Timestamp::from_millis(0) }),
        }
    }

    pub fn get(&self, question: Question<'_>) -> Option<Arc<Authorization>> {
        let hash = self.hasher.hash_one(question);
        let latest = self.slot(hash)?.lock().as_ref().and_then(|answered| answered.answer_to(question));
        latest.or_else(|| self.repeated.get(&hash)?.answer_to(question))
    }

    pub fn insert(&self, question: Question<'_>, authorization: Arc<Authorization>, now: Timestamp) {
        let hash = self.hasher.hash_one(question);
        let answered = Arc::new(Answered {
            token: *question.token,
            request: question.request.clone(),
            origin: question.origin,
            purpose: question.purpose.cloned(),
            authorization,
        });
        let is_repeated = self.asked.lock().is_repeated(hash, now);
        if is_repeated {
            self.repeated.insert(hash, Arc::clone(&answered));
        }
        // What it replaces is freed after the slot is unlocked.
        let replaced = self.slot(hash).and_then(|slot| slot.lock().replace(answered));
        drop(replaced);
    }

    fn slot(&self, hash: u64) -> Option<&Mutex<Option<Arc<Answered>>>> {
        self.latest.get(hash as usize % LATEST_DECISIONS)
    }
}
