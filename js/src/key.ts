import { sha256, utf8 } from "./bytes.js";
import { LwpirError } from "./errors.js";
import { MAX_DEPTH, MAX_KEY_BYTES } from "./limits.js";

export interface Key {
  composed: string;
  folded: string;
  /** The first `MAX_DEPTH` bits of its hash. */
  hash: number;
}

const LONE_SURROGATE = /\p{Cs}/u;

/** Its errors never quote the key, which may be a secret that would end up in a log. */
export async function parseKey(text: string): Promise<Key> {
  if (typeof text !== "string") throw new LwpirError("argument", "a key must be a string");
  // UTF-8 has no form for one, so it would be looked up as another key.
  if (LONE_SURROGATE.test(text)) throw new LwpirError("argument", "the key has a lone surrogate");
  const composed = text.normalize();
  const length = utf8(composed).length;
  if (length === 0 || length > MAX_KEY_BYTES) {
    throw new LwpirError("argument", `a key must have 1 to ${MAX_KEY_BYTES} bytes, not ${length}`);
  }
  const folded = composed.toLowerCase().replaceAll("ς", "σ").normalize();
  const digits = (await sha256(utf8(folded))).slice(0, MAX_DEPTH / 4);
  return { composed, folded, hash: parseInt(digits, 16) };
}
