//! Policy versions: storing and activating them, and explaining what they decide.

pub(crate) mod activation;
pub(crate) mod explanations;
pub(crate) mod impacts;
pub(crate) mod test_cases;
pub(crate) mod versions;
