//! The classes of rate limits that a token can have.

use super::string_enum;

string_enum!(
    /// How fast a token may send, slowest first.
    RateClass, "rate class", {
        Standard = "standard",
        Agent = "agent",
        Trusted = "trusted",
        Service = "service",
    }
);
