//! Background jobs. Each is one file with a `run` function, and `startup/jobs.rs` starts them.

pub mod checkpoints;
pub mod erasure;
pub mod expiry;
pub mod key_rotation;
pub mod metrics_recorder;
pub mod retention;
pub mod webhooks;
