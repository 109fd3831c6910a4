import { TiergateError } from "./error.js";

/** What a call sends besides its token. */
export interface Payload {
  headers?: Record<string, string>;
  body?: string | Uint8Array;
}

/** Resolves only to a successful answer. */
export async function call(
  url: string,
  token: string,
  method: string,
  route: string,
  { headers, body }: Payload,
): Promise<Response> {
  // `fetch` would resolve these, however they are encoded, and so call another route.
  if (/^[^?]*\/\.\.?([/?]|$)/.test(route))
    throw new TiergateError({ reason: "invalid-request", message: `"." and ".." are not names, in ${route}` });
  const response = await fetch(`${url}/api/v1${route}`, {
    method,
    headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
    body: body as BodyInit | undefined,
  });
  if (response.ok) return response;
  // A proxy's error page is not JSON.
  const refusal = await response.json().catch(() => undefined);
  throw new TiergateError(
    { reason: "unavailable", message: `${url} answered ${response.status}`, ...refusal },
    response.status,
  );
}

export function json(body: unknown): Payload {
  return body === undefined ? {} : { headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
}

export async function answerOf<T>(response: Response): Promise<T> {
  return response.status === 204 ? (undefined as T) : response.json();
}

/** A call with JSON both ways. */
export async function send<T>(url: string, token: string, method: string, route: string, body?: unknown): Promise<T> {
  return answerOf(await call(url, token, method, route, json(body)));
}

/** Whether a call failed without the gateway having decided it. */
export function isUnanswered(error: unknown): boolean {
  return !(error instanceof TiergateError) || error.status === 429 || (error.status ?? 0) >= 500;
}

/** A template for a path, whose values each stay one step of it. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/** Sets query parameters, and leaves out those that are undefined or null. A `Date` becomes an RFC 3339 time. */
export function withQuery(route: string, parameters: object): string {
  const [base, ...rest] = route.split("?");
  const query = new URLSearchParams(rest.join("?"));
  for (const [name, value] of Object.entries(parameters)) {
    if (value !== undefined && value !== null)
      query.set(name, value instanceof Date ? value.toISOString() : String(value));
  }
  return String(query) === "" ? `${base}` : `${base}?${query}`;
}
