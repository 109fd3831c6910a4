//! The Cedar schema of the gateway's own entities and actions.

pub(crate) const CORE_SCHEMA: &str = include_str!("../../bundle/schema.cedarschema");
