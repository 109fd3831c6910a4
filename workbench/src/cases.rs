//! The format of policy tests. `docs/reference/policy-tests.md` describes it.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    str::FromStr,
};

use serde::Deserialize;
use serde_saphyr::Spanned;
use tiergate_policies::{
    Action, Arguments, Attributes, Author, AuthzenQuestion, Bundle, Changed, Channel, CredentialKind, DocId, FileKind,
    GrantScope, Grantee, Mode, Piece, Problems, Reason, Right, Shown, SourceId, Subject, SubjectKind, Target,
    TestResults, TierScope, TierTag, TimeZone, Timestamp, ToolName, WorkspaceId,
};

use crate::yaml;

pub struct TestFile<'a> {
    pub path: &'a str,
    pub text: &'a str,
    pub suite: Suite,
}

pub fn read(bundle: &Bundle) -> Result<Vec<TestFile<'_>>, Problems> {
    let mut files = Vec::new();
    let mut problems = Vec::new();
    for (path, text) in bundle.files().iter().filter(|(path, _)| FileKind::of(path) == Some(FileKind::Tests)) {
        match yaml::parse(path, text) {
            Ok(suites) => files.extend(suites.into_iter().map(|suite| TestFile { path, text, suite })),
            Err(Problems(found)) => problems.extend(found),
        }
    }
    if problems.is_empty() { Ok(files) } else { Err(Problems(problems)) }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Suite {
    #[serde(default)]
    pub given: Given,
    /// The context of every test in the whole bundle, as far as that test does not give its own.
    pub defaults: Option<Spanned<Defaults>>,
    pub tests: Vec<Spanned<Test>>,
}

/// What a rule that binds nearly every call needs of the tests that are about other rules.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Defaults {
    pub context: Context,
}

/// The `given` section of a test: the users, documents and grants that exist.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Given {
    pub operators: Vec<Subject>,
    pub auditors: Vec<Subject>,
    pub users: Vec<Subject>,
    /// Services with the role `backend`.
    pub backends: Vec<Subject>,
    /// Services with the role `directory`.
    pub directories: Vec<Subject>,
    pub workspaces: BTreeMap<WorkspaceId, GivenWorkspace>,
    pub documents: BTreeMap<DocId, GivenDocument>,
    pub grants: Vec<GivenGrant>,
    pub policies: BTreeMap<Version, GivenPolicy>,
    pub links: BTreeMap<SourceId, GivenLink>,
    pub tools: BTreeMap<ToolName, GivenTool>,
    /// For each user, the values of each tag.
    pub tags: BTreeMap<Subject, BTreeMap<String, BTreeSet<String>>>,
    /// Users' verified addresses.
    pub emails: BTreeMap<Subject, String>,
    /// Of users and services.
    pub attributes: BTreeMap<Subject, Attributes>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GivenWorkspace {
    pub owner: Subject,
    /// For each role, its members.
    #[serde(default)]
    pub roles: BTreeMap<String, Vec<Subject>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct GivenDocument {
    pub owner: Subject,
    pub workspace: Option<WorkspaceId>,
    #[serde(rename = "type", default)]
    pub doc_type: String,
    #[serde(default)]
    pub labels: BTreeSet<String>,
    #[serde(default)]
    pub attributes: Attributes,
    pub expires_at: Option<Timestamp>,
    #[serde(default)]
    pub frozen: bool,
    /// It implies `frozen`.
    #[serde(default)]
    pub frozen_by_operator: bool,
    #[serde(default = "TierTag::standard")]
    pub tiers: Vec<TierTag>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct GivenGrant {
    pub subject: Grantee,
    pub resource: GrantScope,
    pub action: Right,
    #[serde(default)]
    pub tier: TierScope,
    pub expires_at: Option<Timestamp>,
}

/// A key that may stand in quotes, as it must in JSON.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(try_from = "String")]
pub struct Version(pub u64);

impl TryFrom<String> for Version {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse().map(Self).map_err(|_| format!("{text:?} is not the number of a policy version"))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct GivenPolicy {
    pub author: Subject,
    #[serde(default)]
    pub was_active: bool,
    pub tests: Option<TestResults>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct GivenLink {
    pub created_by: Subject,
    pub document: DocId,
    pub mode: Mode,
    #[serde(default = "public_tier")]
    pub tiers: Vec<TierTag>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct GivenTool {
    pub mode: Mode,
    #[serde(default)]
    pub needs_confirmation: bool,
}

fn public_tier() -> Vec<TierTag> {
    vec![TierTag::public()]
}

/// A call (`subject`, `action`, `resource`), a `matrix`, or an `authzen` question.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Test {
    pub name: Option<String>,
    #[serde(default)]
    pub given: Given,
    pub subject: Option<TestCaller>,
    pub action: Option<Action>,
    pub resource: Option<Target>,
    /// Of the comment, or the user of the intent, that `resource` names.
    pub author: Option<Author>,
    /// What the call does.
    pub with: Option<Arguments>,
    /// What the agent that calls has done so far.
    pub run: Option<GivenRun>,
    pub matrix: Option<Matrix>,
    pub authzen: Option<AuthzenQuestion>,
    pub caveats: Option<Caveats>,
    #[serde(default)]
    pub context: Context,
    pub expect: Option<Expect>,
    pub by: Option<PolicyIds>,
    /// Policies that must have no part in the answer. With this, `expect` may be left out.
    pub not_by: Option<PolicyIds>,
    pub reason: Option<Reason>,
}

impl Test {
    pub fn with_author(&self, target: &Target) -> Result<Target, String> {
        match (target, &self.author) {
            (_, None) => Ok(target.clone()),
            (Target::Piece(.., Piece::Comment { id, .. }), Some(author)) => {
                Ok(target.piece(Piece::Comment { id: id.clone(), author: author.to_string() }))
            }
            (Target::Piece(.., Piece::Intent { id, .. }), Some(user)) => {
                let user = user.as_str().parse().ok().filter(|user: &Subject| user.kind() == SubjectKind::User);
                Ok(target.piece(Piece::Intent { id: id.clone(), user: user.ok_or("an intent's `author` is a user")? }))
            }
            _ => Err("only a comment or an intent has an `author`".into()),
        }
    }
}

/// The run of a test's agent.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default, rename_all = "camelCase")]
pub struct GivenRun {
    /// The tiers that it has been shown.
    pub read: Vec<Target>,
    /// Whether an outsider wrote in one of those.
    pub outside_text: bool,
    /// The facts themselves, in place of those two.
    pub shown: Option<Shown>,
    pub changed: Changed,
}

/// A test that checks every subject against every tier and action.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Matrix {
    pub document: DocId,
    pub actions: Option<Vec<Action>>,
    /// Whatever is not listed must be denied.
    pub allow: BTreeMap<TestCaller, BTreeMap<TierScope, Vec<Action>>>,
}

/// The limits on the token that a test calls with.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Caveats {
    pub docs: Option<Vec<DocId>>,
    pub tiers: Option<Vec<TierTag>>,
    pub excluded_tiers: Option<Vec<TierTag>>,
    pub actions: Option<Vec<Action>>,
    pub expires_at: Option<Timestamp>,
}

/// When, from where and in which session a test's call is made.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Context {
    pub now: Option<Timestamp>,
    pub time_zone: Option<TimeZone>,
    pub ip: Option<IpAddr>,
    pub channel: Option<Channel>,
    pub session: Option<GivenSession>,
}

impl Context {
    /// With what it leaves out taken from `other`.
    pub fn or(&self, other: &Self) -> Self {
        Self {
            now: self.now.or(other.now),
            time_zone: self.time_zone.clone().or_else(|| other.time_zone.clone()),
            ip: self.ip.or(other.ip),
            channel: self.channel.or(other.channel),
            session: self.session.clone().or_else(|| other.session.clone()),
        }
    }

    /// The names of the fields that are given.
    pub fn fields(&self) -> impl Iterator<Item = &'static str> {
        let fields = [
            ("now", self.now.is_some()),
            ("timeZone", self.time_zone.is_some()),
            ("ip", self.ip.is_some()),
            ("channel", self.channel.is_some()),
            ("session", self.session.is_some()),
        ];
        fields.into_iter().filter_map(|(name, is_given)| is_given.then_some(name))
    }
}

