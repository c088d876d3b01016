import assert from "node:assert/strict";
import { test } from "node:test";
import { deflateSync } from "node:zlib";

import type { LookupOptions } from "../src/lwpir.js";
import { setsOf } from "./support/groups.js";
import { MockHost, viewOf, visit } from "./support/mock-host.js";
import {
  blockOf,
  entry,
  type Files,
  honestTree,
  type Plan,
  prefixOf,
  publish,
  someKeys,
} from "./support/publisher.js";

const KEYS = someKeys(150);
const WANTED = [...KEYS, ...someKeys(50, "absent")];
const SITE = publish({ tree: honestTree(KEYS) });
const BILLION = 1e9;

async function viewsOf(files: Files, keys: string[], options: LookupOptions): Promise<Set<string>> {
  const visits = await Promise.all(keys.map((key) => visit(files, key, options)));
  return new Set(visits.map(viewOf));
}

/** One of the sets at a leakage of 1/`least` that has absent keys too. */
function oneSet(least: number): string[] {
  const sets = [...setsOf(WANTED, KEYS, least).values()];
  const set = sets.find((keys) => keys.some((key) => !KEYS.includes(key)));
  assert(set);
  return set;
}

for (const least of [1, 8, 20, 49, 1000]) {
  test(`at 1/${least}, a set's present and absent keys make the same requests`, async () => {
    const views = new Set<string>();
    const sets = setsOf(WANTED, KEYS, Math.max(least, 8));
    for (const [prefix, set] of sets) {
      const present = set.filter((key) => KEYS.includes(key));
      for (const key of set) {
        const seen = await visit(SITE, key, { leakage: 1 / least });
        assert.deepEqual(seen.result?.records, present.includes(key) ? [{ key }] : []);
        assert.equal(seen.result.bits, prefix.length);
        assert.equal(seen.result.leakage, 1 / present.length);
        views.add(`${prefix} ${viewOf(seen)}`);
      }
    }
    assert.equal(views.size, sets.size);
  });
}

for (const least of [8, 49]) {
  test(`at 1/${least}, damage to any file looks the same for all keys of a set`, async () => {
    const set = oneSet(least).filter((_, at) => least === 8 || at % 6 === 0);
    const { log } = await visit(SITE, set[0] ?? "", { leakage: 1 / least });
    for (const request of log) {
      const [path = "", range] = request.split(" ");
      const file = SITE.get(path) ?? Buffer.of();
      const [first = 0, last = file.length - 1] = range?.split("-").map(Number) ?? [];
      const damages = [
        flipped(file, first),
        flipped(file, last),
        file.subarray(0, last),
        undefined,
      ];
      for (const damaged of damages) {
        const files = new Map(SITE);
        if (damaged) files.set(path, damaged);
        else files.delete(path);
        const visits = await Promise.all(
          set.map((key) => visit(files, key, { leakage: 1 / least })),
        );
        const code = path === "index.lwpir" ? "invalid-index" : "damaged";
        assert.equal(visits[0]?.error?.code, damaged ? code : "status", request);
        assert.equal(new Set(visits.map(viewOf)).size, 1, request);
      }
    }
  });
}

function flipped(file: Buffer, at: number): Buffer {
  const copy = Buffer.from(file);
  copy.writeUInt8(copy.readUInt8(at) ^ 1, at);
  return copy;
}

test("one bad record fails every key of its set, after all requests", async () => {
  const set = oneSet(49);
  const victim = set[0] ?? "";
  const { log } = await visit(SITE, victim, { leakage: 1 / 49 });
  for (const record of ["{", "[]", "null", "\ufeff{}", Buffer.from('{"a":"\xff"}', "latin1")]) {
    const tree = honestTree(KEYS, (keys) =>
      deflateSync(Buffer.concat(keys.map((key) => entry(key, key === victim ? record : "{}")))),
    );
    const files = publish({ tree });
    const visits = await Promise.all(set.map((key) => visit(files, key, { leakage: 1 / 49 })));
    assert.equal(new Set(visits.map(viewOf)).size, 1);
    assert.equal(visits[0]?.error?.code, "invalid");
    assert.equal(visits[0].log.length, log.length);
  }
});

test("a key twice looks like two keys of its set, in turn and at once", async () => {
  const set = oneSet(8);
  const first = set[0] ?? "";
  for (const atOnce of [false, true]) {
    const logs = new Set<string>();
    for (const second of set) {
      const host = new MockHost(SITE);
      const site = await host.connect();
      const earlier = site.lookup(first, { leakage: 1 / 8 });
      if (!atOnce) await earlier;
      await Promise.all([earlier, site.lookup(second, { leakage: 1 / 8 })]);
      // Each page came once, and the block twice.
      assert.equal(new Set(host.log).size, host.log.length - 1);
      assert.equal(host.log.at(-1), host.log.at(-2));
      logs.add(host.log.join());
    }
    assert.equal(logs.size, 1);
  }
});

