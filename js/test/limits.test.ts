import assert from "node:assert/strict";
import { test } from "node:test";
import { deflateSync } from "node:zlib";

import { MockHost, visit } from "./support/mock-host.js";
import {
  blockOf,
  entry,
  honestTree,
  number,
  type Plan,
  publish,
  sha256,
  someKeys,
} from "./support/publisher.js";

const KIB = 1024;
const MIB = KIB * KIB;
const EIGHTH = { leakage: 1 / 8 };
const KEYS = someKeys(40);

/** 2 to the `depth` copies of `leaf`. */
function fullTree(depth: number, leaf: Plan): Plan {
  if (depth === 0) return leaf;
  const half = fullTree(depth - 1, leaf);
  return { suspects: 1, halves: [half, half] };
}

function onePage(block: Buffer, depth = 0): Plan {
  return { suspects: 1, page: fullTree(depth, { suspects: 1, block }) };
}

function recordOf(bytes: number): string {
  return "{}".padEnd(bytes);
}

test("each limit on a block is exact", async () => {
  const fullEntries = Array<Buffer>(63).fill(entry("a", recordOf(256 * KIB)));
  const rest = 16 * MIB - Buffer.concat(fullEntries).length - 6;
  for (const over of [0, 1]) {
    for (const unpacked of [
      entry("k".repeat(2 * KIB + over)),
      entry("a", recordOf(256 * KIB + over)),
      Buffer.concat([...fullEntries, entry("a", recordOf(rest + over))]),
    ]) {
      const { error } = await visit(publish({ tree: onePage(deflateSync(unpacked)) }), "a", EIGHTH);
      assert.equal(error?.code, over ? "invalid" : undefined);
    }
  }
});

test("a block that is cut short, or claims endless records, is refused", async () => {
  const endless = Buffer.concat([number(0), number(2 ** 53 - 1)]);
  for (const block of [blockOf(KEYS).subarray(0, -1), deflateSync(endless), Buffer.of(0)]) {
    const { error } = await visit(publish({ tree: onePage(block) }), "a", EIGHTH);
    assert.equal(error?.code, "invalid");
  }
});

test("a compression bomb is refused, in a group and as the head", async () => {
  const bomb = deflateSync(Buffer.alloc(100 * MIB), { level: 1 });
  for (const contents of [{ tree: onePage(bomb) }, { tree: honestTree(KEYS), head: bomb }]) {
    const { error } = await visit(publish(contents), "a", EIGHTH);
    assert.match(error?.message ?? "", /unpacks to over 16777216 bytes/);
  }
});

test("the limit on a download holds for bytes, files and unpacked bytes", async () => {
  const block = blockOf(KEYS);
  const files = publish({ tree: onePage(block) });
  assert((await visit(files, "a", { ...EIGHTH, maxDownload: block.length })).result);
  const bytes = await visit(files, "a", { ...EIGHTH, maxDownload: block.length - 1 });
  assert.equal(bytes.error?.code, "too-large");
  assert.equal(bytes.log.length, 2);

  const small = publish({ tree: fullTree(5, onePage(blockOf([]))) });
  const many = await visit(small, "a", { ...EIGHTH, maxDownload: 2 * KIB });
  assert.equal(many.error?.code, "too-large");
  assert.equal(many.log.length, 1 + 16 + 2);

  const large = deflateSync(entry("a", ...Array<string>(40).fill(recordOf(256 * KIB))));
  const tree = onePage(large, 1);
  const unpacked = await visit(publish({ tree }), "a", {
    ...EIGHTH,
    maxDownload: 2 * large.length,
  });
  assert.match(unpacked.error?.message ?? "", /would unpack/);
});

test("a reply that never ends is cut off", async () => {
  for (const [honestReplies, code] of [
    [0, "invalid-index"],
    [1, "damaged"],
    [2, "damaged"],
  ] as const) {
    const host = new MockHost(publish({ tree: honestTree(KEYS), head: blockOf([]) }));
    let sent = 0;
    const endless = new ReadableStream({
      pull(controller) {
        controller.enqueue(new Uint8Array(KIB));
        sent += KIB;
        if (sent > MIB) controller.close();
      },
    });
    const site = host.connect({
      fetch: async (url, init) =>
        host.log.length < honestReplies ? host.fetch(url, init) : new Response(endless),
    });
    await assert.rejects(async () => (await site).lookup("a", EIGHTH), { code });
    assert(sent < 20 * KIB);
  }
});

test("seeded changes behind valid hashes give a result or the package's own error", async () => {
  const outcomes = new Set<string | undefined>();
  for (let seed = 0; seed < 600; seed++) {
    let calls = 0;
    const edit = (bytes: Buffer) => mutated(bytes, sha256(`${seed} ${calls++}`));
    const tree = honestTree(KEYS, (keys) =>
      deflateSync(edit(Buffer.concat(keys.map((key) => entry(key, '{"a":1}'))))),
    );
    const files = publish({ tree }, new Map(), edit);
    const { error } = await visit(files, "key-0", { leakage: seed % 2 ? 1 / 8 : 1 / 100 });
    outcomes.add(error?.code);
  }
  for (const outcome of [undefined, "invalid", "invalid-index"]) assert(outcomes.has(outcome));
});

/** Changes, drops or adds bytes in one of four inputs, as the bytes of `dice` say. */
function mutated(bytes: Buffer, dice: Buffer): Buffer {
  if (dice.readUInt8(0) % 4 !== 0) return bytes;
  const at = dice.readUInt16LE(1) % bytes.length;
  const added = dice.subarray(8, 8 + (dice.readUInt8(3) % 3));
  return Buffer.concat([
    bytes.subarray(0, at),
    added,
    bytes.subarray(at + (dice.readUInt8(4) % 3)),
  ]);
}
