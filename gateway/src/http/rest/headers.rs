//! The headers that a handler reads and sets.

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;
use tiergate_admin_api::ApiError;
use tiergate_policies::Purpose;

/// Those of one call. A call that is made inside the process has the default.
#[derive(Default)]
pub struct CallHeaders {
    request: HeaderMap,
    answer: Mutex<HeaderMap>,
}

impl CallHeaders {
    pub fn new(request: HeaderMap) -> Self {
        Self { request, answer: Mutex::default() }
    }

    /// Bytes that are no text must not make a condition look absent, so they are replaced and not left out.
    pub fn in_request(&self, name: &HeaderName) -> Option<String> {
        let lines = self.request.get_all(name).iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
        let lines: Vec<_> = lines.collect();
        (!lines.is_empty()).then(|| lines.join(", "))
    }

    pub fn purpose(&self) -> Result<Option<Purpose>, ApiError> {
        super::purpose_in(&self.request)
    }

    pub fn set_in_answer(&self, name: HeaderName, value: HeaderValue) {
        self.answer.lock().insert(name, value);
    }

    /// Leaves the answer with none.
    pub fn take_answer(&self) -> HeaderMap {
        std::mem::take(&mut *self.answer.lock())
    }
}
