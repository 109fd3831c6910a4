//! Carries out one call of a tool.

use base64::{Engine as _, engine::general_purpose::STANDARD};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tiergate_policies::{AccessRequest, Action, Piece, Reason, Target, ToolName, capability::Requirement};
use tiergate_rooms::peer_author;
use tiergate_store::Record;
use tiergate_sync_core::{
    LoroDoc, OpKinds, Part, RoomError, Sender, TextLocator, blocks::Block, integrity::Schema, shapes::toggle_mark, text,
};
use tokio::task::block_in_place;

use crate::{
    collaboration::{comments, comments::CommentInput, suggestions},
    error::ApiError,
    handler::{Call, OpenTier, ServerEdit, text},
    json::Object,
    toolbox::arguments,
};

const MAX_TEXT_BYTES: usize = 128 << 10;

type Done = Result<(Value, Vec<Box<dyn OpenTier>>), ApiError>;

/// One call of a tool, being carried out or rehearsed.
pub(super) struct ToolRun<'a, 'call> {
    call: &'a mut Call<'call>,
    name: ToolName,
    tier: Target,
    /// The decision that allows the tool, unless that is the call's own.
    under: Option<Record>,
    /// Checks all that can be checked, and changes nothing: no user is asked about a call that would fail.
    is_rehearsal: bool,
}

fn parse<T: DeserializeOwned>(arguments: &Object) -> Result<T, ApiError> {
    if arguments.get("text").and_then(Value::as_str).is_some_and(|text| text.len() > MAX_TEXT_BYTES) {
        return Err(ApiError::invalid(format!("`text` is over {} KiB", MAX_TEXT_BYTES >> 10)));
    }
    serde_path_to_error::deserialize(json!(arguments))
        .map_err(|error| ApiError::invalid(format!("in the arguments: {error}").chars().take(500).collect::<String>()))
}

fn required(place: Option<TextLocator>) -> Result<TextLocator, ApiError> {
    place.ok_or_else(|| ApiError::invalid("give `quote` or `anchor`"))
}

fn append(doc: &LoroDoc, schema: Option<&Schema>, container: Option<&str>, text: &str) -> Result<(), RoomError> {
    match container {
        Some(container) => text::append(doc, container, text),
        None => text::append_to_tier(doc, schema, text),
    }
}

impl<'a, 'call> ToolRun<'a, 'call> {
    pub fn new(call: &'a mut Call<'call>, name: ToolName, under: Option<Record>) -> Self {
        Self { tier: call.target.whole(), call, name, under, is_rehearsal: false }
    }

    pub fn rehearsing(self) -> Self {
        Self { is_rehearsal: true, ..self }
    }

    pub async fn execute(mut self, given: &Object) -> Done {
        let done = self.dispatch(given).await?;
        self.call.also.extend(self.under);
        Ok(done)
    }

    async fn dispatch(&mut self, given: &Object) -> Done {
        let schema = self.call.schema_of(&self.tier);
        match self.name.as_str() {
            "tier.read" => {
                let arguments::Read {} = parse(given)?;
                let mut open = self.call.open(&self.tier, &Part::Content).await?;
                Ok((json!({ "content": block_in_place(|| open.tier().value())? }), vec![open]))
            }
            "tier.search" => {
                let arguments::Search { query, limit } = parse(given)?;
                let mut open = self.call.open(&self.tier, &Part::Content).await?;
                let search = |doc: &LoroDoc| text::search(doc, &query, limit.unwrap_or(20).min(100));
                Ok((json!({ "matches": block_in_place(|| open.tier().read(search))? }), vec![open]))
            }
            "text.insert" => {
                let given: arguments::Insert = parse(given)?;
                let place = self.seen(given.place()?)?;
                if given.before == Some(true) && place.is_none() {
                    return Err(ApiError::invalid("`before` needs a place; give `quote` or `anchor`"));
                }
                self.edit(Part::Content, |doc| {
                    match &place {
                        Some(place) => text::insert(doc, place, given.before.unwrap_or(false), &given.text),
                        None => append(doc, schema, given.container.as_deref(), &given.text),
                    }
                    .map(|()| json!({}))
                })
                .await
            }
            "text.rewrite" => {
                let given: arguments::Rewrite = parse(given)?;
                let place = required(self.seen(given.place()?)?)?;
                self.edit(Part::Content, |doc| text::rewrite(doc, &place, &given.text).map(|()| json!({}))).await
            }
            "format.toggle" => {
                let given: arguments::Toggle = parse(given)?;
                let place = required(self.seen(given.place()?)?)?;
                let mark = text("mark", given.mark, 64)?;
                self.edit(Part::Content, |doc| {
                    toggle_mark(doc, schema, &place, &mark).map(|is_on| json!({ "on": is_on }))
                })
                .await
            }
            "block.delete" => {
                let arguments::Delete { block } = parse(given)?;
                self.edit(Part::Content, |doc| Block::find(doc, &block)?.delete().map(|()| json!({}))).await
            }
            "comment.add" => self.comment(parse(given)?).await,
            "suggestion.propose" => self.propose(parse(given)?).await,
            "suggestion.accept" => self.accept(parse(given)?).await,
            "block.move" => self.move_block(parse(given)?).await,
            _ => self.custom(given.clone()).await,
        }
    }

