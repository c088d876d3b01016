import { blake3 } from "@noble/hashes/blake3.js";

import { type Bytes, hex } from "./bytes.js";
import { LwpirError } from "./errors.js";

interface Scheme {
  /** The object identifier of the key's type or curve, as DER in hexadecimal. */
  identifier: string;
  /** WebCrypto takes from this what it needs, both to import the key and to verify. */
  algorithm: { name: string; hash?: string; namedCurve?: string; saltLength?: number };
  /** The width of each of an ECDSA signature's two numbers. */
  numberBytes?: number;
}

const SCHEMES: Scheme[] = [
  { identifier: "06032b6570", algorithm: { name: "Ed25519" } },
  {
    identifier: "06082a8648ce3d030107",
    algorithm: { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" },
    numberBytes: 32,
  },
  {
    identifier: "06052b81040022",
    algorithm: { name: "ECDSA", namedCurve: "P-384", hash: "SHA-384" },
    numberBytes: 48,
  },
  {
    identifier: "06092a864886f70d010101",
    algorithm: { name: "RSA-PSS", hash: "SHA-256", saltLength: 32 },
  },
];
/** In a `SubjectPublicKeyInfo` of any of these types, the identifier ends within this many bytes. */
const KEY_HEADER_BYTES = 23;
const DER_SEQUENCE = 0x30;
const DER_INTEGER = 0x02;

/** The fingerprint of a `SubjectPublicKeyInfo`. WebCrypto has no BLAKE3. */
export function fingerprintOf(key: Bytes): string {
  return hex(blake3(key));
}

export async function isSigned(message: Bytes, key: Bytes, signature: Bytes): Promise<boolean> {
  const header = hex(key.subarray(0, KEY_HEADER_BYTES));
  const scheme = SCHEMES.find(({ identifier }) => header.includes(identifier));
  if (!scheme) throw new LwpirError("unsupported", "the site's key is of an unknown type");

  const { algorithm, numberBytes } = scheme;
  const raw = numberBytes ? unwrapEcdsa(signature, numberBytes) : signature;
  const imported = await crypto.subtle
    .importKey("spki", key, algorithm, false, ["verify"])
    .catch((cause: unknown) => {
      const why = `this platform cannot use the site's ${algorithm.name} key`;
      throw new LwpirError("unsupported", why, { cause });
    });
  if (!raw) return false;
  // Some platforms throw on a signature of the wrong length, where others say no.
  return crypto.subtle.verify(algorithm, imported, raw, message).catch(() => false);
}

/** Turns DER into the two numbers of fixed width that WebCrypto wants. */
function unwrapEcdsa(der: Bytes, numberBytes: number): Bytes | undefined {
  if (der[0] !== DER_SEQUENCE || der[1] !== der.length - 2) return undefined;
  const raw = new Uint8Array(2 * numberBytes);
  let at = 2;
  for (const end of [numberBytes, 2 * numberBytes]) {
    if (der[at] !== DER_INTEGER) return undefined;
    const start = at + 2;
    at = start + (der[at + 1] ?? 0);
    // DER puts a zero before a number whose top bit is set.
    const number = der.subarray(der[start] === 0 ? start + 1 : start, at);
    if (number.length > numberBytes) return undefined;
    raw.set(number, end - number.length);
  }
  return at === der.length ? raw : undefined;
}