/// The credential that a user or a service calls with.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct GivenSession {
    /// `session`, if not given.
    pub kind: Option<CredentialKind>,
    pub issuer: Option<String>,
    /// The time of the call, if there was a login and this is not given.
    pub login_at: Option<Timestamp>,
    #[serde(default)]
    pub amr: BTreeSet<String>,
    pub acr: Option<String>,
}

/// The answer that a test expects.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Expect {
    Allow,
    Deny,
    /// The call is allowed once its user has confirmed it.
    Confirm,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a policy's ID, or a list of them")]
pub enum PolicyIds {
    One(String),
    Several(Vec<String>),
}

impl PolicyIds {
    pub fn as_slice(&self) -> &[String] {
        match self {
            Self::One(id) => std::slice::from_ref(id),
            Self::Several(ids) => ids,
        }
    }
}

/// A subject, or `agent:NAME for user:NAME`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct TestCaller {
    pub subject: Subject,
    pub agent: Option<Subject>,
}

impl TryFrom<String> for TestCaller {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parse = |text| Subject::from_str(text).map_err(|error| error.to_string());
        let who = match text.split_once(" for ") {
            Some((agent, user)) => Self { subject: parse(user.trim())?, agent: Some(parse(agent.trim())?) },
            None => Self { subject: parse(&text)?, agent: None },
        };
        match (who.agent.as_ref().map(Subject::kind), who.subject.kind()) {
            (None | Some(SubjectKind::Agent), SubjectKind::User)
            | (None, SubjectKind::Service | SubjectKind::Link | SubjectKind::Anonymous) => Ok(who),
            _ => Err(format!(
                "{text:?} cannot call; name a user, a service, a link, `anonymous`, or `agent:NAME for user:NAME`"
            )),
        }
    }
}

impl std::fmt::Display for TestCaller {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.agent.iter().try_for_each(|agent| write!(f, "{agent} for "))?;
        self.subject.fmt(f)
    }
}
