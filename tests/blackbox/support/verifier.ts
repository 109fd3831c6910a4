// A verifier of bundles and content proofs, written from docs/reference/audit-format.md. It shares no code with the
// gateway.
import assert from "node:assert/strict";
import { createHash, createPublicKey, verify } from "node:crypto";
import { gunzipSync } from "node:zlib";

const sha256 = (...parts: Buffer[]) => createHash("sha256").update(Buffer.concat(parts)).digest();
const hex = (text: string) => Buffer.from(text, "hex");
const number = (value: number) => hex(BigInt(value).toString(16).padStart(16, "0"));
const bytes = (value: string | Buffer) => Buffer.concat([number(Buffer.from(value).length), Buffer.from(value)]);
const optional = (value?: string | Buffer) =>
  value === undefined ? Buffer.of(0) : Buffer.concat([Buffer.of(1), bytes(value)]);

export function rowHash(prior: Buffer, row: any) {
  const { edit } = row;
  return sha256(
    prior,
    ...[number(row.format), number(row.id), bytes(row.chain), number(row.seq), number(row.time), number(row.repeats)],
    ...[bytes(row.subject), optional(row.delegator), optional(row.tokenId)],
    ...[row.operation, row.action, row.resource, row.decision].map(bytes),
    ...[optional(row.reason), bytes(row.policies), number(row.policyVersion)],
    ...[row.policyHash, row.inputsHash].map(hex).map(bytes),
    ...[
      optional(edit?.opKinds),
      number(edit?.opCount ?? 0),
      number(edit?.bytes ?? 0),
      optional(edit && hex(edit.sha256)),
    ],
    optional(row.detail),
    ...(row.format === 2 ? [bytes(hex(edit?.opIds ?? ""))] : []),
  );
}

function signedTree(note: string, key: string, suffix: string) {
  const [, name, id, encoded] = /^([^+]+)\+([0-9a-f]{8})\+(.+)$/.exec(key) ?? assert.fail("key");
  const x = Buffer.from(encoded, "base64").subarray(1).toString("base64url");
  const publicKey = createPublicKey({ key: { kty: "OKP", crv: "Ed25519", x }, format: "jwk" });
  const [text, signatures] = note.split("\n\n");
  const isGood = (line: string) => {
    const signature = Buffer.from(line.split(" ")[2] ?? "", "base64");
    const isByKey = line.startsWith(`— ${name} `) && signature.subarray(0, 4).equals(hex(id));
    return isByKey && verify(null, Buffer.from(`${text}\n`), publicKey, signature.subarray(4));
  };
  const [origin, size, root] = text.split("\n");
  assert.ok(signatures.split("\n").some(isGood) && origin === name + suffix, "signature");
  return [Number(size), root];
}

class Tree {
  size = 0;
  private stack: [number, Buffer][] = [];

  add(count: number, hash: Buffer) {
    assert.ok(Number.isInteger(Math.log2(count)) && this.size % count === 0, "subtree");
    this.size += count;
    let top: [number, Buffer] = [count, hash];
    while (this.stack.at(-1)?.[0] === top[0]) top = [2 * top[0], sha256(Buffer.of(1), this.stack.pop()[1], top[1])];
    this.stack.push(top);
  }

  addRow(row: any) {
    this.add(1, sha256(Buffer.of(0), hex(row.hash)));
  }

  /** Its size and root, as a checkpoint has them. */
  head() {
    const root = this.stack.map(([, hash]) => hash).reduceRight((right, left) => sha256(Buffer.of(1), left, right));
    return [this.size, root.toString("base64")];
  }
}

