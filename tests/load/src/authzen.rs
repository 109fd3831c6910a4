//! The same questions, no two alike, to Tiergate over AuthZEN and to Cerbos over its own API. Both log each decision.

use std::{fs, process::Command, time::Instant};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::{
    Options,
    process::{Process, free_address, in_parallel},
    table::{Figures, compare},
    tiergate::Tiergate,
};

const WARM_UP: usize = 2000;
const QUESTIONS: usize = 20_000;

struct Question {
    user: String,
    role: &'static str,
    team: String,
    action: &'static str,
    todo: String,
    owner: String,
    todos_team: String,
}

impl Question {
    fn new(number: usize) -> Self {
        let user = number * 7919 % 1000;
        let owner = if number % 7 < 3 { user } else { number % 997 };
        let pick = |names: [&'static str; 3], at: usize| names.into_iter().cycle().nth(at % 3).unwrap_or_default();
        Self {
            user: format!("u{user}"),
            role: pick(["viewer", "editor", "admin"], user),
            team: format!("team{}", user % 4),
            action: pick(["view", "update", "delete"], number),
            todo: format!("t{number}"),
            owner: format!("u{owner}"),
            todos_team: format!("team{}", owner % 4),
        }
    }

    fn is_allowed(&self) -> bool {
        match (self.role, self.action) {
            ("admin", _) => true,
            (_, "view") => self.team == self.todos_team,
            (role, _) => role == "editor" && self.owner == self.user,
        }
    }
}

pub fn run(options: &Options) -> Result<()> {
    let title = "Questions over HTTP, on 16 connections";
    compare(title, options.rounds, &[("Tiergate", &|| tiergate(options)), ("Cerbos", &|| cerbos(options))])
}

/// Fails on a wrong answer.
fn measure(process: &Process, allows: impl Fn(&Question) -> Result<bool> + Sync) -> Result<Figures> {
    let ask = |number| {
        let question = Question::new(number);
        ensure!(allows(&question)? == question.is_allowed(), "question {number} got the wrong answer");
        Ok(())
    };
    in_parallel(WARM_UP, |number| ask(QUESTIONS + number))?;
    let started = Instant::now();
    let cost = process.cost(QUESTIONS, || in_parallel(QUESTIONS, ask).map(drop))?;
    Ok(vec![
        ("Server CPU per decision, µs", cost),
        ("Decisions a second", QUESTIONS as f64 / started.elapsed().as_secs_f64()),
    ])
}

pub fn tiergate(options: &Options) -> Result<Figures> {
    let server = Tiergate::start(options)?;
    let read =
        |name: &str| anyhow::Ok((name.to_owned(), fs::read_to_string(options.peers.join("todo").join(name))?.into()));
    server.activate([read("todo.cedar")?, read("todo.cedarschema")?])?;
    let token = server.token("service:app")?;
    measure(&server.process, |Question { user, role, team, action, todo, owner, todos_team }| {
        let body = json!({
            "subject": { "type": "user", "id": user, "properties": { "role": role, "team": team } },
            "action": { "name": action },
            "resource": { "type": "todo", "id": todo, "properties": { "owner": owner, "team": todos_team } },
        });
        let answer = server.process.call("POST", "/Todo/access/v1/evaluation", &token, &body)?;
        Ok(answer.get("decision") == Some(&Value::Bool(true)))
    })
}

fn cerbos(options: &Options) -> Result<Figures> {
    let grpc = free_address()?;
    let process = Process::start(&options.scratch, |folder, address| {
        let settings = [
            format!("server.httpListenAddr={address}"),
            format!("server.grpcListenAddr={grpc}"),
            "telemetry.disabled=true".into(),
            "storage.driver=disk".into(),
            format!("storage.disk.directory={}", options.peers.join("cerbos").display()),
            "audit.enabled=true".into(),
            "audit.accessLogsEnabled=false".into(),
            "audit.decisionLogsEnabled=true".into(),
            "audit.backend=file".into(),
            format!("audit.file.path={}", folder.join("decisions").display()),
        ];
        let mut command = Command::new(options.peers.join("node_modules/@cerbos/cerbos-linux-x64/cerbos-linux-x64"));
        command.args(["server", "--log-level=warn"]).args(settings.map(|setting| format!("--set={setting}")));
        command.env("CERBOS_NO_TELEMETRY", "1").env("HOME", folder);
        command
    })?;
    let figures = measure(&process, |Question { user, role, team, action, todo, owner, todos_team }| {
        let resource = json!({ "kind": "todo", "id": todo, "attr": { "owner": owner, "team": todos_team } });
        let body = json!({
            "principal": { "id": user, "roles": [role], "attr": { "team": team } },
            "resources": [{ "actions": [action], "resource": resource }],
        });
        let answer = process.call("POST", "/api/check/resources", "none", &body)?;
        Ok(answer.pointer(&format!("/results/0/actions/{action}")).is_some_and(|effect| effect == "EFFECT_ALLOW"))
    })?;
    let logged = fs::read_to_string(process.folder.path().join("decisions"))?.lines().count();
    ensure!(logged >= QUESTIONS, "Cerbos logged only {logged} decisions");
    Ok(figures)
}
