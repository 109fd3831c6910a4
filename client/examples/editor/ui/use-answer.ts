import { useCallback, useEffect, useRef, useState } from "react";
import { TiergateError } from "../../../src/index.js";

const RETRY_MS = 3000;

/** What `load` resolves to. It is called again while offline and when it changes, so make it with `useCallback`. */
export function useAnswer<T>(load: () => Promise<T>): { value?: T; error?: Error; refresh(): Promise<void> } {
  const [answer, setAnswer] = useState<{ load: unknown; value?: T; error?: Error }>();
  const latest = useRef(0);
  const refresh = useCallback(async () => {
    const call = ++latest.current;
    const outcome = await load().then(
      (value) => ({ value }),
      (error) => ({ error }),
    );
    if (call === latest.current) setAnswer({ load, ...outcome });
  }, [load]);
  useEffect(() => void refresh(), [refresh]);
  useEffect(() => {
    const error = answer?.error;
    const isRefusal = error instanceof TiergateError && error.status !== undefined && error.status < 500;
    if (!error || isRefusal) return;
    const timer = setTimeout(refresh, RETRY_MS);
    return () => clearTimeout(timer);
  }, [answer, refresh]);
  return answer?.load === load ? { value: answer.value, error: answer.error, refresh } : { refresh };
}
