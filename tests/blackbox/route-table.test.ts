// docs/reference/routes.md is generated from the gateway's own description of its routes.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { Gateway, sqliteTest } from "./support/gateway.ts";

const PAGE = "docs/reference/routes.md";
const UPDATE = "TIERGATE_UPDATE_DOCS=1 tests/run tests/blackbox/route-table.test.ts";
const METHODS = ["get", "post", "put", "patch", "delete"];

const code = (text: string) => `\`${text}\``;
const table = (heads: string[], rows: string[][]) =>
  [heads, heads.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");

const effects = (described: any) => described["x-effects"].join(", ").replaceAll("-", " ");

function input({ parameters, requestBody }: any) {
  const field = (name: string, isRequired: boolean) => code(isRequired ? name : `${name}?`);
  const query = parameters.filter((each) => each.in === "query").map((each) => field(each.name, each.required));
  const { properties = {}, required = [] } = Object.values<any>(requestBody?.content ?? {})[0]?.schema ?? {};
  const body = Object.keys(properties).map((name) => field(name, required.includes(name)));
  const mediaTypes = Object.keys(requestBody?.content ?? {}).map((name) => (/json$/.test(name) ? "JSON" : code(name)));
  const parts = { Query: query, Body: body.length > 0 ? body : mediaTypes };
  return Object.entries(parts)
    .filter(([, names]) => names.length > 0)
    .map(([part, names]) => `${part}: ${names.join(", ")}`)
    .join(". ");
}

function render(api: any) {
  const routes = Object.entries<any>(api.paths).flatMap(([path, operations]) =>
    METHODS.filter((method) => method in operations).map((method) => ({ method, path, ...operations[method] })),
  );
  const row = (route: any) => [
    code(`${route.method.toUpperCase()} ${route.path.replace(/^\/api\/v1/, "")}`),
    route.summary,
    ...(route["x-action"] ? [code(route["x-action"]), route["x-resource"], effects(route)] : []),
    input(route),
    Object.keys(route.responses)
      .filter((status) => Number(status) < 400)
      .join(" or "),
  ];
  const gated = routes.filter((route) => route["x-action"]);
  const frames = Object.entries(api["x-frames"]).map(([name, frame]) => [code(name), effects(frame)]);
  const isRest = (route: any) => route.path.startsWith("/api/v1/");
  const isScim = (route: any) => route.path.startsWith("/scim/");
  const heads = ["Route", "What it does", "Action", "Decided on", "Effects", "Input", "Status"];
  return `# Routes

<!-- Generated. To update it: ${UPDATE} -->

The policies decide each call's action, on the resource in the column "Decided on". Some routes need further actions,
which their topic's page names. Each [effect](effects.md) that a call has is decided too. A \`?\` marks an optional field.
[REST](rest.md) describes paging and errors, and \`/api/v1/openapi.json\` has the full schemas.

## REST

These paths are below \`/api/v1\`.

${table(heads, gated.filter(isRest).map(row))}

## AuthZEN

[AuthZEN](authzen.md) describes these routes. Their paths start at the root.

${table(heads, gated.filter((route) => !isRest(route) && !isScim(route)).map(row))}

## SCIM

[SCIM](scim.md) describes these routes. Their paths start at the root.

${table(heads, gated.filter(isScim).map(row))}

## Frames

These are the kinds of frame on [a socket](sync.md), by their \`operation\` in the audit log.

${table(["Frame", "Effects"], frames)}

## Routes with no action of their own

A login ends in a decision on \`session:create\`. Each frame on a socket is decided, and so is each MCP call. The other
routes need no token. The paths \`/auth/…\` and \`/openapi.json\` are below \`/api/v1\`, and the others start at the root.

${table(["Route", "What it does", "Input", "Status"], routes.filter((route) => !route["x-action"]).map(row))}
`;
}

sqliteTest("the manual's route table is current", async (t) => {
  const gateway = await Gateway.for(t);
  const generated = render((await gateway.send(null, "GET", "/api/v1/openapi.json")).body);
  if (process.env.TIERGATE_UPDATE_DOCS) writeFileSync(PAGE, generated);
  assert.equal(readFileSync(PAGE, "utf8"), generated, `${PAGE} is out of date; run ${UPDATE}`);
});
