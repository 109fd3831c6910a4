// Holds the source to the layout in docs/architecture.md.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";

const read = (file: string) => readFileSync(file, "utf8");
const crates = [...read("docs/architecture.md").matchAll(/^\| `([\w-]+)\/` \|/gm)]
  .map(([, folder]) => folder)
  .filter((folder) => existsSync(`${folder}/Cargo.toml`));

/** The crates of this workspace that a crate depends on, and its other dependencies. */
function dependencies(crate: string) {
  const section = /^\[dependencies\]\n([^[]*)/m.exec(read(`${crate}/Cargo.toml`))[1];
  return [...section.matchAll(/^([\w-]+)/gm)].map(([, name]) => name);
}

/** Each path that a `use` tree or an inline path names, such as `a::b` and `a::c` for `a::{b, c}`. */
function paths(code: string, root: string) {
  const found: string[][] = [];
  for (const match of code.matchAll(new RegExp(`\\b${root}::`, "g"))) {
    const groups: string[][] = [];
    let path: string[] = [];
    for (const [token] of code.slice(match.index + match[0].length).matchAll(/\w+|::|\S/g)) {
      if (token === "{" && (groups.length > 0 || path.length === 0)) groups.push(path.slice());
      else if (/^\w/.test(token)) path.push(token);
      else if (token !== "::") {
        if (path.length > 0) found.push(path);
        if (token === "}") groups.pop();
        if (groups.length === 0) break;
        path = groups.at(-1).slice();
      }
    }
  }
  return found;
}

/** For each top-level folder or file of a crate, the others that it uses. */
function moduleGraph(crate: string) {
  const graph = new Map<string, Set<string>>();
  const files = readdirSync(`${crate}/src`, { recursive: true }).map(String);
  const modules = new Set(files.map((file) => file.split(/[/.]/)[0]));
  for (const file of files.filter((file) => file.endsWith(".rs"))) {
    const module = file.split(/[/.]/)[0];
    if (["lib", "main", "compat"].includes(module) || /(^|\/)(tests|fuzz)(\.rs$|\/)/.test(file)) continue;
    const code = read(`${crate}/src/${file}`)
      .split("#[cfg(test)]\nmod tests {")[0]
      .replaceAll(/\/\/.*/g, "");
    // In a top-level file, or a top-level folder's mod.rs, `super` is the crate.
    const roots = /^\w+(\/mod)?\.rs$/.test(file) ? "(?:crate|super)" : "crate";
    for (const [used] of paths(code, roots)) {
      assert.ok(modules.has(used), `${crate}/src/${file} takes ${used} from the crate's root; name its module instead`);
      if (used !== module && used !== "compat") graph.set(module, (graph.get(module) ?? new Set()).add(used));
    }
  }
  return graph;
}

function findCircle(graph: Map<string, Set<string>>, trail: string[] = []): string[] | undefined {
  for (const next of trail.length === 0 ? graph.keys() : (graph.get(trail.at(-1)) ?? [])) {
    if (trail.includes(next)) return [...trail.slice(trail.indexOf(next)), next];
    const circle = findCircle(graph, [...trail, next]);
    if (circle) return circle;
  }
}

test("the architecture page lists every crate, and each uses only those above it", () => {
  const members = /^members = \[([^\]]*)\]/m.exec(read("Cargo.toml"))[1].match(/(?<=")[\w-]+(?=")/g);
  assert.deepEqual(crates, members);
  for (const [place, crate] of crates.entries()) {
    for (const name of dependencies(crate).filter((name) => name.startsWith("tiergate-"))) {
      assert.ok(crates.slice(0, place).includes(name.replace("tiergate-", "")), `${crate} uses ${name}`);
    }
  }
});

test("the folders of a crate form no circle", () => {
  assert.ok(moduleGraph("gateway").get("socket").has("gate"), "the imports were not read");
  for (const crate of crates) assert.equal(findCircle(moduleGraph(crate))?.join(" → "), undefined, crate);
});

test("rooms know no transport, and a frame does not pass through the REST crate", () => {
  const transports = /^(axum|http|hyper|tower|loro-protocol|tokio-tungstenite)/;
  assert.deepEqual(
    dependencies("rooms").filter((name) => transports.test(name)),
    [],
  );
  for (const folder of ["gateway/src/socket", "gateway/src/gate"]) {
    const files = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith(".rs"));
    for (const file of files) assert.doesNotMatch(read(`${folder}/${file}`), /tiergate_admin_api/, file);
  }
});
