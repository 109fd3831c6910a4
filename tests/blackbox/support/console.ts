// The console over plain HTTP.
import type { Gateway } from "./gateway.ts";

export async function signIn(gateway: Gateway, token = gateway.operator) {
  const { url } = await gateway.ok("POST", "/auth/console-links", {}, token);
  const [cookie] = (await fetch(url, { redirect: "manual" })).headers.getSetCookie();
  const visit = (path: string, form?: Record<string, string>, headers = {}) =>
    fetch(`http://${gateway.address}/console${path}`, {
      redirect: "manual",
      headers: { cookie: cookie.split(";")[0], connection: "close", ...headers },
      ...(form && { method: "POST", body: new URLSearchParams(form) }),
    });
  const [, csrf] = /name="csrf" value="(.*?)"/.exec(await (await visit("/mine")).text());
  return { url, cookie, visit, csrf, text: async (path: string) => (await visit(path)).text() };
}
