//! Searches a tier's texts, a page at a time.

use std::collections::HashMap;

use loro::{ContainerTrait, LoroDoc, LoroText, cursor::Cursor};
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    Range, TextLocator, encode,
    text::{occurrences_in, texts},
    whole,
};
use crate::{
    content::{Child, Node},
    error::RoomError,
};

const CONTEXT_CHARS: usize = 60;

/// One place where a query occurs.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Match {
    anchor: String,
    container: String,
    /// The ID of the block that it is in, unless its text is outside the document.
    #[serde(skip_serializing_if = "Option::is_none")]
    block: Option<String>,
    before: String,
    text: String,
    after: String,
}

/// Some matches in reading order, and the cursor of the rest if there are more.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct MatchPage {
    pub matches: Vec<Match>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_cursor: Option<String>,
}

/// Ignores case.
pub fn search(doc: &LoroDoc, query: &str, limit: usize) -> Result<Vec<Match>, RoomError> {
    search_page(doc, query, None, limit).map(|page| page.matches)
}

/// Like [`search`], from where an earlier page ended.
pub fn search_page(doc: &LoroDoc, query: &str, cursor: Option<&str>, limit: usize) -> Result<MatchPage, RoomError> {
    let texts = texts(doc);
    let (first_text, offset) = cursor.map_or(Ok((0, 0)), |cursor| resume(doc, &texts, cursor))?;
    let mut found = occurrences_in(texts.get(first_text..).unwrap_or_default(), offset, query, true, limit + 1);
    let next = found.split_off(limit.min(found.len())).pop();
    let next_cursor = found.last().zip(next.as_ref()).map(|(last, next)| cursor_between(last, next)).transpose()?;

    let blocks = if found.is_empty() { Blocks::default() } else { Blocks::of(doc) };
    let describe = |range: Range| {
        let slice = |start, end: usize| range.text.slice(start, end.min(range.text.len_unicode())).unwrap_or_default();
        Ok(Match {
            anchor: range.anchor()?,
            container: range.text.id().to_string(),
            block: blocks.around(&range),
            before: slice(range.start.saturating_sub(CONTEXT_CHARS), range.start),
            text: range.quote(),
            after: slice(range.end, range.end + CONTEXT_CHARS),
        })
    };
    Ok(MatchPage { matches: found.into_iter().map(describe).collect::<Result<_, RoomError>>()?, next_cursor })
}

/// It names the matches on both sides of the page's end, so that one of them may be deleted.
fn cursor_between(last: &Range, next: &Range) -> Result<String, RoomError> {
    Ok(format!("{}.{}", encode(&last.cursors()?.0.encode()), encode(&next.cursors()?.0.encode())))
}

/// Which of `texts` the search goes on in, and at which character. If both texts are gone, it begins again.
fn resume(doc: &LoroDoc, texts: &[LoroText], cursor: &str) -> Result<(usize, usize), RoomError> {
    let sides = cursor
        .split_once('.')
        .and_then(|(last, next)| TextLocator::cursor(last).ok().zip(TextLocator::cursor(next).ok()));
    let (last, next) =
        sides.ok_or_else(|| RoomError::InvalidContent("`cursor` is not a `nextCursor` of this tool".to_owned()))?;
    let place = |cursor: &Cursor, is_shown: bool| {
        let text = texts.iter().position(|text| text.id() == cursor.container)?;
        let found = doc.get_cursor_pos(cursor).ok()?;
        let is_deleted = found.update.is_some();
        Some((text, found.current.pos + usize::from(is_shown && !is_deleted)))
    };
    Ok(place(&last, true).into_iter().chain(place(&next, false)).min().unwrap_or_default())
}

/// By the ID of each text: where its blocks begin in it, and their IDs. Only a plain text has several.
#[derive(Default)]
struct Blocks(HashMap<String, Vec<(usize, String)>>);

impl Blocks {
    fn of(doc: &LoroDoc) -> Self {
        let mut blocks = Self::default();
        for content in whole::chosen(doc, None, None).iter().filter_map(|shape| shape.read_blocks().ok()) {
            blocks.add(&content, None);
        }
        blocks
    }

    fn add(&mut self, node: &Node, outer: Option<&str>) {
        let block = node.id.as_deref().and_then(|id| id.split('/').next()).or(outer);
        for child in &node.children {
            match child {
                Child::Node(below) => self.add(below, block),
                Child::Text(text) => {
                    if let Some((container, block)) = text.id.clone().zip(block) {
                        self.0.entry(container).or_default().push((text.start, block.to_owned()));
                    }
                }
            }
        }
    }

    fn around(&self, range: &Range) -> Option<String> {
        let blocks = self.0.get(&range.text.id().to_string())?;
        blocks.iter().rfind(|(start, _)| *start <= range.start).map(|(_, id)| id.clone())
    }
}
