//! A tier as a sequence of blocks with IDs, which a caller reads and edits as Markdown, whatever the tier's shape.

mod edit;
mod entries;
mod page;
mod path;
mod placing;
mod reorder;
mod replace;

use loro::LoroDoc;

use self::path::Path;
pub use self::{
    edit::{BlockRange, Position, Written, copy_to_tier, delete, insert, require_block},
    page::{MarkdownBlock, MarkdownPage, PageStart, read_page},
    reorder::reorder,
    replace::replace,
};
use super::{
    Shape,
    schema::Schema,
    shape::{self, no_such_block},
};
use crate::{content::Node, error::RoomError};

/// One root's content, with its blocks' IDs.
struct Outline<'a> {
    shape: Box<dyn Shape + 'a>,
    content: Node,
}

impl<'a> Outline<'a> {
    fn of(shape: Box<dyn Shape + 'a>) -> Result<Self, RoomError> {
        Ok(Self { content: shape.read_blocks()?, shape })
    }

    /// That of the root which has the block `id`, and the block's place in it.
    fn around(doc: &LoroDoc, schema: Option<&'a Schema>, id: &str) -> Result<(Self, Path), RoomError> {
        super::spans::allow_any_mark(doc);
        for shape in shape::shown(doc, Schema::or_none(schema)) {
            let outline = Self::of(shape)?;
            if let Some(path) = outline.find(id) {
                return Ok((outline, path));
            }
        }
        Err(no_such_block())
    }

    /// The ID of a block's own line stands for the block, as a search may give that of an item's paragraph.
    fn find(&self, id: &str) -> Option<Path> {
        let mut path = path::to_block(&self.content, &self.shape.current_id(&self.content, id)?)?;
        if let Some((0, parent)) = path.split_last()
            && path::node(&self.content, parent).is_some_and(entries::has_own_line)
        {
            path.pop();
        }
        Some(path)
    }

    /// Stores `wanted`, and reads the content again. Returns notes on what had to be adjusted.
    fn write(&mut self, wanted: &Node) -> Result<Vec<String>, RoomError> {
        let notes = self.shape.write_blocks(&self.content, wanted)?;
        self.content = self.shape.read_blocks()?;
        Ok(notes)
    }
}
