//! What each kind of frame can do, as the route table says it of each route.

use tiergate_policies::CallEffect;

/// By the operation that a frame has in the audit log. A join is decided as `read`, and an update as the mode of its room.
pub const FRAME_EFFECTS: [(&str, &[CallEffect]); 3] =
    [("join", &[CallEffect::RevealsContent]), ("update", &[CallEffect::ChangesContent]), ("presence", &[])];
