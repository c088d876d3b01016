// Gets all blocks below a final node. Nothing here is given the key, so no request can depend on it.

import type { Bytes } from "./bytes.js";
import { LwpirError } from "./errors.js";
import { type Call, checkHash, type Host } from "./host.js";
import { maxWholeFiles } from "./limits.js";
import { type Group, leavesOf, type Link, readPage, type TreeNode } from "./tree.js";

export interface Block {
  group: Group;
  packed: Bytes;
}

export async function downloadBlocks(
  host: Host,
  final: TreeNode,
  maxDownload: number,
  call: Call,
): Promise<Block[]> {
  if (final.size > maxDownload) throw tooLarge(`download ${final.size} bytes`, maxDownload);
  const blocks = await getNeighbours(host, groupsOf(final), call);

  // The next link is the last of these, so that a page's own links come before later ones.
  const links = linksOf(final).reverse();
  let files = 0;
  for (let link = links.pop(); link; link = links.pop()) {
    files += 1;
    if (files > maxWholeFiles(maxDownload)) throw tooLarge(`ask for ${files} files`, maxDownload);
    const file = await host.getExactly({ path: link.path, length: link.fileBytes }, call);
    const page = file.subarray(0, link.pageBytes);
    await checkHash(page, link.hash, link.path);
    const top = readPage(page, link);
    blocks.push(...(await cutIntoBlocks(file, 0, groupsOf(top))));
    links.push(...linksOf(top).reverse());
  }
  return blocks;
}

export function tooLarge(action: string, maxDownload: number): LwpirError {
  const why = `the lookup would ${action}, which is too much for a maxDownload of ${maxDownload}`;
  return new LwpirError("too-large", why);
}

async function getNeighbours(host: Host, groups: Group[], call: Call): Promise<Block[]> {
  if (!groups[0]) return [];
  const { path, offset } = groups[0];
  const length = groups.reduce((sum, group) => sum + group.size, 0);
  return cutIntoBlocks(await host.getExactly({ path, offset, length }, call), offset, groups);
}

/** `reply` is a file's bytes from `offset` on. */
async function cutIntoBlocks(reply: Bytes, offset: number, groups: Group[]): Promise<Block[]> {
  const blocks = groups.map((group) => {
    const start = group.offset - offset;
    return { group, packed: reply.subarray(start, start + group.size) };
  });
  await Promise.all(blocks.map(({ group, packed }) => checkHash(packed, group.hash, group.path)));
  return blocks;
}

function groupsOf(node: TreeNode): Group[] {
  return leavesOf(node).filter((leaf) => leaf.kind === "group");
}

function linksOf(node: TreeNode): Link[] {
  return leavesOf(node).filter((leaf) => leaf.kind === "link");
}
