//! Every public name of the library crates of 0.1.0. A program that imports them must still compile.

#![allow(deprecated, dead_code, unused_imports)]

mod policies_capability {
    use tiergate_policies::capability::{
        AGENT_LIFETIME, Biscuits, CallFacts, Capability, CaveatSet, Caveats, Claims, FailedCaveat, Inspection,
        RateClass, RootClaims, Token, TokenError, TokenFormat, UnsignedBlock, attenuate, inspect, restore,
    };
}

mod policies_session {
    use tiergate_policies::session::{
        AUDIENCE, SessionClaims, Standing, WorkspaceClaim, is_session_token, public_key, sign, verify,
    };
}

mod policies_text {
    use tiergate_policies::text::{decode, is_curly_quote};
}

mod policies {
    use tiergate_policies::{
        Action, Applications, Ask, Assumption, Author, Bundle, BundleError, Channel, Checked, Credential, Decision,
        Denial, Digest, Disagreement, DocFacts, DocId, DocKind, Engine, ErasureId, Explanation, Facts, FileKind,
        GrantId, GrantScope, Grantee, HeldGrant, Holder, Inputs, Inquiry, IntentId, InvalidId, Keyring, Limit, Mode,
        Origin, Party, Path, Permit, Piece, PolicySource, Problem, Problems, Question, Reason, Region, ResourceFacts,
        Revoked, Right, Secret, SourceId, SourceKind, Subject, SubjectKind, Target, TierScope, TierTag, Timestamp,
        TokenId, Tool, ToolName, Tools, Unformatted, UnknownWord, WorkspaceFacts, WorkspaceId, check_bundle,
        policy_name, unformatted,
    };
}

mod sync_core_blame {
    use tiergate_sync_core::blame::{Character, characters};
}

mod sync_core_blocks {
    use tiergate_sync_core::blocks::{Block, drain, is_empty, value};
}

mod sync_core_comments {
    use tiergate_sync_core::comments::{
        Comment, Deed, NewComment, Thread, Touch, add, cursors, delete, set_body, set_resolved,
    };
}

mod sync_core_integrity {
    use tiergate_sync_core::integrity::{MAX_OFFENDERS, Offender, Repair, Schema};
}

mod sync_core_presence {
    use tiergate_sync_core::presence::{Caps, News, Presence, PresenceError, Visitor};
}

mod sync_core_text {
    use tiergate_sync_core::text::{Match, append, insert, new_text, rewrite, search, toggle};
}

mod sync_core {
    use tiergate_sync_core::{
        CatchUp, ContentCopy, Contribution, Difference, Edit, IdSpan, LoroDoc, OpKinds, Part, Place, Review,
        RolledBack, Room, RoomError, Sender, Stored, Stranded, Tier, author_of, is_work_of, new_text,
    };
}

mod audit {
    use tiergate_audit::{
        Assessor, BUNDLE_FORMAT, Cause, ChainHead, Checkpoint, Claim, EditSummary, Exporter, FORMAT, Filter, Finding,
        Findings, Group, HYPOTHETICAL, Header, ImpactReport, Item, Layout, Listed, MAX_INPUTS_AT_ONCE, OpSpan, Outcome,
        PublicKey, ReplayReport, Replayer, Row, SYSTEM_CHAIN, Scope, SealedInputs, Shift, Signer, Sink, StoredRow,
        Subtree, Summary, Tree, Verdict, Verifier, VerifyReport, difference, read_bundle, restore,
    };
}

mod migrations {
    use tiergate_migrations::{Migrator, MigratorTrait};
}

mod store {
    use tiergate_store::{
        Access, AgentToken, Basis, Bus, Change, Chore, Cluster, CommitFailed, DATABASE_FILE, DecisionId, Direction,
        Disagreement, DocUsage, Document, Effect, Entry, Erasure, ErasureState, Export, Follower, Found, Grant,
        Happening, Identity, Index, Intent, IntentState, IssuedToken, JobLock, Journal, Lineage, Log, Membership,
        Overtaken, Past, PolicyVersion, Premise, Queries, Record, Revocation, Roles, Scopes, SecretKey, SeenAgent,
        SignedTree, SigningKey, Source, Sources, Store, StoreError, StoredRoom, Terms, Turn, Usage, User, UserLimits,
        Workspace, copy_database, import,
    };
}

mod admin_api {
    use tiergate_admin_api::{
        About, Activity, Allowance, Api, ApiError, BoxFuture, CONSOLE_LOGIN, Call, Connected, Connection, Download,
        GivenTool, Host, ImpactStatus, Impacts, LOGIN, Lifetimes, LoggedIn, Object, OpenTier, Quota, Replacement,
        Reply, Request, Route, Rules, Sealed, Staged, Supposed, Toolbox, attribution, check_nesting, comment_ask,
        op_span, openapi, peer_author, refresh_token_in, routes,
    };
}

/// Methods that have other names now.
fn methods(store: &tiergate_store::Store, permit: &tiergate_policies::Permit) {
    let _: tiergate_store::Basis = store.index().basis(tiergate_policies::Timestamp::now());
    drop(store.journal(permit));
    drop(store.happenings(permit, "name"));
    store.log().tell(Vec::new());
    drop(tiergate_store::Chore::restored(tiergate_policies::Timestamp::now()).sequel(store.data_dir()));
}

fn methods_of_a_turn([mut first, second]: [tiergate_store::Turn; 2], [one, other]: [tiergate_store::Entry; 2]) {
    let _: tiergate_store::Overtaken = first.watch();
    first.stream(one, drop);
    drop(second.conclude(other, |stored| stored));
}
