//! The codes and reasons with which the gateway closes a socket.

use tokio_tungstenite::tungstenite::{Message, protocol::CloseFrame};

/// The code and reason of a WebSocket close frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Close {
    code: u16,
    reason: &'static str,
}

impl Close {
    /// The stock client stops retrying on this reason.
    pub const AUTH_FAILED: Self = Self { code: 4001, reason: "auth_failed" };
    pub const VIOLATIONS: Self = Self { code: 4002, reason: "excessive-violations" };
    pub const AUTH_TIMEOUT: Self = Self { code: 4003, reason: "auth-timeout" };
    pub const RATE_LIMIT: Self = Self { code: 1013, reason: "rate-limit" };
    pub const TOO_LARGE: Self = Self { code: 1009, reason: "too-large" };
    pub const MALFORMED: Self = Self { code: 1002, reason: "malformed-frame" };
    pub const SHUTDOWN: Self = Self { code: 1012, reason: "shutdown" };
    pub const SLOW_READER: Self = Self { code: 1013, reason: "slow-reader" };
    pub const UNAVAILABLE: Self = Self { code: 1013, reason: "unavailable" };

    pub fn frame(self) -> Message {
        Message::Close(Some(CloseFrame { code: self.code.into(), reason: self.reason.into() }))
    }
}
