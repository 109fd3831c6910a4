//! Every route, with the action that it needs and the resource that it needs it on. Each topic has a file.
//!
//! A row reads: `METHOD "path" => Action on RESOURCE with arguments, handler, "Summary", Input => status Output, [Effects];`.
//! `with arguments` names the function that tells the policies what the call does. Most routes need none.
//! `Input` is the query of a `GET`, and the body of any other method.
//! `Effects` are all that a call can do. A call that would have another is stopped before its commit.
//! Methods of [`RouteDoc`] may follow, as in `, or_status(202)`.

use http::Method;
use tiergate_policies::{Action, CallEffect};

use super::{Api, Route, RouteDoc, resources};
use crate::{
    identity::{console_sessions, sessions, sessions::LoggedIn},
    json::Object,
};

macro_rules! arguments {
    () => {
        |_| Ok(tiergate_policies::Arguments::default())
    };
    ($read:path) => {
        $read
    };
}

macro_rules! routes {
    (Api::$api:ident; $($method:ident $path:literal => $action:ident on $resource:ident $(with $arguments:path)?, $handler:path,
        $summary:literal, $input:ty => $status:literal $output:ty $(, [$($effect:ident),+])?
        $(, $detail:ident $(::<$detail_type:ty>)? ($($detail_value:expr)?))*;)+) => {
        &[$(Route {
            api: super::Api::$api,
            method: http::Method::$method,
            path: $path,
            operation: concat!(stringify!($method), " ", $path),
            action: tiergate_policies::Action::$action,
            target: super::resources::$resource.find,
            resource: super::resources::$resource.description,
            arguments: arguments!($($arguments)?),
            handler: |call| Box::pin($handler(call)),
            effects: &[$($(tiergate_policies::CallEffect::$effect),+)?],
            about: super::RouteDoc::new::<$input, $output>($summary, $status)
                $(.$detail $(::<$detail_type>)? ($($detail_value)?))*,
        },)+]
    };
}

mod agents;
mod authzen;
mod documents;
mod evidence;
mod history;
mod identity;
mod policy;
mod scim;
mod sharing;
mod workspaces;

pub fn routes() -> impl Iterator<Item = &'static Route> {
    let topics = [
        identity::ROUTES,
        workspaces::ROUTES,
        documents::ROUTES,
        history::ROUTES,
        sharing::ROUTES,
        agents::ROUTES,
        policy::ROUTES,
        evidence::ROUTES,
        authzen::ROUTES,
        scim::ROUTES,
    ];
    topics.into_iter().flatten()
}

/// The last step of a login. It has no path: the gateway calls it for whom the provider vouched for.
pub static LOGIN: Route = Route {
    api: Api::Rest,
    method: Method::POST,
    path: "",
    operation: "login",
    action: Action::SessionCreate,
    target: resources::SYSTEM.find,
    resource: resources::SYSTEM.description,
    arguments: sessions::arguments,
    handler: |call| Box::pin(sessions::create(call)),
    effects: &[CallEffect::MakesCredential],
    about: RouteDoc::new::<(), LoggedIn>("Start a session", 200),
};

/// The same for the console, whose secret goes into a cookie.
pub static CONSOLE_LOGIN: Route = Route {
    api: Api::Rest,
    method: Method::POST,
    path: "",
    operation: "login",
    action: Action::SessionCreate,
    target: resources::SYSTEM.find,
    resource: resources::SYSTEM.description,
    arguments: sessions::arguments,
    handler: |call| Box::pin(console_sessions::create(call)),
    effects: &[CallEffect::MakesCredential],
    about: RouteDoc::new::<(), Object>("Start a session of the console", 200),
};
