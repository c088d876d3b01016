// The packed package in Node and Chromium, against nginx and a site that `lwpir` has published.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { after, test } from "node:test";
import { deflateSync, gzipSync } from "node:zlib";

import { chromium, type Page } from "playwright-core";

import type * as Lwpir from "../../src/lwpir.js";
import { expectedPrefix } from "../support/groups.js";
import {
  FINGERPRINT,
  honestTree,
  prefixOf,
  publish,
  sha256,
  someKeys,
} from "../support/publisher.js";
import { checkOutcome, filesOf, optionsOf, type Outcome, VECTORS } from "../support/vectors.js";
import { locationsOfTheManual, type Logged, Nginx } from "./nginx.js";
import { findChromium, Sandbox } from "./sandbox.js";

const PACKAGE = "node_modules/lwpir";
const BUNDLE = `${PACKAGE}/dist/lwpir.js`;
const KEYS = someKeys(8000);
const MARKUP = '<img src=x onerror="document.title=1">';
const EIGHTH = { leakage: 1 / 8 };
const DEADLINE = { timeout: 300_000 };

const sandbox = new Sandbox();
const host = await Nginx.start(sandbox.folder, locationsOfTheManual());
const otherOrigin = await Nginx.start(sandbox.folder);

// The hashes do not compress, so the site has several files.
const rows = KEYS.map((key) => `${key},${recordOf(key).value}\n`);
sandbox.write("plain.csv", `key,value\n${rows.join("")}`);
const plain = publishRecords("plain.csv", "site/plain");

const words = [{ word: "Café", meaning: MARKUP }, ...KEYS.map((word) => ({ word }))];
sandbox.write("words.jsonl", words.map((word) => JSON.stringify(word)).join("\n"));
sandbox.write(
  "counts.csv",
  KEYS.map((key, at) => `${key},${Math.ceil(1e6 / (at + 1))}\n`).join(""),
);
const popular = publishRecords("words.jsonl", "site/words", "--fold-case", "--prior", "counts.csv");

sandbox.write("extension/lwpir.js", readFileSync(sandbox.path(BUNDLE)));
sandbox.write("extension/worker.js", 'import * as lwpir from "./lwpir.js"; self.lwpir = lwpir;');
const background = { service_worker: "worker.js", type: "module" };
const manifest = { manifest_version: 3, name: "lwpir", version: "1", background };
sandbox.write("extension/manifest.json", JSON.stringify(manifest));

// A profile on disk, so that the browser has its usual HTTP cache.
const browser = await chromium.launchPersistentContext(sandbox.path("profile"), {
  executablePath: findChromium(),
  ignoreDefaultArgs: ["--disable-extensions"],
  args: [
    `--load-extension=${sandbox.path("extension")}`,
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
  ],
});
browser.setDefaultTimeout(DEADLINE.timeout);
const page = await openBlank(otherOrigin);

after(async () => {
  await browser.close();
  host.stop();
  otherOrigin.stop();
});

function recordOf(key: string): { key: string; value: string } {
  return { key, value: sha256(key).toString("hex") };
}

function publishRecords(file: string, site: string, ...flags: string[]): string {
  const printed = sandbox.lwpir("publish-records", file, site, ...flags);
  return host.address((printed as { fingerprint: string }).fingerprint, site);
}

async function openBlank({ origin }: Nginx): Promise<Page> {
  sandbox.write(
    "blank.html",
    `<script type="module">self.lwpir = await import("/${BUNDLE}")</script>`,
  );
  const blank = await browser.newPage();
  await blank.goto(`${origin}/blank.html`);
  await blank.waitForFunction("self.lwpir");
  return blank;
}

/** Runs in the browser, as a new client. */
async function lookUp(job: { address: string; key: string; options: Lwpir.LookupOptions }) {
  const { connect, LwpirError } = (self as unknown as { lwpir: typeof Lwpir }).lwpir;
  try {
    return { result: await (await connect(job.address)).lookup(job.key, job.options) };
  } catch (error) {
    if (!(error instanceof LwpirError)) throw error;
    return { error: { code: error.code, message: error.message } };
  }
}

