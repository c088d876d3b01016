import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

import type { ErrorCode, LookupOptions, LookupResult } from "../../src/lwpir.js";
import type { Files } from "./publisher.js";

interface Vectors {
  keys: { key: string; composed: string; folded: string; hash: string }[];
  cases: Case[];
}

interface Case {
  name: string;
  fingerprint: string;
  files: Record<string, string>;
  lookups: Lookup[];
}

interface Lookup {
  key: string;
  leakage: number;
  max_bits: number;
  head: boolean;
  max_download: number;
  requests: string[];
  result?: Pick<LookupResult, "records" | "leakage" | "bits">;
  error?: string;
}

export interface Outcome {
  log: string[];
  result?: LookupResult;
  error?: { code: string };
}

const CODES: Record<string, ErrorCode> = {
  bad_key: "argument",
  damaged: "damaged",
  invalid: "invalid",
  invalid_index: "invalid-index",
  too_large: "too-large",
  unknown_version: "unsupported",
  wrong_key: "wrong-key",
  wrong_kind: "wrong-kind",
};

/** The vectors that the Rust client passes too. npm runs the tests in the package's folder. */
export const VECTORS = JSON.parse(
  readFileSync("../tests/fixtures/records-v1.json", "utf8"),
) as Vectors;

export function filesOf({ files }: Case): Files {
  return new Map(Object.entries(files).map(([path, text]) => [path, Buffer.from(text, "base64")]));
}

export function optionsOf({ leakage, max_bits, head, max_download }: Lookup): LookupOptions {
  return { leakage, maxBits: max_bits, head, maxDownload: max_download };
}

export function checkOutcome(lookup: Lookup, { log, result, error }: Outcome): void {
  assert.deepEqual(
    {
      key: lookup.key,
      code: error?.code,
      result: result && { records: result.records, leakage: result.leakage, bits: result.bits },
      log,
    },
    {
      key: lookup.key,
      code: lookup.error && (CODES[lookup.error] ?? lookup.error),
      result: lookup.result,
      // `connect` has asked for the index before it is told any key.
      log: lookup.error === "bad_key" ? ["index.lwpir"] : lookup.requests,
    },
  );
}
