import assert from "node:assert/strict";
import { test } from "node:test";
import { deflateSync } from "node:zlib";

import { connect, type LookupOptions } from "../src/lwpir.js";
import { MockHost, visit } from "./support/mock-host.js";
import { blockOf, entry, FINGERPRINT, honestTree, publish, someKeys } from "./support/publisher.js";

const KEYS = someKeys(100);
const TREE = honestTree(KEYS);
const EIGHTH = { leakage: 1 / 8 };

test("an address leads to its folder", async () => {
  for (const [scheme, rest, folder] of [
    ["https", "files.example", "files.example/"],
    ["https", "[::1]:8443/a:b/c@d%20e//", "[::1]:8443/a:b/c@d%20e/"],
    ["http", "127.0.0.2:443/pub\n", "127.0.0.2:443/pub/"],
    ["http", "abc.ONION", "abc.onion/"],
  ]) {
    const urls: string[] = [];
    await connect(` lwpir+${scheme}://${FINGERPRINT.toUpperCase()}@${rest}`, {
      fetch(url) {
        urls.push(url);
        return new MockHost(publish({ tree: TREE })).fetch("index.lwpir", {});
      },
    });
    assert.deepEqual(urls, [`${scheme}://${folder}index.lwpir`]);
  }
});

test("the fault in an address is named, and nothing is sent", async () => {
  const { fetch, log } = new MockHost(new Map());
  for (const [address, message] of [
    ["https://host/site", /does not start/],
    [`lwpir://${FINGERPRINT}@host:1`, /does not start/],
    ["lwpir+https://host/a@b", /fingerprint is missing/],
    ["lwpir+https://abc@host", /64 hexadecimal/],
    [`lwpir+https://${FINGERPRINT}@host/a?tag`, /a \?/],
    [`lwpir+https://${FINGERPRINT}@user@host`, /host or its port/],
    [`lwpir+https://${FINGERPRINT}@host:70000`, /host or its port/],
    [`lwpir+http://${FINGERPRINT}@localhost.example`, /loopback and onion/],
    [`lwpir+http://${FINGERPRINT}@127.0.0.1.example`, /loopback and onion/],
  ] as const) {
    await assert.rejects(connect(address, { fetch }), { code: "argument", message });
  }
  assert.deepEqual(log, []);
});

test("a bad key or option is refused before any request", async () => {
  const host = new MockHost(publish({ tree: TREE }));
  const site = await host.connect({ maxAge: 0 });
  for (const key of ["", "x".repeat(1025), "é".repeat(513), "\ud800", 7]) {
    await assert.rejects(site.lookup(key as string, EIGHTH), { code: "argument" });
  }
  const leakages = [0, 8, NaN, "1/8"].map((leakage) => ({ leakage }));
  const others = [
    { maxBits: 49 },
    { maxBits: NaN },
    { max_bits: 8 },
    { head: "no" },
    { signal: 1 },
  ];
  for (const options of [undefined, ...leakages, ...others.map((o) => ({ ...EIGHTH, ...o }))]) {
    await assert.rejects(site.lookup("a", options as LookupOptions), { code: "argument" });
  }
  assert.deepEqual(host.log, ["index.lwpir"]);
});

test("the head comes once, and a caller cannot change it", async () => {
  const head = blockOf(["key-0", "key-1"]);
  const host = new MockHost(publish({ tree: TREE, head }));
  const site = await host.connect();
  const both = await Promise.all([site.lookup("key-0", EIGHTH), site.lookup("key-1", EIGHTH)]);
  assert.equal(both[0].wireBytes + both[1].wireBytes, head.length);
  Object.assign(both[0].records[0] ?? {}, { key: "changed" });
  both[0].rawRecords.pop();
  assert.deepEqual(await site.lookup("key-0", EIGHTH), {
    records: [{ key: "key-0" }],
    rawRecords: ['{"key":"key-0"}'],
    leakage: 1 / 1000,
    bits: 0,
    wireBytes: 0,
  });
  assert.equal(host.log.length, 2);
});

test("a record keeps a large number and a field called __proto__", async () => {
  const record = '{"id":12345678901234567891,"__proto__":{"admin":true}}';
  const tree = honestTree(["a"], () => deflateSync(entry("a", record)));
  const { result } = await visit(publish({ tree }), "a", EIGHTH);
  assert.deepEqual(result?.rawRecords, [record]);
  assert.deepEqual(Object.keys(result.records[0] ?? {}), ["id", "__proto__"]);
});

test("a host that ignores ranges gives the same result", async () => {
  const files = publish({ tree: TREE });
  const host = new MockHost(files);
  host.ignoresRanges = true;
  const result = await (await host.connect()).lookup("key-7", EIGHTH);
  assert.deepEqual({ result, log: host.log }, await visit(files, "key-7", EIGHTH));
});

test("a lookup outlasts an update that removed its files", async () => {
  const host = new MockHost(publish({ tree: TREE }));
  const site = await host.connect();
  host.files = publish({ tree: honestTree([...KEYS, "new"]), serial: 2 });
  assert.deepEqual((await site.lookup("new", EIGHTH)).records, [{ key: "new" }]);
  assert.equal(site.serial, 2);
});

test("a host that always has a newer index and no files gets only two tries", async () => {
  const host = new MockHost(new Map());
  const site = await host.connect({
    fetch(url, init) {
      const index = publish({ tree: TREE, serial: host.log.length }).get("index.lwpir");
      host.files.set("index.lwpir", index ?? Buffer.of());
      return host.fetch(url, init);
    },
  });
  await assert.rejects(site.lookup("key-0", EIGHTH), { code: "status", status: 404 });
  assert.equal(host.log.length, 4);
});

test("an index is renewed at maxAge, and never goes back", async () => {
  const host = new MockHost(publish({ tree: TREE, serial: 5 }));
  await assert.rejects(host.connect({ minSerial: 6 }), { code: "stale" });
  const site = await host.connect({ minSerial: 5, maxAge: 0 });
  publish({ tree: TREE, serial: 7 }, host.files);
  await site.lookup("key-0", EIGHTH);
  assert.equal(site.serial, 7);
  publish({ tree: TREE, serial: 6 }, host.files);
  await assert.rejects(site.lookup("key-0", EIGHTH), { code: "stale" });
});

test("a failure is not kept", async () => {
  const files = publish({ tree: TREE, head: blockOf(["key-0"]) });
  const host = new MockHost(files);
  const site = await host.connect();
  host.files = new Map([...files].map(([path, file]) => [path, Buffer.alloc(file.length)]));
  await assert.rejects(site.lookup("key-1", EIGHTH), { code: "damaged" });
  host.files = files;
  assert.equal((await site.lookup("key-1", EIGHTH)).records.length, 1);
});
