//! All the text that an agent's edit brings or takes away, wherever it is kept.
//!
//! Text ops alone miss a block that goes with its text, a string in a map or a list, the value of a mark, and a commit
//! message. Finding what has gone takes a look at the document as it was, so people's edits are spared this.

use std::collections::{HashMap, HashSet};

use loro::{
    Container, ContainerID, ID, IdSpan, JsonListOp, JsonMapOp, JsonMovableListOp, JsonOp, JsonOpContent, JsonTextOp,
    JsonTreeOp, LoroDoc, LoroValue, TreeParentId,
};

use super::{Part, Tier, author_of};
use crate::{
    error::RoomError,
    import::{
        TextSize, depth,
        names::{client_message, is_structure},
    },
    replica::{Docs, Keystroke, Replica},
    room::Edit,
    shapes::blocks::shown_roots,
};

/// The keys under which the shapes keep the kind of a block.
const KIND_KEYS: [&str; 3] = ["kind", "nodeName", "type"];
/// A comment's author, cursors and other fields are structure up to this length, and text beyond it.
const MAX_COMMENT_FIELD_CHARS: usize = 200;
/// Loro is slow to rewind a copy over a long insert. So the contents are noted before a larger batch is imported.
const MAX_REWOUND_BYTES: usize = 4 << 10;

/// What decides whether the contents are noted before an import, or found afterwards if they are needed.
#[derive(Clone, Copy)]
pub(super) enum BatchSize {
    /// It hardly ever needs them.
    Keystroke,
    Small,
    Large,
}

impl BatchSize {
    pub fn of(batch: &[Vec<u8>]) -> Self {
        match batch.iter().map(Vec::len).sum() {
            _ if Keystroke::in_batch(batch).is_some() => Self::Keystroke,
            0..=MAX_REWOUND_BYTES => Self::Small,
            _ => Self::Large,
        }
    }
}

pub(super) fn is_an_agent(author: &str) -> bool {
    author.contains("agent:") && author_of(author).starts_with("agent:")
}

impl Tier {
    /// Runs `take`, which imports a batch of that `size`. If `author` is an agent, its edit gets the whole size.
    pub(super) fn sized_for(
        &mut self,
        author: &str,
        part: &Part,
        size: BatchSize,
        take: impl FnOnce(&mut Self) -> Result<Option<Edit>, RoomError>,
    ) -> Result<Option<Edit>, RoomError> {
        if !is_an_agent(author) {
            return take(self);
        }
        let roots_before = self.room(part)?.with_state(|doc| Ok(shown_roots(doc)))?;
        let counter = Counter { is_in_comments: *part == Part::Comments };
        let before = self.room(part)?.with_replica(|replica| {
            let is_slow_to_rewind = match size {
                BatchSize::Keystroke => false,
                BatchSize::Small => !replica.is_young(),
                BatchSize::Large => true,
            };
            Ok(is_slow_to_rewind.then(|| counter.contents(replica.docs().state, &roots_before)))
        })?;
        let Some(edit) = take(self)? else { return Ok(None) };
        let size = self.room(part)?.with_replica(|replica| counter.size_of(replica, &edit, &roots_before, before));
        let text = size.inspect_err(|_| self.spoil(part))?;
        Ok(Some(Edit { text, ..edit }))
    }
}

/// The text in one container, without that in the containers below it.
enum Held {
    Text(usize),
    /// The size of each value, by its key and its content. Equal items of a list are added up.
    Values(HashMap<(String, LoroValue), usize>),
}

impl Held {
    fn size(&self) -> usize {
        match self {
            Self::Text(chars) => *chars,
            Self::Values(values) => values.values().sum(),
        }
    }
}

#[derive(Clone, Copy)]
struct Counter {
    is_in_comments: bool,
}

