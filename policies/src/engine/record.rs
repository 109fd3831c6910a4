//! Reads the inputs that the audit log has stored.

use super::Inputs;

impl Inputs {
    /// Reads the JSON of a record, which an earlier release may have written.
    pub fn from_record(json: &str) -> serde_json::Result<Self> {
        let mut inputs: Self = serde_json::from_str(json)?;
        if inputs.are_from_first_release()
            && let Some(question) = &mut inputs.question
        {
            question.mark_as_first_format();
        }
        Ok(inputs)
    }
}
