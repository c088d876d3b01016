// A publisher for the tests, written from docs/records-format.md. It can lie.

import { createHash, generateKeyPairSync, sign } from "node:crypto";
import { deflateSync } from "node:zlib";

import { blake3 } from "@noble/hashes/blake3.js";

export type Files = Map<string, Buffer>;

/** A tree, with a `page` wherever a link is to be. */
export type Plan =
  | { suspects: number; halves: [Plan, Plan] }
  | { suspects: number; block: Buffer }
  | { suspects: number; page: Plan };

export interface Contents {
  tree: Plan;
  head?: Buffer;
  serial?: number;
}

interface Encoded {
  node: Buffer;
  blocks: Buffer[];
  beyond: number;
}

const KEYS = generateKeyPairSync("ed25519");
const PUBLIC_KEY = KEYS.publicKey.export({ type: "spki", format: "der" });
export const FINGERPRINT = Buffer.from(blake3(PUBLIC_KEY)).toString("hex");

export function sha256(bytes: Buffer | string): Buffer {
  return createHash("sha256").update(bytes).digest();
}

/** The first bits of the hash of a key in lower case, as zeros and ones. */
export function prefixOf(key: string, bits: number): string {
  return sha256(key).readBigUInt64BE().toString(2).padStart(64, "0").slice(0, bits);
}

export function someKeys(count: number, stem = "key"): string[] {
  return Array.from({ length: count }, (_, at) => `${stem}-${at}`);
}

export function number(value: number): Buffer {
  const bytes = [];
  let left = value;
  for (; left >= 128; left = Math.floor(left / 128)) bytes.push(128 + (left % 128));
  return Buffer.from([...bytes, left]);
}

function string(value: Buffer | string): Buffer {
  return Buffer.concat([number(Buffer.byteLength(value)), Buffer.from(value)]);
}

export function entry(key: string, ...records: (Buffer | string)[]): Buffer {
  return Buffer.concat([string(key), number(records.length), ...records.map(string)]);
}

/** A block in which each key has the one record `{ key }`. */
export function blockOf(keys: string[]): Buffer {
  return deflateSync(Buffer.concat(keys.map((key) => entry(key, JSON.stringify({ key })))));
}

/** Splits while both halves have 8 keys, and starts a page at every second depth. */
export function honestTree(keys: string[], makeBlock = blockOf, depth = 0): Plan {
  const suspects = keys.length;
  const zeros = keys.filter((key) => prefixOf(key, depth + 1).endsWith("0"));
  const ones = keys.filter((key) => !zeros.includes(key));
  const plan: Plan =
    Math.min(zeros.length, ones.length) < 8
      ? { suspects, block: makeBlock(keys) }
      : {
          suspects,
          halves: [honestTree(zeros, makeBlock, depth + 1), honestTree(ones, makeBlock, depth + 1)],
        };
  return depth % 2 === 0 ? { suspects, page: plan } : plan;
}

/** Adds a site to `files`. `edit` may change each page and the index's body before it is hashed. */
export function publish(
  { tree, head, serial = 1 }: Contents,
  files: Files = new Map(),
  edit = (bytes: Buffer) => bytes,
): Files {
  const headFields = head ? [number(head.length), number(1000), sha256(head)] : [number(0)];
  if (head) files.set(pathOf(sha256(head)), head);
  const fields = [Buffer.from("the site"), number(serial), number(0), number(tree.suspects)];
  const body = edit(Buffer.concat([...fields, ...headFields, encode(tree, files, edit).node]));
  const message = Buffer.concat([Buffer.from("lwpir records index 1\0"), body]);
  const strings = [PUBLIC_KEY, body, sign(null, message, KEYS.privateKey)].map(string);
  return files.set("index.lwpir", Buffer.concat([Buffer.from("LWPIRrec\x01\x00"), ...strings]));
}

function pathOf(hash: Buffer): string {
  return `data/${hash.toString("hex", 0, 1)}/${hash.toString("hex", 1)}.bin`;
}

function encode(plan: Plan, files: Files, edit: (bytes: Buffer) => Buffer): Encoded {
  const suspects = number(plan.suspects);
  if ("block" in plan) {
    const fields = [number(plan.block.length), sha256(plan.block).subarray(0, 16)];
    const node = Buffer.concat([number(1), suspects, ...fields]);
    return { node, blocks: [plan.block], beyond: 0 };
  }
  if ("halves" in plan) {
    const zero = encode(plan.halves[0], files, edit);
    const one = encode(plan.halves[1], files, edit);
    return {
      node: Buffer.concat([number(0), suspects, zero.node, one.node]),
      blocks: [...zero.blocks, ...one.blocks],
      beyond: zero.beyond + one.beyond,
    };
  }
  const { node, blocks, beyond } = encode(plan.page, files, edit);
  const page = edit(node);
  const file = Buffer.concat([page, ...blocks]);
  files.set(pathOf(sha256(page)), file);
  const lengths = [page.length, file.length, beyond].map(number);
  return {
    node: Buffer.concat([number(2), suspects, ...lengths, sha256(page)]),
    blocks: [],
    beyond: file.length + beyond,
  };
}
