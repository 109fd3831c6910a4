// An MCP client's side of OAuth over plain HTTP, with the user's part at the consent page.
import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { signIn } from "./console.ts";
import type { Gateway } from "./gateway.ts";

/** Nothing listens there. No redirect is followed. */
export const CALLBACK = "http://127.0.0.1:1/callback";

/** A list repeats its name, and `undefined` leaves it out. */
export type Fields = Record<string, string | string[] | undefined>;
export type Choice = { docs?: string[]; tiers?: string[]; tools?: string[]; seconds?: number };
export type Session = { cookie: string; csrf: string };

export function encoded(fields: Fields) {
  const pairs = Object.entries(fields).flatMap(([name, value]) => [value ?? []].flat().map((one) => [name, one]));
  return new URLSearchParams(pairs);
}

export const register = (gateway: Gateway, metadata: object = {}, headers = {}) =>
  gateway.send(
    null,
    "POST",
    "/oauth/register",
    { client_name: "Test client", redirect_uris: [CALLBACK], token_endpoint_auth_method: "none", ...metadata },
    headers,
  );

/** A browser's request, whose redirect is not followed. */
export async function open(gateway: Gateway, path: string, { cookie = "", form = undefined, headers = {} } = {}) {
  const response = await fetch(`http://${gateway.address}${path}`, {
    redirect: "manual",
    headers: { connection: "close", cookie: cookie.split(";")[0], ...headers },
    ...(form && { method: "POST", body: encoded(form) }),
  });
  const location = response.headers.get("location");
  return { status: response.status, headers: response.headers, location, text: await response.text() };
}

/** One client, with one PKCE verifier. Set `gateway` to send its next calls to another node. */
export class OAuthClient {
  readonly verifier = randomBytes(32).toString("base64url");
  /** The last that it was given. */
  tokens: any;

  constructor(
    public gateway: Gateway,
    readonly id: string,
    readonly secret?: string,
  ) {}

  static async registered(gateway: Gateway, metadata = {}) {
    const answer = await register(gateway, metadata);
    assert.equal(answer.status, 201, answer.text);
    return new OAuthClient(gateway, answer.body.client_id, answer.body.client_secret);
  }

  query(fields: Fields = {}) {
    return encoded({
      response_type: "code",
      client_id: this.id,
      redirect_uri: CALLBACK,
      code_challenge: createHash("sha256").update(this.verifier).digest("base64url"),
      code_challenge_method: "S256",
      state: "a b&c",
      ...fields,
    });
  }

  authorize(fields: Fields = {}) {
    return open(this.gateway, `/oauth/authorize?${this.query(fields)}`);
  }

  /** Sends the consent page's form. Without `docs`, it allows all documents. */
  submit({ cookie, csrf }: Session, choice: Choice = {}, fields: Fields = {}, headers = {}) {
    const { docs, tiers = ["public"], tools = ["tier.read"], seconds = 86400 } = choice;
    const all = docs ? undefined : "yes";
    const form = { csrf, do: "allow", all, doc: docs, tier: tiers, tool: tools, seconds: String(seconds), ...fields };
    return open(this.gateway, `/console/authorize?${this.query()}`, { cookie, form, headers });
  }

  async code(session: Session, choice: Choice = {}) {
    const { location, text } = await this.submit(session, choice);
    return new URL(location ?? assert.fail(text)).searchParams.get("code");
  }

  post(path: string, fields: Fields, headers = {}) {
    const form = encoded({ client_id: this.id, client_secret: this.secret, ...fields }).toString();
    return this.gateway.send(null, "POST", path, form, {
      "content-type": "application/x-www-form-urlencoded",
      ...headers,
    });
  }

  redeem(code: string, fields: Fields = {}, headers = {}) {
    const grant = { grant_type: "authorization_code", code, code_verifier: this.verifier, redirect_uri: CALLBACK };
    return this.obtain({ ...grant, ...fields }, headers);
  }

  refresh(fields: Fields = {}) {
    return this.obtain({ grant_type: "refresh_token", refresh_token: this.tokens.refresh_token, ...fields });
  }

  /** From the consent to the first tokens. */
  async connect(session: Session, choice: Choice = {}) {
    const answer = await this.redeem(await this.code(session, choice));
    assert.equal(answer.status, 200, answer.text);
    return this;
  }

  get token(): string {
    return this.tokens.access_token;
  }

  private async obtain(fields: Fields, headers = {}) {
    const answer = await this.post("/oauth/token", fields, headers);
    if (answer.status === 200) this.tokens = answer.body;
    return answer;
  }
}

/** A new client, which the user of `userToken` has allowed `choice`. */
export async function connect(gateway: Gateway, userToken: string, choice: Choice = {}) {
  return (await OAuthClient.registered(gateway)).connect(await signIn(gateway, userToken), choice);
}

/** The status of an answer, and its OAuth error if it has one. */
export const outcomeOf = ({ status, body }: { status: number; body: any }) =>
  status < 300 ? status : `${status} ${body.error}`;
