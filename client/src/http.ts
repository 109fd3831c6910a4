import { TiergateError } from "./error.js";

export async function send<T>(url: string, token: string, method: string, path: string, body?: unknown): Promise<T> {
  const response = await fetch(`${url}/api/v1${path}`, {
    method,
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body !== undefined && { "content-type": "application/json" }),
    },
    body: body === undefined ? undefined : JSON.stringify(body),
  });
  if (response.ok) return response.status === 204 ? (undefined as T) : response.json();
  // A proxy's error page is not JSON.
  const refusal = await response.json().catch(() => undefined);
  throw new TiergateError(
    { reason: "unavailable", message: `${url} answered ${response.status}`, ...refusal },
    response.status,
  );
}

/** A template for a path, whose values each stay one step of it. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}