test("a wide lookup after a narrow one does not depend on which key it is for", async () => {
  const set = oneSet(49);
  const logs = new Set<string>();
  for (const key of set) {
    const host = new MockHost(SITE);
    const site = await host.connect();
    await site.lookup(set[0] ?? "", { leakage: 1 / 8 });
    await site.lookup(key, { leakage: 1 / 49 });
    logs.add(host.log.join());
  }
  assert.equal(logs.size, 1);
});

/** Claims a billion keys everywhere. It is split down to `depth`, and to 48 along `victim`. */
function lyingTree(depth: number, victim = "", prefix = ""): Plan {
  const isOnPath = victim !== "" && prefixOf(victim, prefix.length) === prefix;
  const plan: Plan =
    prefix.length < (isOnPath ? 48 : depth)
      ? {
          suspects: BILLION,
          halves: [lyingTree(depth, victim, `${prefix}0`), lyingTree(depth, victim, `${prefix}1`)],
        }
      : { suspects: BILLION, block: blockOf([`filler ${prefix}`]) };
  return prefix.length % 3 === 0 ? { suspects: BILLION, page: plan } : plan;
}

for (const maxBits of [0, 2, 3, 4]) {
  test(`a publisher that claims a billion records learns ${maxBits} bits`, async () => {
    const files = publish({ tree: lyingTree(5) });
    const views = new Map<string, string>();
    for (const key of KEYS.slice(0, 80)) {
      const seen = await visit(files, key, { leakage: 1 / 8, maxBits });
      const prefix = prefixOf(key, maxBits);
      assert.equal(viewOf(seen), views.get(prefix) ?? viewOf(seen));
      views.set(prefix, viewOf(seen));
      assert.equal(seen.result?.bits, maxBits);
      // The keys that came, and not the billion.
      assert.equal(seen.result.leakage, 2 ** (maxBits - 5));
    }
    assert.equal(new Set(views.values()).size, 2 ** maxBits);
  });
}

test("a publisher that splits one prefix very deep learns no more than maxBits", async () => {
  const victim = "key-0";
  const files = publish({ tree: lyingTree(0, victim) });
  for (const maxBits of [3, 4, 5]) {
    const near = WANTED.filter((key) => prefixOf(key, maxBits) === prefixOf(victim, maxBits));
    assert(near.length > 2);
    assert.equal((await viewsOf(files, near, { leakage: 1 / 8, maxBits })).size, 1);
    // The lie does work on a client with no such limit.
    assert((await viewsOf(files, near, { leakage: 1 / 8, maxBits: 48 })).size > 1);
  }
  assert.equal((await visit(files, victim, { leakage: 1 / 8 })).result?.bits, 20);
});

test("a head that names one key shows nothing of a client that ignores it", async () => {
  const set = oneSet(8);
  const files = publish({ tree: honestTree(KEYS), head: blockOf(set.slice(0, 1)) });
  assert.equal((await viewsOf(files, set, { leakage: 1 / 8 })).size, 2);
  const ignoring = await viewsOf(files, set, { leakage: 1 / 8, head: false });
  assert.deepEqual(ignoring, await viewsOf(SITE, set, { leakage: 1 / 8 }));
  const { result } = await visit(files, set[0] ?? "", { leakage: 1 / 8, head: false });
  assert.equal(result?.leakage, null);
});

test("a bad record in the head fails keys that are not in it too", async () => {
  const head = deflateSync(Buffer.concat([entry("key-0", "{}"), entry("key-1", "{")]));
  const files = publish({ tree: honestTree(KEYS), head });
  const views = [...(await viewsOf(files, KEYS.slice(0, 9), { leakage: 1 / 8 }))];
  assert.equal(views.length, 1);
  assert.match(views.join(), /the head in .* is not valid/);
});

test("a key is tested against exactly one head, whichever file an update removed", async () => {
  for (const hasHead of [false, true]) {
    const host = new MockHost(publish({ tree: honestTree(KEYS), head: blockOf(["key-0"]) }));
    const site = await host.connect();
    if (hasHead) await site.lookup("key-0", { leakage: 1 / 8 });
    const tree = honestTree([...KEYS, "new"]);
    host.files = publish({ tree, head: blockOf(["key-0", "key-1"]), serial: 2 });
    const { records, bits } = await site.lookup("key-1", { leakage: 1 / 8 });
    assert.deepEqual(records, [{ key: "key-1" }]);
    assert.equal(bits > 0, hasHead);
  }
});
