// Makes one tenant's HTTP calls, and keeps the answers in a transcript.

import assert from "node:assert/strict";
import { LoroDoc } from "loro-crdt";
import type { Gateway } from "./gateway.ts";
import { Transcript } from "./interference-transcript.ts";

/** Someone who makes calls. A caller with no token is anonymous. */
export interface Caller {
  name: string;
  token?: string;
}

export interface User extends Caller {
  id: string;
  tokenId: string;
}

export interface Request {
  method: string;
  /** From the root of the gateway, with the query. */
  url: string;
  body?: unknown;
  headers?: Record<string, string>;
}

/** These follow the clock, or the length of an ID. */
const IGNORED_HEADERS = ["date", "content-length"];

export class Client {
  readonly transcript = new Transcript();
  /** Every request so far, with the status of its answer. */
  readonly sent: (Request & { status: number })[] = [];
  /** Runs before each call, so that others can act between this tenant's calls. */
  beforeCall = async () => {};

  constructor(readonly gateway: Gateway) {}

  /** The operator makes the account. */
  async createUser(name: string): Promise<User> {
    const { id } = await this.gateway.ok("POST", "/users", { email: `${name}@example.com`, name });
    const { token, tokenId } = await this.gateway.ok("POST", "/tokens", { subject: id });
    this.transcript.name(id, name);
    return { name, id, token, tokenId };
  }

  /** `what` describes the call in a failure. It must be the same on both gateways, so it holds no random ID. */
  async send(caller: Caller, what: string, request: Request) {
    await this.beforeCall();
    const hasOwnType = request.body instanceof URLSearchParams || request.body instanceof Blob;
    const response = await fetch(`http://${this.gateway.address}${request.url}`, {
      method: request.method,
      redirect: "manual",
      headers: {
        ...(!hasOwnType && { "content-type": "application/json" }),
        ...(caller.token && { authorization: `Bearer ${caller.token}` }),
        ...request.headers,
      },
      body: hasOwnType ? (request.body as URLSearchParams | Blob) : JSON.stringify(request.body),
    });
    const isSnapshot = response.headers.get("content-type") === "application/octet-stream";
    // A snapshot's bytes follow its random peer IDs.
    const text = isSnapshot
      ? JSON.stringify(LoroDoc.fromSnapshot(new Uint8Array(await response.arrayBuffer())).toJSON())
      : await response.text();
    const isJson = isSnapshot || (text !== "" && response.headers.get("content-type") === "application/json");
    const headers = [...response.headers].filter(([name]) => !IGNORED_HEADERS.includes(name));
    const answer = {
      status: response.status,
      headers: Object.fromEntries(headers),
      body: isJson ? JSON.parse(text) : text,
    };
    this.sent.push({ ...request, status: answer.status });
    this.transcript.record(`${caller.name}: ${what}`, answer);
    return answer;
  }

  /** A REST call. `path` is below `/api/v1`. */
  call(caller: Caller, method: string, path: string, body?: unknown) {
    const what = `${method} ${path.replace(/[0-9A-Z]{26}|\d{2,}/g, "…")}`;
    return this.send(caller, what, { method, url: `/api/v1${path}`, body });
  }

  /** A REST call that must succeed. Returns the answer's body. */
  async ok(caller: Caller, method: string, path: string, body?: unknown) {
    const answer = await this.call(caller, method, path, body);
    assert.ok(answer.status < 300, `${method} ${path}: ${answer.status} ${JSON.stringify(answer.body)}`);
    return answer.body;
  }
}