/** Returns what the proof says, or throws. */
export function verifyProof(file: string, key: string) {
  const { contentProof, statement, row, prior, earlier, checkpoint } = JSON.parse(file);
  assert.ok(contentProof === 1 && row.format === 2, "format");
  const fields = (range: any) => [
    ...[bytes(range.container), number(range.start), number(range.end), bytes(range.text)],
    ...[range.author, range.decisionId, range.time && number(Date.parse(range.time)), range.acceptedBy].map((value) =>
      optional(value ?? undefined),
    ),
  ];
  const named = [statement.tier, statement.decisionId, statement.coveredFrom].map(bytes);
  assert.equal(hex(statement.salt).length, 16, "salt");
  const hash = sha256(hex(statement.salt), ...named, ...statement.ranges.flatMap(fields)).toString("hex");
  assert.deepEqual([row.operation, row.subject, row.chain], ["prove", "service:tiergate", statement.tier]);
  assert.ok(
    JSON.parse(row.detail).some((entry) => entry.prove?.hash === hash),
    "statement",
  );
  assert.equal(rowHash(hex(prior), row).toString("hex"), row.hash);
  const tree = new Tree();
  for (const subtree of earlier) tree.add(subtree.rows, hex(subtree.hash));
  tree.addRow(row);
  assert.equal(tree.size, row.id, "place");
  assert.deepEqual(signedTree(checkpoint, key, ""), tree.head());
  return statement;
}

/** Returns how many rows it has, or throws. */
export function verifyBundle(file: Buffer, key: string) {
  const lines = String(file[0] === 0x1f ? gunzipSync(file) : file)
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const [{ bundle }, end] = [lines.shift(), lines.pop()];
  assert.ok(bundle.format === 1 && end.end, "frame");
  const isWhole = Object.values(bundle.scope).every((part) => part === null);
  const [heads, policies, inputs] = [new Map(), new Map([[0, "0".repeat(64)]]), new Set()];
  const [tree, erased, recorded] = [new Tree(), new Set<string>(), new Set<string>()];
  let [rows, pruned, signedTo] = [0, 0, 0];
  const read = {
    skip({ rows: count, hash }) {
      assert.ok(!isWhole || rows + pruned === 0, "skip");
      tree.add(count, hex(hash));
    },
    start(note: string) {
      assert.deepEqual(signedTree(note, key, "/start"), tree.head());
      pruned = tree.size;
    },
    checkpoint(note: string) {
      assert.deepEqual(signedTree(note, key, ""), tree.head());
      signedTo = tree.size;
    },
    head({ chain, seq, hash }) {
      assert.ok(!heads.has(chain) || (chain === "system" && !isWhole), "head");
      heads.set(chain, [seq, hex(hash)]);
    },
    policy({ version, files }) {
      const paths = Object.keys(files).sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
      policies.set(version, sha256(...paths.flatMap((path) => [bytes(path), bytes(files[path])])).toString("hex"));
    },
    inputs: ({ salt, json }) => inputs.add(sha256(hex(salt), Buffer.from(json)).toString("hex")),
    erased: ({ hash, user }) => inputs.add(hash) && erased.add(`${user} ${hash}`),
    forget: () => inputs.clear(),
    row(row: any) {
      const [seq, prior] = heads.get(row.chain) ?? [0, Buffer.alloc(32)];
      assert.ok(row.id === tree.size + 1 && row.seq === seq + 1 && (!isWhole || tree.size === pruned + rows), "place");
      assert.ok(row.format === 2 || (row.format === 1 && !row.edit?.opIds), "format");
      assert.equal(rowHash(prior, row).toString("hex"), row.hash);
      assert.ok(policies.get(row.policyVersion) === row.policyHash && inputs.has(row.inputsHash), "support");
      const erasures = JSON.parse(row.detail ?? "[]").flatMap((change) => change.eraseInputs ?? []);
      for (const { user, hashes } of erasures) for (const hash of hashes) recorded.add(`${user} ${hash}`);
      const { document } = bundle.scope;
      const isAbout = row.resource.split("/")[0] === document || row.detail?.includes(`"${document}"`);
      assert.ok(document === null || isAbout || erasures.length > 0, "scope");
      heads.set(row.chain, [row.seq, hex(row.hash)]);
      tree.addRow(row);
      rows++;
    },
  };
  for (const line of lines) for (const [kind, value] of Object.entries(line)) read[kind](value);
  assert.ok(
    [...erased].every((one) => recorded.has(one)),
    "erasure",
  );
  assert.equal(signedTo, tree.size, "unsigned rows");
  return rows;
}
