//! The public names of earlier releases. Each is an alias of today's name.
//!
//! An enum is re-exported, because a program cannot import variants through a type alias. The compiler does not
//! warn about the use of a re-export.

#[deprecated(note = "use `comments::CommentOperation`")]
pub use crate::comments::CommentOperation as Deed;

#[deprecated(note = "use `comments::TouchedComment`")]
pub type Touch = crate::comments::TouchedComment;

#[deprecated(note = "use `presence::PresenceUpdate`")]
pub type News = crate::presence::PresenceUpdate;

#[deprecated(note = "use `presence::PresenceLimits`")]
pub type Caps = crate::presence::PresenceLimits;

#[deprecated(note = "use `presence::PresenceClient`")]
pub type Visitor<'a> = crate::presence::PresenceClient<'a>;

#[deprecated(note = "use `TextLocator`")]
pub use crate::TextLocator as Place;

#[deprecated(note = "use `RoomData`")]
pub type Stored = crate::RoomData;

#[deprecated(note = "use `shapes::toggle_mark`")]
pub fn toggle(doc: &loro::LoroDoc, place: &crate::TextLocator, mark: &str) -> Result<bool, crate::RoomError> {
    crate::shapes::toggle_mark(doc, None, place, mark)
}