    /// Whether a quote is found tells what the tier says, so a place takes the right to read or search.
    fn seen(&mut self, place: Option<TextLocator>) -> Result<Option<TextLocator>, ApiError> {
        place.iter().try_for_each(|_| self.require_sight()).map(|()| place)
    }

    fn require_sight(&mut self) -> Result<(), ApiError> {
        let tools = ["tier.read", "tier.search"].into_iter().filter_map(|name| name.parse().ok()).map(Action::Tool);
        let allowed =
            std::iter::once(Action::Read).chain(tools).find_map(|action| self.call.may(action, self.tier.clone()));
        let record = allowed.map_or_else(|| self.call.demand(&AccessRequest::new(Action::Read, self.tier.clone())), Ok);
        let record = record.map_err(|_| {
            ApiError::forbidden(Reason::BeyondTools, "this also needs read, tool:tier.read or tool:tier.search")
        })?;
        self.call.also.push(record);
        Ok(())
    }

    /// A further decision that the tool stands behind.
    fn step(&mut self, action: Action, piece: Piece) -> Result<Record, ApiError> {
        self.call.demand(&AccessRequest::new(action, self.tier.piece(piece)).by_tool(Some(self.name)))
    }

    fn writing(&mut self, part: Part) -> ServerEdit {
        ServerEdit { tier: self.tier.clone(), part, tool: Some(self.name), under: self.under.take() }
    }

    fn write<T>(
        &mut self,
        open: &mut dyn OpenTier,
        writing: ServerEdit,
        edit: impl FnOnce(&LoroDoc) -> Result<T, RoomError>,
    ) -> Result<T, ApiError> {
        if !self.is_rehearsal {
            return self.call.write(open, writing, edit);
        }
        let edit = self.call.keeping_fit(&writing, edit);
        self.call.also.extend(writing.under);
        Ok(block_in_place(|| open.tier().draft(&writing.part, &peer_author(self.call.credential()), "", edit))?.1)
    }

    async fn edit(&mut self, part: Part, edit: impl FnOnce(&LoroDoc) -> Result<Value, RoomError>) -> Done {
        let mut open = self.call.open(&self.tier, &part).await?;
        let writing = self.writing(part);
        Ok((self.write(&mut *open, writing, edit)?, vec![open]))
    }

    async fn comment(&mut self, given: arguments::Comment) -> Done {
        let remark =
            CommentInput { body: &given.body, range: self.seen(given.place()?)?, reply_to: given.reply_to.as_deref() };
        if remark.range.is_some() && remark.reply_to.is_some() {
            return Err(ApiError::invalid("a reply has no place of its own"));
        } else if self.is_rehearsal {
            return Ok((Value::Null, Vec::new()));
        }
        let mut open = self.call.open(&self.tier, &Part::Comments).await?;
        Ok((json!(comments::add(self.call, &mut *open, Some(self.name), self.under.take(), remark)?), vec![open]))
    }

