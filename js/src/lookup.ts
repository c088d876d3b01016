// The steps of "A lookup" in docs/records-format.md.

import { readEntries, unpack } from "./block.js";
import type { Bytes } from "./bytes.js";
import { downloadBlocks, tooLarge } from "./download.js";
import { type Call, checkHash, type Host } from "./host.js";
import type { Key } from "./key.js";
import { maxUnpackedBytes } from "./limits.js";
import type { LookupSettings } from "./options.js";
import { SharedDownloads } from "./shared-downloads.js";
import type { HeadFile, SiteIndex } from "./site-index.js";
import { holds, type Link, pathOf, readPage, type TreeNode } from "./tree.js";

export interface Found {
  records: string[];
  leakage: number | null;
  bits: number;
}

/** One lookup, which may take two tries. */
export interface Search {
  key: Key;
  settings: LookupSettings;
  call: Call;
  hasMissedHead: boolean;
}

/** The records of each stored key. */
type Head = Map<string, string[]>;

/** At most 16 MiB. */
const KEPT_PAGES = 256;
/** So that 49 suspects keep a leakage of 1/49, which is a little less in floating point. */
const ALMOST_ONE = 1 - 1e-9;

/**
 * Makes the lookups on one site, and keeps its head and pages. It keeps no block and no result:
 * a lookup that made no request would tell the host that the key is near an earlier one.
 */
export class Finder {
  readonly #host: Host;
  readonly #heads = new SharedDownloads<Head>(1);
  readonly #pages = new SharedDownloads<Bytes>(KEPT_PAGES);

  constructor(host: Host) {
    this.#host = host;
  }

  async find(index: SiteIndex, search: Search): Promise<Found> {
    const { key, settings, call } = search;
    const stored = index.foldsCase ? key.folded : key.composed;
    let head: Head | undefined;
    if (index.head && settings.head) {
      head = await this.#getHead(index.head, call);
      // A key is tested once, or a publisher could try one head after another on it.
      const records = search.hasMissedHead ? undefined : head.get(stored);
      if (records) return { records, leakage: oneOver(index.head.suspects), bits: 0 };
    }
    search.hasMissedHead = true;

    const final = await this.#descend(index.tree, key.hash, settings, call);
    const blocks = await downloadBlocks(this.#host, final, settings.maxDownload, call);

    // Every block is checked. If only the key's own were, a failure would point at that one.
    let records: string[] | undefined;
    let entries = 0;
    let unpackedBytes = 0;
    for (const { group, packed } of blocks) {
      call.signal?.throwIfAborted();
      const name = `a block in ${group.path}`;
      const unpacked = await unpack(packed, name);
      unpackedBytes += unpacked.length;
      if (unpackedBytes > maxUnpackedBytes(settings.maxDownload)) {
        throw tooLarge(`unpack ${unpackedBytes} bytes`, settings.maxDownload);
      }
      for (const entry of readEntries(unpacked, name)) {
        if (!head?.has(entry.key)) entries += 1;
        if (entry.key === stored && holds(group, key.hash)) records ??= entry.records;
      }
    }

    // The suspects leave the head's keys out, so they say nothing of a client that asks for those.
    const ignoresHead = index.head && !settings.head;
    const leakage = ignoresHead ? null : oneOver(Math.min(final.suspects, entries));
    return { records: records ?? [], leakage, bits: final.depth };
  }

  /** Finds the final node. No other step's requests depend on the key's hash. */
  async #descend(
    top: TreeNode,
    keyHash: number,
    { leakage, maxBits }: LookupSettings,
    call: Call,
  ): Promise<TreeNode> {
    let node = top;
    while (node.depth < maxBits && node.kind !== "group") {
      if (node.kind === "link") {
        // A kept page is checked again, since another link or depth may not suit it.
        node = readPage(await this.#getPage(node, call), node);
      } else if (node.halves.every((half) => half.suspects * leakage >= ALMOST_ONE)) {
        node = node.halves[holds(node.halves[0], keyHash) ? 0 : 1];
      } else {
        // Were one half enough, stopping here would show that the key is in the other.
        break;
      }
    }
    return node;
  }

  #getPage({ path, hash, pageBytes }: Link, caller: Call): Promise<Bytes> {
    return this.#pages.get(`${hash} ${pageBytes}`, caller, async (call) => {
      const page = await this.#host.getExactly({ path, offset: 0, length: pageBytes }, call);
      await checkHash(page, hash, path);
      return page;
    });
  }

  #getHead({ hash, bytes }: HeadFile, caller: Call): Promise<Head> {
    return this.#heads.get(`${hash} ${bytes}`, caller, async (call) => {
      const path = pathOf(hash);
      const packed = await this.#host.getExactly({ path, length: bytes }, call);
      await checkHash(packed, hash, path);
      const name = `the head in ${path}`;
      const head: Head = new Map();
      for (const { key, records } of readEntries(await unpack(packed, name), name)) {
        if (!head.has(key)) head.set(key, records);
      }
      return head;
    });
  }
}

function oneOver(suspects: number): number {
  return 1 / Math.max(suspects, 1);
}
