//! Which of an edit's names and messages are text that its sender chose, and not structure.

use loro::JsonChange;

use crate::limits::SERVER_MESSAGE;

const MAX_NAME_CHARS: usize = 40;

/// For a key, a kind, or the name of a mark or a root.
pub(crate) fn is_structure(name: &str) -> bool {
    name.chars().count() <= MAX_NAME_CHARS && !name.contains(char::is_whitespace)
}

/// The change's commit message, unless the gateway wrote it.
pub(crate) fn client_message(change: &JsonChange) -> Option<&str> {
    change.msg.as_deref().filter(|message| !message.starts_with(SERVER_MESSAGE))
}
