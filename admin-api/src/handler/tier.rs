//! How a handler reads and edits a tier's rooms.

use serde_json::Value;
use tiergate_policies::{AccessRequest, Action, Arguments, Author, Changed, Piece, Target, ToolName};
use tiergate_rooms::{Draft, Quota, Sealed, Staged, attribution, comment_request, edit_arguments, peer_author};
use tiergate_store::Record;
use tiergate_sync_core::{Edit, LoroDoc, Part, RoomError, Tier, integrity::Schema, shapes};
use tokio::task::block_in_place;

use super::{BoxFuture, Call};
use crate::error::ApiError;

/// A locked tier, as a handler sees it. What it has taken but not sealed when it is dropped is undone.
pub trait OpenTier: Send {
    fn load<'a>(&'a mut self, part: &'a Part) -> BoxFuture<'a, Result<(), ApiError>>;

    /// The authors of the forks that hold anything, in order.
    fn forks(&mut self) -> BoxFuture<'_, Result<Vec<String>, ApiError>>;

    fn tier(&mut self) -> &mut Tier;

    /// Notes what the tier has taken, to be recorded `under` a further decision or else the call's own.
    fn stage(&mut self, staged: Staged, under: Option<Record>) -> Result<(), Quota>;

    fn staged(&self) -> &[(Staged, Option<Record>)];

    /// Puts `record` in the place of the call's own decision, for all that it has taken. `note` goes into that row.
    ///
    /// Only a tier of a document that exists is edited under a confirmation.
    fn record_under(&mut self, _record: &Record, _note: Option<Value>) {}

    /// Which tier it is.
    fn target(&self) -> Target;

    /// Makes the commit fail if another node edits any room of the tier first.
    fn claim_whole(&mut self);

    /// The result must be queued before the tier is dropped.
    fn seal(&mut self) -> Sealed;
}

/// One edit that a handler makes.
pub(crate) struct ServerEdit {
    pub tier: Target,
    pub part: Part,
    pub tool: Option<ToolName>,
    /// The decision that allows it, unless that is the call's own.
    pub under: Option<Record>,
}

impl<'a> Call<'a> {
    pub(crate) fn author(&self) -> Author {
        Author::of(self.credential())
    }

    pub(crate) async fn open(&self, target: &Target, part: &Part) -> Result<Box<dyn OpenTier>, ApiError> {
        let (doc, tier) = target.tier().ok_or_else(ApiError::not_found)?;
        let mut open = self.host.open(self.permit, doc, tier).await?;
        open.load(part).await?;
        Ok(open)
    }

