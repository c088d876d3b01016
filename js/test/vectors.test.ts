import assert from "node:assert/strict";
import { test } from "node:test";

import { parseKey } from "../src/key.js";
import { visit } from "./support/mock-host.js";
import { checkOutcome, filesOf, optionsOf, VECTORS } from "./support/vectors.js";

test("the vectors' keys have their forms and hashes", async () => {
  assert(VECTORS.keys.length > 0);
  for (const { key, composed, folded, hash } of VECTORS.keys) {
    const first48Bits = Buffer.from(hash, "hex").readUIntBE(0, 6);
    assert.deepEqual(await parseKey(key), { composed, folded, hash: first48Bits });
  }
});

for (const vector of VECTORS.cases) {
  test(`vector: ${vector.name}`, async () => {
    assert(vector.lookups.length > 0);
    const files = filesOf(vector);
    for (const lookup of vector.lookups) {
      checkOutcome(lookup, await visit(files, lookup.key, optionsOf(lookup), vector.fingerprint));
    }
  });
}
