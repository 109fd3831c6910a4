//! The names of users, to show in place of their IDs.

use std::collections::HashMap;

/// By ID.
pub struct UserNames(pub HashMap<String, String>);
