//! Work that the callbacks of one commit leave for the end, so that it is done once for all of them.

use std::cell::RefCell;

type FollowUp = Box<dyn FnOnce() + Send>;

thread_local! {
    /// It is `Some` while this thread runs the callbacks of a commit.
    static FOLLOW_UPS: RefCell<Option<Vec<FollowUp>>> = const { RefCell::new(None) };
}

/// In a commit's callback, `work` runs on the same thread after the last callback. Anywhere else, it becomes a task.
/// It must not block.
pub fn after_callbacks(work: impl FnOnce() + Send + 'static) {
    FOLLOW_UPS.with_borrow_mut(|follow_ups| match follow_ups {
        Some(follow_ups) => follow_ups.push(Box::new(work)),
        None => drop(tokio::spawn(async { work() })),
    });
}

/// Runs what is left for the end when it is dropped, even if a callback has panicked.
pub(super) struct Callbacks(());

impl Callbacks {
    pub fn begin() -> Self {
        FOLLOW_UPS.set(Some(Vec::new()));
        Self(())
    }
}

impl Drop for Callbacks {
    fn drop(&mut self) {
        FOLLOW_UPS.take().into_iter().flatten().for_each(|work| work());
    }
}