impl Counter {
    /// `edit` is the last that `replica` has taken. `before` has the contents from before it, if they were noted.
    fn size_of(
        self,
        replica: &Replica,
        edit: &Edit,
        roots_before: &[ContainerID],
        before: Option<HashMap<ContainerID, Held>>,
    ) -> Result<TextSize, RoomError> {
        let Docs { history, state } = replica.docs();
        let changes: Vec<_> = edit.spans.iter().flat_map(|span| history.export_json_in_id_span(*span)).collect();
        // Loro splits a long commit into changes that each have its message.
        let messages: HashSet<_> = changes.iter().filter_map(client_message).collect();
        let mut inserted: usize = messages.into_iter().map(|message| message.chars().count()).sum();
        let ops: Vec<_> = changes.into_iter().flat_map(|change| change.ops).collect();
        inserted += ops.iter().map(|op| self.brought_by(op)).sum::<usize>();
        let containers: HashSet<_> = ops.iter().map(|op| &op.container).collect();
        inserted += containers.into_iter().map(|id| of_new_root(id, roots_before)).sum::<usize>();
        let mut deleted = 0;

        let roots = shown_roots(state);
        let hides_a_root = roots_before.iter().any(|root| !roots.contains(root));
        if hides_a_root || ops.iter().any(|op| may_take_away(op, &edit.spans)) {
            let before = match before {
                Some(noted) => noted,
                None => self.contents(&without(replica.copy()?, &edit.spans)?, roots_before),
            };
            let after = self.contents(state, &roots);
            deleted = gone(&before, &after, &ops);
            // A move can bring a deleted block back.
            let is_back = |id: &ContainerID| !id.is_root() && !before.contains_key(id) && !is_new(id, &edit.spans);
            inserted += after.iter().filter(|(id, _)| is_back(id)).map(|(_, held)| held.size()).sum::<usize>();
        }
        let plus = |by_text_ops: u32, more: usize| by_text_ops.saturating_add(more.try_into().unwrap_or(u32::MAX));
        Ok(TextSize { inserted: plus(edit.text.inserted, inserted), deleted: plus(edit.text.deleted, deleted) })
    }

    /// What it brings other than by an insert into a text.
    fn brought_by(self, op: &JsonOp) -> usize {
        use JsonOpContent::{List, Map, MovableList, Text};
        match &op.content {
            Map(JsonMapOp::Insert { key, value }) => self.of_field(key, value),
            Map(JsonMapOp::Delete { key }) => of_name(key),
            List(JsonListOp::Insert { value, .. }) | MovableList(JsonMovableListOp::Insert { value, .. }) => {
                value.iter().map(of_value).sum()
            }
            MovableList(JsonMovableListOp::Set { value, .. }) => of_value(value),
            Text(JsonTextOp::Mark { style_key, style_value, .. }) => of_name(style_key) + of_value(style_value),
            _ => 0,
        }
    }

    fn of_field(self, key: &str, value: &LoroValue) -> usize {
        match value {
            _ if self.is_in_comments && key != "body" && of_value(value) <= MAX_COMMENT_FIELD_CHARS => 0,
            LoroValue::String(kind) if KIND_KEYS.contains(&key) => of_name(kind),
            _ => of_name(key) + of_value(value),
        }
    }

    /// Every container that can be reached from `roots`.
    fn contents(self, doc: &LoroDoc, roots: &[ContainerID]) -> HashMap<ContainerID, Held> {
        let mut found = HashMap::new();
        let mut open = roots.to_vec();
        while let Some(id) = open.pop() {
            let items = |list: LoroValue| {
                list.into_list().unwrap_or_default().iter().map(|item| (String::new(), item.clone())).collect()
            };
            let fields: Vec<(String, LoroValue)> = match doc.get_container(id.clone()) {
                _ if found.contains_key(&id) => continue,
                Some(Container::Text(text)) => {
                    found.insert(id, Held::Text(text.len_unicode()));
                    continue;
                }
                Some(Container::Map(map)) => depth::entries(&map),
                Some(Container::List(list)) => items(list.get_value()),
                Some(Container::MovableList(list)) => items(list.get_value()),
                Some(Container::Tree(tree)) => {
                    let mut parents = vec![TreeParentId::Root];
                    while let Some(parent) = parents.pop() {
                        let nodes = tree.children(parent).unwrap_or_default();
                        open.extend(nodes.iter().map(|node| node.associated_meta_container()));
                        parents.extend(nodes.into_iter().map(TreeParentId::Node));
                    }
                    continue;
                }
                _ => continue,
            };
            let mut values = HashMap::new();
            for (key, value) in fields {
                open.extend(value.as_container().cloned());
                let size = self.of_field(&key, &value);
                if size > 0 {
                    *values.entry((key, value)).or_default() += size;
                }
            }
            found.insert(id, Held::Values(values));
        }
        found
    }
}

