// Calls the gateway through the types that openapi-typescript has made, and prints what it saw.
import createClient from "openapi-fetch";
import type { paths } from "./api.js";

declare const process: { env: Record<"URL" | "OWNER" | "OPERATOR" | "READER", string> };

const CONTENT = "/api/v1/documents/{id}/tiers/{tier}/content";

const clientOf = (token: string) =>
  createClient<paths>({ baseUrl: process.env.URL, headers: { authorization: `Bearer ${token}` } });
const owner = clientOf(process.env.OWNER);
const operator = clientOf(process.env.OPERATOR);
const reader = { type: "user", id: process.env.READER };

function ok<T>(answer: { data?: T; error?: unknown }): T {
  if (answer.data === undefined) throw new Error(JSON.stringify(answer.error));
  return answer.data;
}

const ids: string[] = [];
while (ids.length < 3) {
  const body = { type: "tiptap/gfm", content: { public: { markdown: "# First" } } };
  const { id } = ok(await owner.POST("/api/v1/documents", { body }));
  ok(await owner.POST("/api/v1/grants", { body: { subject: reader.id, resource: id, action: "read" } }));
  ids.push(id);
}

const pages: number[] = [];
for (let cursor: string | null | undefined; cursor !== null; ) {
  const query: { limit: number; cursor?: string } = { limit: 2, cursor };
  const page = ok(await owner.GET("/api/v1/documents", { params: { query } }));
  pages.push(page.owned.length);
  cursor = page.nextCursor;
}

const path = { id: ids[0], tier: "public" };
const get = (header: { "If-None-Match"?: string } = {}) =>
  owner.GET(CONTENT, { params: { path, header, query: { format: "markdown" } }, parseAs: "text" });
const put = (body: string, tag: string) =>
  owner.PUT(CONTENT, {
    params: { path, header: { "If-Match": tag } },
    headers: { "content-type": "text/markdown" },
    bodySerializer: (text) => text,
    body,
  });

const first = await get();
const firstTag = first.response.headers.get("etag") ?? "";
const written = ok(await put("# Plan\n\nIt is **ready**.\n", firstTag));
const markdown = ok(await get());
const stale = await put("Too late", firstTag);
const unchanged = (await get({ "If-None-Match": written.etag })).response.status;

const batch = await operator.POST("/access/v1/evaluations", {
  body: {
    subject: reader,
    resource: { type: "doc", id: ids[0] },
    evaluations: ["read", "write", "read"].map((name) => ({ action: { name } })),
    options: { evaluations_semantic: "deny_on_first_deny" },
  },
});

const found: number[] = [];
for (let token: string | undefined; token !== ""; ) {
  const page: { limit: number; token?: string } = { limit: 2, token };
  const body = { subject: reader, action: { name: "read" }, resource: { type: "doc" }, page };
  const answer = ok(await operator.POST("/access/v1/search/resource", { body }));
  found.push(answer.results.filter(({ id }) => ids.includes(id)).length);
  token = answer.page.next_token;
}

console.log(
  JSON.stringify({
    pages,
    first: ok(first),
    markdown,
    stale: [stale.response.status, stale.error?.reason],
    unchanged,
    decisions: ok(batch).evaluations?.map(({ decision }) => decision),
    found,
  }),
);
