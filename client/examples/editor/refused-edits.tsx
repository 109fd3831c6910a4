import { useEffect, useState } from "react";
import type { Refused, Room, Tier } from "../../src/index.js";

/** Hands the user the text of edits that the gateway will never store. */
export function RefusedEdits({ tiers, fork }: { tiers: Tier[]; fork: Room | undefined }) {
  const [refusals, setRefusals] = useState<Refused[]>([]);
  useEffect(() => {
    // What waits in an intent is shown there.
    const keep = (refused: Refused) =>
      refused.text && !refused.intent && setRefusals((earlier) => [...earlier, refused]);
    const stops = [...tiers, fork].map((room) => room?.on("refused", keep));
    return () => {
      for (const stop of stops) stop?.();
    };
  }, [tiers, fork]);

  if (refusals.length === 0) return null;
  return (
    <section className="banner refused" role="alert">
      <label>
        These edits were not saved: {refusals.at(-1)?.message}. Keep them if you need them.
        <textarea readOnly value={refusals.map(({ text }) => text).join("\n")} />
      </label>
      <button type="button" onClick={() => setRefusals([])}>
        Dismiss
      </button>
    </section>
  );
}
