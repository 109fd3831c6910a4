// For tests of the tools: their pages, and MCP's official client.
import assert from "node:assert/strict";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import type { Gateway } from "./gateway.ts";

export const actions = (...names: string[]) => names.flatMap((name) => ["--action", name]);

/** The result of a call that must succeed. */
export function resultOf(answer: { status: number; text: string; body: any }) {
  assert.equal(answer.status, 200, answer.text);
  return answer.body.result;
}

/** Every page of a tool's results. */
export async function pagesOf(call: (cursor?: string) => Promise<any>, cursor?: string) {
  const pages = [];
  do {
    pages.push(await call(cursor));
    cursor = pages.at(-1).nextCursor;
    assert.ok(pages.length < 200, "the pages never end");
  } while (cursor);
  return pages;
}

export async function mcpClient(gateway: Gateway, token: string, query = "") {
  const client = new Client({ name: "test", version: "1" });
  const requestInit = { headers: { authorization: `Bearer ${token}` } };
  const url = new URL(`http://${gateway.address}/mcp${query}`);
  await client.connect(new StreamableHTTPClientTransport(url, { requestInit }));
  gateway.onEnd(() => client.close());
  return client;
}
