// For browsers under the condition `development`, where `loro-crdt` imports its .wasm file as a module.
//
// Vite's dev server bundles Loro's JavaScript ahead of time. It leaves that file out, and links it to a second copy of
// the JavaScript, which nothing sets up. So Loro throws while it loads.

// @ts-expect-error Loro has no types for this file.
import * as loroGlue from "#loro-glue";

const GLUE = "./loro_wasm_bg.js";
const HINT =
  "If Loro has failed to load in Vite, import @tiergate/client before loro-crdt, " +
  'or put optimizeDeps: { exclude: ["loro-crdt"] } in your Vite configuration.';

const { instantiate } = WebAssembly;
let loading = 0;

function instantiateLinked(source: WebAssembly.Module, imports?: WebAssembly.Imports, ...rest: unknown[]): unknown {
  const linked = imports && GLUE in imports ? { ...imports, [GLUE]: loroGlue } : imports;
  return Reflect.apply(instantiate, WebAssembly, [source, linked, ...rest]);
}

/** While `load` runs, Loro's .wasm file is linked to the copy in use. Where there is one copy, that changes nothing. */
export async function withLoroLinked<T>(load: () => Promise<T>): Promise<T> {
  loading++;
  WebAssembly.instantiate = instantiateLinked as typeof instantiate;
  try {
    return await load();
  } catch (error) {
    console.error(HINT);
    throw error;
  } finally {
    loading--;
    if (loading === 0) WebAssembly.instantiate = instantiate;
  }
}
