//! A workspace can belong in another region, whose gateway then serves its documents.

use std::fmt;

use tiergate_policies::Region;

/// Where a document belongs, if that is not here.
#[derive(Debug, Clone)]
pub struct WrongRegion {
    pub region: Region,
    /// The address of that region's gateway, if the settings have it.
    pub url: Option<String>,
}

impl fmt::Display for WrongRegion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "this workspace's documents belong in the region {}", self.region)?;
        self.url.iter().try_for_each(|url| write!(f, ", at {url}"))
    }
}