fn of_name(name: &str) -> usize {
    if is_structure(name) { 0 } else { name.chars().count() }
}

/// The text in a container's own ID. A mergeable container has there the keys that lead to it.
fn of_new_root(container: &ContainerID, roots_before: &[ContainerID]) -> usize {
    let mut id = container.clone();
    let mut size = 0;
    while let Some((parent, key, _)) = id.parse_mergeable() {
        size += of_name(&key);
        id = parent;
    }
    size + id.as_root().filter(|_| !roots_before.contains(&id)).map_or(0, |(name, _)| of_name(name))
}

/// An import has bounded its depth.
fn of_value(value: &LoroValue) -> usize {
    match value {
        LoroValue::String(text) => text.chars().count(),
        LoroValue::Binary(bytes) => bytes.len(),
        LoroValue::List(items) => items.iter().map(of_value).sum(),
        LoroValue::Map(fields) => fields.iter().map(|(key, value)| of_name(key) + of_value(value)).sum(),
        _ => 0,
    }
}

fn is_new(container: &ContainerID, spans: &[IdSpan]) -> bool {
    let ContainerID::Normal { peer, counter, .. } = *container else { return false };
    spans.iter().any(|span| span.contains(ID::new(peer, counter)))
}

/// Whether it may remove or replace something that was there before the ops of `spans`, other than by a text op.
fn may_take_away(op: &JsonOp, spans: &[IdSpan]) -> bool {
    use JsonOpContent::{List, Map, MovableList, Tree};
    let removes = matches!(
        op.content,
        Map(_)
            | List(JsonListOp::Delete { .. })
            | MovableList(JsonMovableListOp::Delete { .. } | JsonMovableListOp::Set { .. })
            | Tree(JsonTreeOp::Delete { .. } | JsonTreeOp::Move { .. })
    );
    removes && !is_new(&op.container, spans)
}

/// Takes a copy back to before its latest ops.
fn without(past: LoroDoc, latest: &[IdSpan]) -> Result<LoroDoc, RoomError> {
    let mut version = past.oplog_vv();
    latest.iter().for_each(|span| version.shrink_to_exclude(*span));
    past.checkout(&past.vv_to_frontiers(&version)).map_err(RoomError::broken)?;
    Ok(past)
}

/// What `after` lacks, beyond what the text ops among `ops` have deleted.
fn gone(before: &HashMap<ContainerID, Held>, after: &HashMap<ContainerID, Held>, ops: &[JsonOp]) -> usize {
    let mut by_text_ops = HashMap::<&ContainerID, usize>::new();
    for op in ops.iter().filter(|op| matches!(op.content, JsonOpContent::Text(JsonTextOp::Delete { .. }))) {
        *by_text_ops.entry(&op.container).or_default() += op.content.op_len();
    }
    let lost = |(id, held): (&ContainerID, &Held)| match (held, after.get(id)) {
        (_, None) => held.size().saturating_sub(by_text_ops.get(id).copied().unwrap_or(0)),
        (Held::Values(old), Some(Held::Values(new))) => {
            old.iter().map(|(value, size)| size.saturating_sub(new.get(value).copied().unwrap_or(0))).sum()
        }
        _ => 0,
    };
    before.iter().map(lost).sum()
}
