import type { Bytes } from "./bytes.js";
import { MAX_BLOCK_BYTES, MAX_DEPTH, MAX_FILE_BYTES, MAX_PAGE_BYTES } from "./limits.js";
import { Reader } from "./reader.js";

/** All keys whose hashes start with the `depth` bits of `prefix`. */
export interface Place {
  depth: number;
  prefix: number;
}

interface AnyNode extends Place {
  suspects: number;
  /** The bytes that it takes to get all blocks below it. */
  size: number;
}

export interface Split extends AnyNode {
  kind: "split";
  halves: [TreeNode, TreeNode];
}

export interface Group extends AnyNode {
  kind: "group";
  /** The path of the file that holds its block, and where in that file the block starts. */
  path: string;
  offset: number;
  /** The start of the block's hash. */
  hash: string;
}

export interface Link extends AnyNode {
  kind: "link";
  path: string;
  pageBytes: number;
  fileBytes: number;
  /** The hash of the page. */
  hash: string;
}

export type TreeNode = Split | Group | Link;

/** The file whose page is being read, and where its next block starts. */
interface Cursor {
  path: string;
  offset: number;
}

const SPLIT = 0;
const GROUP = 1;
const LINK = 2;
const GROUP_HASH_BYTES = 16;
export const HASH_BYTES = 32;

export function pathOf(hash: string): string {
  return `data/${hash.slice(0, 2)}/${hash.slice(2)}.bin`;
}

export function holds(place: Place, keyHash: number): boolean {
  return Math.floor(keyHash / 2 ** (MAX_DEPTH - place.depth)) === place.prefix;
}

/** The groups and links at or below `node` in its own page, in order. */
export function leavesOf(node: TreeNode): (Group | Link)[] {
  return node.kind === "split" ? node.halves.flatMap(leavesOf) : [node];
}

export function readIndexTree(reader: Reader): TreeNode {
  return readNode(reader, { depth: 0, prefix: 0 });
}

/** Reads a page whose hash has been checked, and checks it against its link. */
export function readPage(page: Bytes, link: Link): TreeNode {
  const reader = new Reader(page, `the page in ${link.path}`);
  const cursor = { path: link.path, offset: link.pageBytes };
  const top = readNode(reader, link, cursor);
  if (!reader.isAtEnd) throw reader.error("something follows its top node");
  // A chain of links would make a client ask for pages without going any deeper.
  if (top.kind === "link") throw reader.error("its top is a link");
  if (top.suspects !== link.suspects) throw reader.error("its suspects are not its link's");
  // The limit on a download is checked on links' sizes, so those must be true.
  if (cursor.offset !== link.fileBytes || link.pageBytes + top.size !== link.size) {
    throw reader.error("its lengths do not add up to its link's");
  }
  return top;
}

function readNode(reader: Reader, { depth, prefix }: Place, cursor?: Cursor): TreeNode {
  if (depth > MAX_DEPTH) throw reader.error(`a node is deeper than ${MAX_DEPTH}`);
  const kind = reader.byte();
  const common = { depth, prefix, suspects: reader.number() };
  switch (kind) {
    case SPLIT: {
      const zero = readNode(reader, { depth: depth + 1, prefix: 2 * prefix }, cursor);
      const one = readNode(reader, { depth: depth + 1, prefix: 2 * prefix + 1 }, cursor);
      const size = addSizes(reader, zero.size, one.size);
      return { ...common, kind: "split", size, halves: [zero, one] };
    }
    case GROUP: {
      if (!cursor) throw reader.error("it holds a group");
      const size = reader.length("a block", 1, MAX_BLOCK_BYTES);
      const { path, offset } = cursor;
      cursor.offset += size;
      return { ...common, kind: "group", size, path, offset, hash: reader.hex(GROUP_HASH_BYTES) };
    }
    case LINK: {
      const pageBytes = reader.length("a page", 1, MAX_PAGE_BYTES);
      const fileBytes = reader.length("a file", pageBytes, MAX_FILE_BYTES);
      const size = addSizes(reader, fileBytes, reader.number());
      const hash = reader.hex(HASH_BYTES);
      return { ...common, kind: "link", size, path: pathOf(hash), pageBytes, fileBytes, hash };
    }
    default:
      throw reader.error(`a node is of the unknown kind ${kind}`);
  }
}

function addSizes(reader: Reader, first: number, second: number): number {
  if (!Number.isSafeInteger(first + second)) throw reader.error("a size is too large");
  return first + second;
}