    async fn propose(&mut self, given: arguments::Propose) -> Done {
        let place = self.seen(given.place()?)?;
        let author = self.call.author();
        let record = self.step(Action::SuggestionEdit, Piece::Suggestion(author.clone()))?;
        self.call.also.push(record);
        let schema = self.call.schema_of(&self.tier);
        let edit = |doc: &LoroDoc| match &place {
            Some(place) => text::rewrite(doc, place, &given.text),
            None => append(doc, schema, given.container.as_deref(), &given.text),
        };
        self.edit(Part::Fork(author.to_string()), |doc| edit(doc).map(|()| json!({ "author": author }))).await
    }

    async fn accept(&mut self, arguments::Accept { author, version }: arguments::Accept) -> Done {
        self.require_sight()?;
        let author = author.as_meant_by(&self.call.principal());
        let record = self.step(Action::SuggestionAccept, Piece::Suggestion(author.clone()))?;
        let mut open = self.call.open(&self.tier, &Part::Content).await?;
        let suggestion = suggestions::review(&mut *open, &author, Some(&version)).await?;
        if self.is_rehearsal {
            self.call.also.push(record);
        } else {
            suggestions::merge(self.call, &mut *open, &suggestion, Some(self.name), Some(record))?;
        }
        Ok((json!(suggestion), vec![open]))
    }

    /// The tool is decided on both tiers, and both edits commit together.
    async fn move_block(&mut self, arguments::Move { block, to_tier }: arguments::Move) -> Done {
        let (doc, from_tier) =
            self.tier.tier().map(|(doc, tag)| (doc.clone(), tag.clone())).ok_or_else(ApiError::not_found)?;
        if to_tier == from_tier {
            return Err(ApiError::invalid("`toTier` is the tier that the block is in"));
        }
        self.require_sight()?;
        let is_upward = from_tier < to_tier;
        let destination = Target::Tier(doc, to_tier);
        let record = self.call.demand(&AccessRequest::new(Action::Tool(self.name), destination.clone()))?;
        // In the order of their names, so that two moves cannot each hold one and wait for the other.
        let (first, second) = if is_upward { (&self.tier, &destination) } else { (&destination, &self.tier) };
        let first = self.call.open(first, &Part::Content).await?;
        let second = self.call.open(second, &Part::Content).await?;
        let (mut from, mut to) = if is_upward { (first, second) } else { (second, first) };

        let arriving =
            ServerEdit { tier: destination, part: Part::Content, tool: Some(self.name), under: Some(record) };
        let copy =
            self.write(&mut *to, arriving, |to| from.tier().read(|from| Block::find(from, &block)?.copy_to(to)))?;
        let leaving = self.writing(Part::Content);
        self.write(&mut *from, leaving, |doc| Block::find(doc, &block)?.delete())?;
        Ok((json!({ "block": copy }), vec![from, to]))
    }

    /// The caller's own program does the work. What it sends as `update` is held to the tool's op kinds.
    async fn custom(&mut self, mut given: Object) -> Done {
        let update = given.remove("update").map(|update| {
            update
                .as_str()
                .and_then(|text| STANDARD.decode(text).ok())
                .ok_or_else(|| ApiError::invalid("`update` must be base64"))
        });
        self.call.rules.tools.check(self.name, &given)?;
        let Some(update) = update.transpose()?.filter(|_| !self.is_rehearsal) else {
            return Ok((json!({}), Vec::new()));
        };
        let mut open = self.call.open(&self.tier, &Part::Content).await?;
        let author = peer_author(self.call.credential());
        let edit = block_in_place(|| open.tier().apply(&Part::Content, &author, &[update], Sender::Unknown))?;
        let writing = self.writing(Part::Content);
        let kinds = edit.as_ref().map(|edit| edit.kinds).unwrap_or_default();
        self.call.stage(&mut *open, writing, edit)?;
        self.require_own_op_kinds(kinds)?;
        Ok((json!({}), vec![open]))
    }

    fn require_own_op_kinds(&mut self, kinds: OpKinds) -> Result<(), ApiError> {
        let name = self.name;
        let Some(tool) = self.call.rules.tools.facts.0.get(&name) else { return Ok(()) };
        let Some(kind) = kinds.names().find(|kind| !tool.may_produce(kind)) else { return Ok(()) };
        let produced = kinds.names().map(str::to_owned).collect();
        let error = ApiError::forbidden(Reason::BeyondTools, format!("{name} may not produce {kind}"));
        self.call.require_that(Requirement::WithinTool { allowed: tool.op_kinds.clone(), produced }, error)
    }
}
