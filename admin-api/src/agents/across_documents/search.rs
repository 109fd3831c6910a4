//! `documents.search`

use std::{fmt, str::FromStr};

use http::StatusCode;
use serde::Serialize;
use serde_json::{Value, json};
use tiergate_policies::{Action, DocId, Target, TierTag, ToolName};
use tiergate_store::Document;
use tiergate_sync_core::{
    Part,
    text::{self, Match, MatchPage},
};
use tokio::task::block_in_place;

use super::{ListedDocument, allowed, bad_cursor, candidates, refuse_if_tool_is_lacking, tier_of};
use crate::{
    agents::catalogue,
    error::ApiError,
    handler::Call,
    toolbox::arguments::{self, bounded},
};

const DEFAULT_LIMIT: usize = 20;
const MAX_LIMIT: usize = 100;
const MAX_QUERY_CHARS: usize = 500;
/// How many tiers one call loads and searches.
const MAX_TIERS: usize = 25;

/// Which tiers of each document are searched.
enum Scope {
    First,
    Named(TierTag),
    All,
}

impl Scope {
    fn of(tier: Option<&str>) -> Result<Self, ApiError> {
        Ok(match tier {
            None => Self::First,
            Some("*") => Self::All,
            Some(name) => Self::Named(name.parse()?),
        })
    }

    fn tiers<'d>(&self, doc: &'d Document) -> Vec<&'d TierTag> {
        match self {
            Self::First => doc.tiers.iter().take(1).collect(),
            Self::Named(name) => doc.tiers.iter().filter(|tag| *tag == name).collect(),
            Self::All => doc.tiers.iter().collect(),
        }
    }
}

/// Where the next page begins.
struct SearchCursor {
    document: DocId,
    tier: TierTag,
    /// The tier's own cursor, if a part of it has been searched.
    within: Option<String>,
}

impl fmt::Display for SearchCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.document, self.tier)?;
        self.within.iter().try_for_each(|within| write!(f, "/{within}"))
    }
}

impl FromStr for SearchCursor {
    type Err = ApiError;

    fn from_str(text: &str) -> Result<Self, ApiError> {
        let mut parts = text.splitn(3, '/');
        let document = parts.next().and_then(|part| part.parse().ok()).ok_or_else(bad_cursor)?;
        let tier = parts.next().and_then(|part| part.parse().ok()).ok_or_else(bad_cursor)?;
        Ok(Self { document, tier, within: parts.next().map(str::to_owned) })
    }
}

#[derive(Serialize)]
struct TierMatch {
    tier: TierTag,
    #[serde(flatten)]
    found: Match,
}

#[derive(Serialize)]
struct FoundDocument {
    #[serde(flatten)]
    document: ListedDocument,
    matches: Vec<TierMatch>,
}

