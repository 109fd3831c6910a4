// For browsers under the condition `development`, where `loro-crdt` imports its .wasm file as a module.
//
// Vite's dev server bundles Loro's JavaScript ahead of time. It leaves that file out, and links it to a second copy of
// the JavaScript, which nothing sets up. So Loro throws while it loads.
//
// If the application imports Loro first, Vite has taken hold of `WebAssembly.instantiate` before this file runs. But it
// has yet to compile the file, and to read the instance's `exports`.

// @ts-expect-error Loro has no types for this file.
import * as loroGlue from "#loro-glue";

const GLUE = "./loro_wasm_bg.js";
const HINT =
  "If Loro has failed to load in Vite, import @tiergate/client in your application's first module, " +
  'or put optimizeDeps: { exclude: ["loro-crdt"] } in your Vite configuration.';

let loading = 0;
let restore = (): void => {};

/** If Vite is told not to bundle Loro, it links Loro well, and this file's copy is the one that nothing sets up. */
function isGlueInUse(): boolean {
  try {
    loroGlue.callPendingEvents();
    return true;
  } catch {
    return false;
  }
}

/** Gives Loro an instance that is linked to the copy in use. Returns a function that puts `WebAssembly` back. */
function linkLoro(): () => void {
  const { compile, compileStreaming } = WebAssembly;
  const { prototype } = WebAssembly.Instance;
  const original = Object.getOwnPropertyDescriptor(prototype, "exports") as PropertyDescriptor;
  let linked: WebAssembly.Instance | undefined;

  async function link(module: WebAssembly.Module): Promise<WebAssembly.Module> {
    const isLoro = WebAssembly.Module.imports(module).some((entry) => entry.module === GLUE);
    if (isLoro) linked = await WebAssembly.instantiate(module, { [GLUE]: loroGlue });
    return module;
  }

  function exportsOf(this: WebAssembly.Instance): WebAssembly.Exports {
    const own = original.get?.call(this);
    if (!linked || !("LORO_VERSION" in own)) return own;
    const relinked = original.get?.call(linked);
    // Loro gives the exports to its JavaScript, and then calls this.
    const __wbindgen_start = () => {
      if (!isGlueInUse()) return own.__wbindgen_start();
      loroGlue.__wbg_set_wasm(relinked);
      relinked.__wbindgen_start();
    };
    return { ...own, __wbindgen_start };
  }

  WebAssembly.compile = (...given) => compile(...given).then(link);
  WebAssembly.compileStreaming = (...given) => compileStreaming(...given).then(link);
  Object.defineProperty(prototype, "exports", { ...original, get: exportsOf });
  return () => {
    Object.assign(WebAssembly, { compile, compileStreaming });
    Object.defineProperty(prototype, "exports", original);
  };
}

/** While `load` runs, Loro's .wasm file is linked to the copy in use. Where there is one copy, that changes nothing. */
export async function withLoroLinked<T>(load: () => Promise<T>): Promise<T> {
  if (loading === 0) restore = linkLoro();
  loading++;
  try {
    return await load();
  } catch (error) {
    console.error(HINT);
    throw error;
  } finally {
    loading--;
    if (loading === 0) restore();
  }
}
