// What a tenant was told, in a form that can be compared between two gateways.

/** A pattern, and the text that replaces it. */
export type Mask = [RegExp, string];

export interface Answer {
  /** Who asked for what. */
  call: string;
  value: unknown;
}

/** Values that are random or come from the clock, and so differ between any two runs. */
const IDS_AND_TIMES: Mask[] = [
  [/\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?Z?)?/g, "<time>"],
  // The console's chart places its bars by the clock.
  [/<svg .*?<\/svg>/g, "<chart>"],
  [/127\.0\.0\.1(:|%3A)\d+/g, "<address>"],
  [/(client_id=)[\w.-]+/g, "$1<random>"],
  // Tokens, keys, hashes and signatures.
  [/(?<![\w+/-])(?=[\w+/-]*[A-Z])[\w+/-]{43,}=*/g, "<random>"],
  [/(tiergate-login-)[\w-]+/g, "$1<random>"],
  // A suggestion's version and a search's anchor are made from peer IDs.
  [/((version|anchor)(\\?"|&quot;): ?(\\?"|&quot;))[\w.-]{22,}/g, "$1<random>"],
  [/(name="version" value=")[\w.-]{22,}/g, "$1<random>"],
  [/\b[0-9a-f]{32,}\b/g, "<random>"],
  // So is the end of a search's cursor, after the document and the tier.
  [/(nextCursor\\?":\\?"[^"/]+\/[^"/]+\/)[\w.-]+/g, "$1<random>"],
  [/[0-9A-HJKMNP-TV-Z]{26}/g, "<id>"],
  [/\b\d{12,20}\b/g, "<peer>"],
  // An edit's size follows the length of its peer IDs, in JSON and in CSV.
  [/("bytes":|totalStorage":|:\w+"?,\d+,)\d+/g, "$1<size>"],
];

/** These lists are in the order of their random IDs. */
const UNORDERED_LISTS = /GET (\/tokens|\S+\/authors) /;

export class Transcript {
  readonly answers: Answer[] = [];
  private names = new Map<string, string>();

  record(call: string, value: unknown) {
    this.answers.push({ call, value });
  }

  /** Shows a random ID as a name, so that the comparison tells one user from another. */
  name(id: string, name: string) {
    this.names.set(id.split(":").at(-1), name);
  }

  /** An answer as lines of text. */
  lines(answer: Answer, masks: Mask[]) {
    const mask = (text: string) => {
      let masked = text;
      for (const [id, name] of this.names) masked = masked.replaceAll(id, name);
      for (const [pattern, replacement] of [...masks, ...IDS_AND_TIMES]) masked = masked.replace(pattern, replacement);
      return masked;
    };
    // A proof has as many subtrees as the size of the log has bits set.
    const all = toLines(answer.value, "").filter((line) => !line.startsWith("body.earlier[]"));
    const lines = all.map(mask);
    return UNORDERED_LISTS.test(answer.call) ? lines.sort() : lines;
  }
}

/** One line for each field, each item of a list, and each line or table row of a text. */
function toLines(value: unknown, path: string): string[] {
  if (typeof value === "string" && /\n|<\/\w+>/.test(value)) return value.split(/\n|(?=<tr|<section)/);
  if (Array.isArray(value)) return value.map((item) => `${path}[] ${JSON.stringify(item)}`);
  if (value === null || typeof value !== "object") return [`"${path}":${JSON.stringify(value)}`];
  const fields = Object.entries(value).flatMap(([key, field]) => toLines(field, path ? `${path}.${key}` : key));
  return fields.length > 0 ? fields : [`"${path}":{}`];
}

/** The lines that `others` lacks. A line that occurs twice needs two matches. */
function missingFrom(others: string[], lines: string[]) {
  const unmatched = [...others];
  return lines.filter((line) => {
    const index = unmatched.indexOf(line);
    if (index >= 0) unmatched.splice(index, 1);
    return index < 0;
  });
}

/** Describes each answer that differs. The list is empty if the two gateways told the tenant the same. */
export function differences(alone: Transcript, shared: Transcript, masks: Mask[]) {
  const found: string[] = [];
  const show = (where: string, lines: string[]) => lines.slice(0, 3).map((line) => `  ${where}: ${line.slice(0, 700)}`);
  for (const [index, answer] of alone.answers.entries()) {
    const other = shared.answers[index];
    if (answer.call !== other?.call) return [...found, `the calls went apart: ${answer.call}, or ${other?.call}`];
    const aloneLines = alone.lines(answer, masks);
    const sharedLines = shared.lines(other, masks);
    if (aloneLines.join("\n") === sharedLines.join("\n")) continue;
    const details = [
      ...show("alone", missingFrom(sharedLines, aloneLines)),
      ...show("shared", missingFrom(aloneLines, sharedLines)),
    ];
    found.push([answer.call, ...(details.length > 0 ? details : ["  the order differs"])].join("\n"));
  }
  if (shared.answers.length > alone.answers.length) found.push("the shared gateway gave more answers");
  return found;
}