async function visit(
  address: string,
  key: string,
  options: Lwpir.LookupOptions,
  from = page,
): Promise<Outcome & { logged: Logged[] }> {
  const folder = new URL(address).pathname.slice(1);
  await host.requests(folder);
  const outcome = await from.evaluate(lookUp, { address, key, options });
  const logged = await host.requests(folder);
  return { ...outcome, logged, log: logged.map(({ request }) => request) };
}

/** Up to ten present keys of one set at a leakage of 1/`least`, and three absent ones. */
function oneSet(least: number): { bits: number; present: string[]; absent: string[] } {
  const prefix = expectedPrefix("key-0", KEYS, least);
  const isInSet = (key: string) => prefixOf(key, prefix.length) === prefix;
  const present = KEYS.filter(isInSet);
  const absent = someKeys(8000, "absent").filter(isInSet).slice(0, 3);
  assert.equal(absent.length, 3);
  const step = Math.ceil(present.length / 10);
  return { bits: prefix.length, present: present.filter((_, at) => at % step === 0), absent };
}

test("the bundle is at most 15 kB gzipped", (context) => {
  const bytes = gzipSync(readFileSync(sandbox.path(BUNDLE))).length;
  context.diagnostic(`${bytes} bytes`);
  assert(bytes <= 15_000);
});

