import { type Bytes, concat, hex, utf8 } from "./bytes.js";
import { LwpirError } from "./errors.js";
import { MAX_BLOCK_BYTES, MAX_INDEX_BYTES, MAX_PUBLIC_KEY_BYTES } from "./limits.js";
import { Reader } from "./reader.js";
import { fingerprintOf, isSigned } from "./signature.js";
import { HASH_BYTES, readIndexTree, type TreeNode } from "./tree.js";

export interface SiteIndex {
  serial: number;
  foldsCase: boolean;
  recordCount: number;
  head: HeadFile | undefined;
  tree: TreeNode;
}

export interface HeadFile {
  bytes: number;
  suspects: number;
  hash: string;
}

export const INDEX_PATH = "index.lwpir";
const MAGIC_BYTES = 8;
const RECORDS_MAGIC = "LWPIRrec";
const FILES_MAGIC = "LWPIRidx";
const VERSION = 1;
const SIGNED_PREFIX = "lwpir records index 1\0";
const SITE_ID_BYTES = 8;
const FOLDS_CASE = 1;

/** Reads an index file, if the key with `fingerprint` has signed it. */
export async function verifyIndex(file: Bytes, fingerprint: string): Promise<SiteIndex> {
  const reader = new Reader(file, INDEX_PATH, "invalid-index");
  checkMagicAndVersion(reader);
  if (file.length > MAX_INDEX_BYTES) throw reader.error(`it has over ${MAX_INDEX_BYTES} bytes`);
  const key = reader.string("the key", MAX_PUBLIC_KEY_BYTES);
  const body = reader.string("the body", MAX_INDEX_BYTES);
  const signature = reader.string("the signature", MAX_INDEX_BYTES);
  if (!reader.isAtEnd) throw reader.error("something follows its signature");

  // The file brings its own key, so its signature proves nothing unless that is the pinned one.
  const signer = fingerprintOf(key);
  if (signer !== fingerprint) {
    const why = `the site is signed with another key, whose fingerprint is ${signer}`;
    throw new LwpirError("wrong-key", why);
  }
  if (!(await isSigned(concat([utf8(SIGNED_PREFIX), body]), key, signature))) {
    throw reader.error("its signature is wrong");
  }
  return readBody(new Reader(body, INDEX_PATH, "invalid-index"));
}

function checkMagicAndVersion(reader: Reader): void {
  const magic = reader.hex(MAGIC_BYTES);
  if (magic === hex(utf8(FILES_MAGIC))) {
    const why = "this is a site of files, not of records; read it with `lwpir fetch`";
    throw new LwpirError("wrong-kind", why);
  }
  if (magic !== hex(utf8(RECORDS_MAGIC))) {
    throw reader.error("it is not an lwpir index, so check the address's path");
  }
  const version = reader.byte() + 256 * reader.byte();
  if (version !== VERSION) {
    const why = `the site's format has version ${version}, and this package reads only ${VERSION}`;
    throw new LwpirError("unsupported", why);
  }
}

function readBody(reader: Reader): SiteIndex {
  reader.bytes(SITE_ID_BYTES);
  const serial = reader.number();
  const foldsCase = (reader.number() & FOLDS_CASE) !== 0;
  const recordCount = reader.number();
  const bytes = reader.length("the head", 0, MAX_BLOCK_BYTES);
  const head =
    bytes === 0 ? undefined : { bytes, suspects: reader.number(), hash: reader.hex(HASH_BYTES) };
  // A later release may add to the end.
  return { serial, foldsCase, recordCount, head, tree: readIndexTree(reader) };
}