/// A tier that the caller may read, but that cannot be searched here and now.
#[derive(Serialize)]
struct Skipped {
    document: DocId,
    tier: TierTag,
    message: String,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Findings {
    documents: Vec<FoundDocument>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    skipped: Vec<Skipped>,
    /// Keeps a caller who has misspelt a tier from concluding that the text is nowhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_cursor: Option<String>,
}

/// One call's search, as it goes from document to document.
struct Search {
    tool: ToolName,
    query: String,
    scope: Scope,
    start: Option<SearchCursor>,
    matches_left: usize,
    tiers_left: usize,
    findings: Findings,
}

pub(super) async fn search(
    call: &mut Call<'_>,
    tool: ToolName,
    given: arguments::SearchDocuments,
) -> Result<Value, ApiError> {
    if !(1..=MAX_QUERY_CHARS).contains(&given.query.chars().count()) {
        return Err(ApiError::invalid(format!("`query` must be 1 to {MAX_QUERY_CHARS} characters")));
    }
    let mut search = Search {
        tool,
        scope: Scope::of(given.tier.as_deref())?,
        start: given.cursor.as_deref().map(str::parse).transpose()?,
        matches_left: bounded("limit", given.limit, DEFAULT_LIMIT, 1..=MAX_LIMIT)?,
        tiers_left: MAX_TIERS,
        query: given.query,
        findings: Findings::default(),
    };
    let names = candidates(call, search.start.as_ref().map(|start| &start.document))?;
    for name in &names {
        let Some(doc) = catalogue::document(call, name.clone()) else { continue };
        search.in_document(call, &doc).await?;
        if search.findings.next_cursor.is_some() {
            break;
        }
    }
    if search.tiers_left == MAX_TIERS && given.cursor.is_none() {
        block_in_place(|| refuse_if_tool_is_lacking(call, tool, names))?;
        if let Scope::Named(tier) = &search.scope {
            search.findings.note = Some(format!("nothing was searched, because you may search no tier named {tier}"));
        }
    }
    // No tier is locked any more, so the answer waits until all that it has seen is stored.
    call.store.log().try_flush().await?;
    Ok(json!(search.findings))
}

impl Search {
    async fn in_document(&mut self, call: &mut Call<'_>, doc: &Document) -> Result<(), ApiError> {
        let tiers = block_in_place(|| allowed(call, self.tool, doc, self.scope.tiers(doc)));
        let start = self.start.take().filter(|start| start.document == *doc.name());
        let resumed =
            start.and_then(|start| Some((tiers.iter().position(|(tag, _)| *tag == start.tier)?, start.within)));
        let (done, mut within) = resumed.unwrap_or_default();

        let mut searched = Vec::new();
        let mut matches = Vec::new();
        for (tier, record) in tiers.into_iter().skip(done) {
            let cursor = |within| SearchCursor { document: doc.name().clone(), tier: tier.clone(), within }.to_string();
            if self.matches_left == 0 || self.tiers_left == 0 {
                self.findings.next_cursor = Some(cursor(None));
                break;
            }
            self.tiers_left -= 1;
            call.also.push(record);
            searched.push(tier.clone());
            let page = match self.in_tier(call, &tier_of(doc, &tier), within.take()).await {
                Ok(page) => page,
                Err(error) if error.status == StatusCode::BAD_REQUEST => return Err(error),
                Err(ApiError { message, .. }) => {
                    self.findings.skipped.push(Skipped { document: doc.name().clone(), tier, message });
                    continue;
                }
            };
            self.matches_left -= page.matches.len();
            matches.extend(page.matches.into_iter().map(|found| TierMatch { tier: tier.clone(), found }));
            if page.next_cursor.is_some() {
                self.findings.next_cursor = Some(cursor(page.next_cursor));
                break;
            }
        }
        if !matches.is_empty() {
            let tiers = block_in_place(|| self.readable_tiers(call, doc, &searched));
            self.findings.documents.push(FoundDocument { document: ListedDocument::of(call, doc, tiers), matches });
        }
        Ok(())
    }

    /// The tier is locked only while it is copied, so that a call never holds two locks.
    async fn in_tier(&self, call: &mut Call<'_>, tier: &Target, cursor: Option<String>) -> Result<MatchPage, ApiError> {
        let mut open = call.open(tier, &Part::Content).await?;
        let copy = block_in_place(|| open.tier().copy())?;
        drop(open);
        Ok(block_in_place(|| {
            copy.read(|doc| text::search_page(doc, &self.query, cursor.as_deref(), self.matches_left))
        })?)
    }

    /// A tier that is only named is put on record as listed, if the caller may list it, and so not as read.
    fn readable_tiers(&self, call: &mut Call<'_>, doc: &Document, searched: &[TierTag]) -> Vec<TierTag> {
        let listing = "documents.list".parse().ok().filter(|tool| call.rules.tools.works_across_documents(*tool));
        let mut is_readable = |tag: &TierTag| {
            let mut tools = listing.into_iter().chain([self.tool]);
            let record = tools.find_map(|tool| call.may(Action::Tool(tool), tier_of(doc, tag)));
            record.map(|record| call.also.push(record)).is_some()
        };
        doc.tiers.iter().filter(|tag| searched.contains(tag) || is_readable(tag)).cloned().collect()
    }
}