test("the README's example passes a strict type check, and runs in Node", () => {
  const example = /```js\n([^]*?)```/.exec(
    readFileSync(sandbox.path(`${PACKAGE}/README.md`), "utf8"),
  );
  const code = (example?.[1] ?? "")
    .replace(/lwpir\+https:[^"]*/, popular)
    .replace("tangerine", "key-5000");
  sandbox.write("example.ts", code);
  const flags = ["--strict", "--module", "nodenext", "--target", "es2022"];
  sandbox.run(resolve("node_modules/.bin/tsc"), ...flags, "example.ts");
  assert.match(sandbox.run("node", "example.js"), /word: 'key-5000'/);
});

test("Chromium passes the vectors from another origin", DEADLINE, async (context) => {
  for (const [at, vector] of VECTORS.cases.entries()) {
    await context.test(vector.name, async () => {
      const folder = `site/vector-${at}`;
      sandbox.writeSite(folder, filesOf(vector));
      const address = host.address(vector.fingerprint, folder);
      for (const lookup of vector.lookups) {
        checkOutcome(lookup, await visit(address, lookup.key, optionsOf(lookup)));
      }
    });
  }
});

for (const least of [8, 64, 1500]) {
  test(`at 1/${least}, nginx logs the same for a set's keys, and for Rust`, DEADLINE, async () => {
    const { bits, present, absent } = oneSet(least);
    const options = { leakage: 1 / least };
    const first = await visit(plain, "key-0", options);
    // A preflight would be logged with another method.
    assert(first.logged.every(({ details, tags }) => /^GET 20[06] /.test(details) && !tags));
    for (const key of [...present, ...absent]) {
      const { result, logged } = await visit(plain, key, options);
      assert.deepEqual(result?.records, present.includes(key) ? [recordOf(key)] : []);
      assert.equal(result.bits, bits);
      assert.deepEqual(logged, first.logged);
    }

    const flags = ["--leakage", `1/${least}`, "--state", `state-${least}`];
    const rust = sandbox.lwpir("lookup", plain, "key-0", ...flags) as Lwpir.LookupResult;
    assert.deepEqual(
      (await host.requests("site/plain")).map(({ request }) => request),
      first.log,
    );
    assert.deepEqual(rust.records, first.result?.records);
    assert.equal(rust.leakage, first.result?.leakage);
  });
}

test("nginx logs the same for a set's keys when any file is damaged", DEADLINE, async () => {
  const { present, absent } = oneSet(1500);
  const options = { leakage: 1 / 1500 };
  const { log } = await visit(plain, "key-0", options);
  for (const request of log.slice(1)) {
    const [path = "", range] = request.split(" ");
    const name = `site/plain/${path}`;
    const file = readFileSync(sandbox.path(name));
    const last = Number(range?.split("-")[1] ?? file.length - 1);
    const damaged = Buffer.from(file);
    damaged.writeUInt8(file.readUInt8(last) ^ 1, last);
    sandbox.write(name, damaged);
    const first = await visit(plain, "key-0", options);
    assert.equal(first.error?.code, "damaged");
    for (const key of [...present, ...absent]) {
      assert.deepEqual(await visit(plain, key, options), first);
    }
    sandbox.write(name, file);
  }
});

test("the host's own page sends no cookie or referrer either", DEADLINE, async () => {
  const own = await openBlank(host);
  await own.evaluate('document.cookie = "visitor=1"');
  for (const time of ["first", "again"]) {
    const { result, logged } = await visit(plain, "key-0", EIGHTH, own);
    assert(result);
    assert.equal(logged.map(({ tags }) => tags).join(""), "", time);
  }

  // An ordinary request does carry them all, so the log would have shown them.
  await own.evaluate(async () => {
    for (let time = 0; time < 2; time++) await (await fetch("/site/plain/index.lwpir")).blob();
  });
  const ordinary = await host.requests("site/plain");
  assert.match(ordinary.at(-1)?.tags ?? "", /^visitor=1http:.*blank.html"/);
});

test("a missing site, missing CORS and a bomb each get their error", DEADLINE, async () => {
  const missing = await visit(host.address(FINGERPRINT, "site/missing"), "a", EIGHTH);
  assert.equal(missing.error?.code, "status");

  sandbox.writeSite("no-cors", publish({ tree: honestTree([]) }));
  const refused = await visit(host.address(FINGERPRINT, "no-cors"), "a", EIGHTH);
  assert.equal(refused.error?.code, "network");

  const head = deflateSync(Buffer.alloc(100 << 20), { level: 1 });
  sandbox.writeSite("site/bomb", publish({ tree: honestTree([]), head }));
  const bombed = await visit(host.address(FINGERPRINT, "site/bomb"), "a", EIGHTH);
  assert.equal(bombed.error?.code, "invalid");
});

test("an extension's service worker needs no permission", DEADLINE, async () => {
  const worker = browser.serviceWorkers()[0] ?? (await browser.waitForEvent("serviceworker"));
  const { result } = await worker.evaluate(lookUp, {
    address: popular,
    key: "KEY-0",
    options: EIGHTH,
  });
  assert.deepEqual(result?.records, [{ word: "key-0" }]);
  // The most wanted key is in the head.
  assert.equal(result.bits, 0);
});

test("the example page shows records as text, and what the host saw", DEADLINE, async () => {
  const example = await browser.newPage();
  await example.goto(`${otherOrigin.origin}/${PACKAGE}/example/index.html#${popular}`);
  await host.requests("site/words");
  await submit(example, "CAFE\u0301", "1 record");
  assert.deepEqual(await example.locator("dd").allTextContents(), ["Café", MARKUP]);
  assert.equal(await example.locator("img").count(), 0);
  assert.equal(await example.locator("li").count(), (await host.requests("site/words")).length);

  await submit(example, "no such word", "No records");
  assert.equal(await example.locator("dd").count(), 0);
  await example.getByLabel("Site").fill(host.address(FINGERPRINT, "site/words"));
  await submit(example, "key-0", "signed with another key");
});

async function submit(example: Page, key: string, status: string): Promise<void> {
  await example.getByLabel("Key").fill(key);
  await example.getByRole("button").click();
  await example.getByRole("status").getByText(status).waitFor();
}
