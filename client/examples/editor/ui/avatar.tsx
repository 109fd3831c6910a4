import { authorColor, displayName } from "../../../src/react/index.js";
import { Time } from "./time.js";

/** Initials, in the colour of the author's cursor. An agent's are in a square. */
export function Avatar({ author, name }: { author: string; name: string }) {
  const isAgent = author.startsWith("agent:");
  const ownName = isAgent ? displayName(author, null) : name;
  const initials = (ownName.match(/(?<![\p{L}\p{M}])\p{L}/gu) ?? []).slice(0, 2).join("").toUpperCase();
  return (
    <span
      className={isAgent ? "avatar agent" : "avatar"}
      role="img"
      aria-label={name}
      title={name}
      data-initials={initials}
      style={{ background: authorColor(author) }}
    />
  );
}

/** Who wrote something, and when. `name` is the gateway's. */
export function Byline({
  author,
  name,
  time,
}: {
  author: string;
  name: string | null | undefined;
  time?: number | null;
}) {
  const shownName = displayName(author, name);
  return (
    <div className="byline">
      <Avatar author={author} name={shownName} />
      <b>{shownName}</b>
      {typeof time === "number" && <Time value={time} />}
    </div>
  );
}
