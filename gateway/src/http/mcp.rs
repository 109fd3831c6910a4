//! `/mcp`: the tools over the Model Context Protocol. Each request is one of the REST calls, through
//! the same gate. No session is kept, so nothing outlives the token that a request brings.

use std::sync::Arc;

use axum::{
    body::Body,
    extract::{self, State},
    http::{HeaderValue, header, request::Parts},
    response::Response,
};
use rmcp::{
    ErrorData, RoleServer, ServerHandler,
    model::{
        CacheScope, CallToolRequestParams, CallToolResponse, CallToolResult, Implementation, ListToolsResult,
        PaginatedRequestParams, ServerCapabilities, ServerConfig, Tool, ToolAnnotations,
    },
    service::RequestContext,
    transport::streamable_http_server::{
        StreamableHttpServerConfig, StreamableHttpService, session::never::NeverSessionManager,
    },
};
use serde::Deserialize;
use serde_json::{Value, json};
use tiergate_admin_api::{ApiError, ApiResponse, ApiResult, Object, Request, Route, routes};
use tiergate_authorizer::Caller;
use tiergate_policies::{Channel, Mode, Reason, Timestamp};

use super::{RestApi, rest};

const INSTRUCTIONS: &str = "These tools work on collaborative documents, within what your token allows. \
    A tool that answers `pending` has done nothing yet: the user you act for has to confirm it.";

pub async fn handle(State(api): State<Arc<RestApi>>, request: extract::Request) -> Response {
    let (parts, body) = request.into_parts();
    let server = match admit(api, &parts).await {
        Ok(server) => server,
        Err(error) => return rest::error_response(error),
    };
    // A bearer token is not something that a rebound host name would bring along.
    let config = StreamableHttpServerConfig::default()
        .with_legacy_session_mode(false)
        .with_json_response(true)
        .with_max_request_body_bytes(Route::MAX_BODY_BYTES)
        .disable_allowed_hosts();
    let service =
        StreamableHttpService::new(move || Ok(server.clone()), Arc::new(NeverSessionManager::default()), config);
    let mut response = service.handle(extract::Request::from_parts(parts, body)).await.map(Body::new);
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

/// A client expects a token's failure as a 401, and not within an answer.
async fn admit(api: Arc<RestApi>, request: &Parts) -> Result<Server, ApiError> {
    if !api.settings.origins.allows(&request.headers, &api.rules.base_url) {
        return Err(ApiError::forbidden(
            Reason::NoPermit,
            "this page's origin is not among the gateway's allowed_origins",
        ));
    }
    let presented = rest::presented_in(&api, &request.headers).await?;
    let caller = Caller { presented, origin: api.settings.proxies.origin(request, Channel::Mcp)? };
    let server = Server { caller: caller.stating(rest::purpose_in(&request.headers)?.as_ref()), api };
    let standing = server.api.gate.authorizer.valid_credential(&server.caller, Timestamp::now());
    if standing.is_none_or(|credential| credential.capability().is_none()) {
        server.call("GET /tools", Request::default()).await?;
    }
    Ok(server)
}

#[derive(Clone)]
struct Server {
    api: Arc<RestApi>,
    caller: Caller,
}

impl Server {
    async fn call(&self, operation: &str, request: Request) -> ApiResult {
        let route = routes().find(|route| route.operation == operation).ok_or_else(ApiError::not_found)?;
        rest::pass(&self.api, route, self.caller.clone(), request).await
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ListedTool {
    name: String,
    description: String,
    input_schema: Object,
    mode: Mode,
    needs_confirmation: bool,
    documents: Object,
}

impl From<ListedTool> for Tool {
    fn from(
        ListedTool { name, description, mut input_schema, mode, needs_confirmation, documents }: ListedTool,
    ) -> Self {
        let about = format!(
            "The document's ID. Among those where you may use this tool, with their tiers: {}",
            Value::from(documents)
        );
        if let Value::Object(properties) = input_schema.entry("properties").or_insert_with(|| json!({})) {
            properties.insert("document".into(), json!({ "type": "string", "description": about }));
        }
        if let Value::Array(required) = input_schema.entry("required").or_insert_with(|| json!([])) {
            required.push("document".into());
        }
        let hints = ToolAnnotations::new()
            .read_only(mode == Mode::Read)
            .destructive(needs_confirmation || mode == Mode::Write)
            .open_world(false);
        Self::new(name, description, input_schema).with_annotations(hints)
    }
}

impl ServerHandler for Server {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("tiergate", env!("CARGO_PKG_VERSION")))
            .with_instructions(INSTRUCTIONS)
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        let answer = self.call("GET /tools", Request::default()).await;
        let ApiResponse { body, .. } =
            answer.map_err(|error| ErrorData::invalid_request(error.message.clone(), Some(json!(error))))?;
        let listed =
            body.and_then(|mut body| serde_json::from_value::<Vec<ListedTool>>(body.get_mut("tools")?.take()).ok());
        let tools = listed.ok_or_else(|| ErrorData::internal_error("the catalogue cannot be read", None))?;
        let all = ListToolsResult::with_all_items(tools.into_iter().map(Tool::from).collect());
        Ok(ListToolsResult { ttl_ms: Some(0), cache_scope: Some(CacheScope::Private), ..all })
    }

    /// A refusal is a result, so that the model reads why.
    async fn call_tool(
        &self,
        call: CallToolRequestParams,
        _: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let mut arguments = call.arguments.unwrap_or_default();
        let Some(Value::String(document)) = arguments.remove("document") else {
            return Ok(CallToolResult::structured_error(json!(ApiError::invalid("give the `document`'s ID"))).into());
        };
        let params = vec![("id".into(), document), ("tool".into(), call.name.into())];
        let request = Request { params, body: Ok(Value::from(arguments).to_string().into()), ..Request::default() };
        Ok(match self.call("POST /documents/{id}/tools/{tool}", request).await {
            Ok(ApiResponse { body, .. }) => CallToolResult::structured(body.unwrap_or_default()),
            Err(error) => CallToolResult::structured_error(json!(error)),
        }
        .into())
    }
}
