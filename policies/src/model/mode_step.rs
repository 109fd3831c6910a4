//! The step that comes before an action that is finer than a mode.

use super::{Action, Mode, Tools};

/// The mode on the tier that is decided before a finer action, such as `comment` before `comment:create`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModeStep {
    /// A `forbid` of this mode denies the call.
    pub mode: Mode,
    /// So does the lack of a `permit`, unless the call is a step of a tool.
    pub needs_permit: bool,
}

impl ModeStep {
    /// For an action that is finer than a mode. `None` for a tool whose mode the settings choose.
    pub fn before(action: Action) -> Option<Self> {
        let mode = match action {
            Action::CustomTool => return None,
            Action::Tool(name) => Tools::default().0.get(&name)?.mode,
            _ => action.refines().unwrap_or(Mode::Read),
        };
        Some(Self { mode, needs_permit: action.refines().is_some() })
    }
}