    /// The schema of the type of the tier's document.
    pub(crate) fn schema_of(&self, tier: &Target) -> Option<&'a Schema> {
        let (doc, _) = tier.tier()?;
        self.rules.schemas.get(&self.store.index().read().documents().get(doc)?.doc_type)
    }

    /// `edit`, refused if it would leave content that does not fit the schema.
    pub(crate) fn keeping_fit<T, E: FnOnce(&LoroDoc) -> Result<T, RoomError>>(
        &self,
        writing: &ServerEdit,
        edit: E,
    ) -> impl FnOnce(&LoroDoc) -> Result<T, RoomError> + use<'a, T, E> {
        let schema = self.schema_of(&writing.tier);
        let is_content = writing.part != Part::Comments;
        let may_read = is_content && self.host.can_see(&writing.tier);
        move |doc| if is_content { shapes::keeping_fit(doc, schema, may_read, edit) } else { edit(doc) }
    }

    /// Makes an edit in the caller's name.
    pub(crate) fn write<T>(
        &mut self,
        open: &mut dyn OpenTier,
        writing: ServerEdit,
        edit: impl FnOnce(&LoroDoc) -> Result<T, RoomError>,
    ) -> Result<T, ApiError> {
        let edit = self.keeping_fit(&writing, edit);
        let author = peer_author(self.credential());
        let note = attribution(self.credential(), writing.tool).to_string();
        let (edit, made) = block_in_place(|| {
            let (draft, made) = open.tier().draft(&writing.part, &author, &note, edit)?;
            Ok::<_, RoomError>((open.tier().adopt(&writing.part, &author, draft)?, made))
        })?;
        self.stage(open, writing, edit).map(|()| made)
    }

    /// Holds an edit that the tier has taken against the quota, the policies and the comments that it touches.
    pub(crate) fn stage(
        &mut self,
        open: &mut dyn OpenTier,
        writing: ServerEdit,
        edit: Option<Edit>,
    ) -> Result<(), ApiError> {
        let ServerEdit { tier, part, tool, under } = writing;
        let Some(edit) = edit else {
            self.also.extend(under);
            return Ok(());
        };
        let touches = edit.touches.clone();
        let author = peer_author(self.credential());
        let by = Some(attribution(self.credential(), tool));
        let arguments = self.edit_arguments(&edit);
        let decided = self.decide_edit(edit_requests(&tier, &part, tool), &arguments, under);
        // It is staged even if it was denied, so that dropping the tier undoes it.
        open.stage(Staged::Edit { part, author, edit, by }, decided.clone().ok().flatten())?;
        decided?;
        for touch in touches {
            let hint = touch.hint();
            let record = self.demand(&comment_request(&tier, touch, tool).with(arguments.clone()));
            let record = record.map_err(|error| ApiError { message: format!("{}{hint}", error.message), ..error })?;
            self.also.push(record);
        }
        Ok(())
    }

    /// None, unless a policy reads them. Call it once for each edit: the call's later edits are decided on top of this one.
    pub(crate) fn edit_arguments(&mut self, edit: &Edit) -> Arguments {
        if !self.host.reads_edits() {
            return Arguments::default();
        }
        let earlier_edits = Some(self.edited.clone()).filter(|earlier| *earlier != Changed::default());
        self.edited.inserted += u64::from(edit.text.inserted);
        self.edited.deleted += u64::from(edit.text.deleted);
        Arguments { earlier_edits, ..edit_arguments(edit.kinds, edit.text) }
    }

    /// Decides `requests` now that the edit is known. Returns the decision that the edit is stored under: the last of
    /// those, or else `under`.
    pub(crate) fn decide_edit(
        &mut self,
        requests: Vec<AccessRequest>,
        arguments: &Arguments,
        mut under: Option<Record>,
    ) -> Result<Option<Record>, ApiError> {
        for request in requests.into_iter().filter(|_| arguments.edit.is_some()) {
            self.also.extend(under);
            under = Some(self.demand(&request.with(arguments.clone()))?);
        }
        Ok(under)
    }
}

/// What it takes to edit one room of a tier, by a tool or without.
fn edit_requests(tier: &Target, part: &Part, tool: Option<ToolName>) -> Vec<AccessRequest> {
    let on_tier = |action| AccessRequest::new(action, tier.clone());
    let own = match part {
        Part::Fork(author) => author.parse().ok().map(|author| {
            AccessRequest::new(Action::SuggestionEdit, tier.piece(Piece::Suggestion(author))).by_tool(tool)
        }),
        _ if tool.is_some() => None,
        Part::Content => Some(on_tier(Action::Write)),
        Part::Comments => Some(on_tier(Action::Comment)),
    };
    own.into_iter().chain(tool.map(|name| on_tier(Action::Tool(name)))).collect()
}

impl OpenTier for Draft {
    fn load<'a>(&'a mut self, part: &'a Part) -> BoxFuture<'a, Result<(), ApiError>> {
        Box::pin(async move { Ok(Draft::load(self, part).await?) })
    }

    fn forks(&mut self) -> BoxFuture<'_, Result<Vec<String>, ApiError>> {
        Box::pin(async move { Ok(Draft::forks(self).await?) })
    }

    fn tier(&mut self) -> &mut Tier {
        Draft::tier(self)
    }

    fn stage(&mut self, staged: Staged, under: Option<Record>) -> Result<(), Quota> {
        Draft::stage(self, staged, under)
    }

    fn staged(&self) -> &[(Staged, Option<Record>)] {
        Draft::staged(self)
    }

    fn record_under(&mut self, record: &Record, note: Option<Value>) {
        Draft::record_under(self, record, note);
    }

    fn target(&self) -> Target {
        Draft::target(self)
    }

    fn claim_whole(&mut self) {
        Draft::claim_whole(self);
    }

    fn seal(&mut self) -> Sealed {
        Draft::seal(self)
    }
}
