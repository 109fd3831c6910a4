//! The language of SCIM (RFC 7643 and RFC 7644). It works on JSON, and knows nothing of Tiergate's users or roles.

pub mod answer;
mod attribute;
pub mod described;
pub mod error;
pub mod filter;
mod filter_parser;
pub mod patch;
mod patch_operation;
pub mod query;
pub mod schemas;
pub mod values;
