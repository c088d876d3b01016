// The limits of docs/records-format.md.

export const KIB = 1024;
export const MIB = 1024 * KIB;

export const MAX_INDEX_BYTES = 16 * KIB;
export const MAX_PUBLIC_KEY_BYTES = KIB;
export const MAX_PAGE_BYTES = 64 * KIB;
export const MAX_FILE_BYTES = 32 * MIB;
/** For a block or the head, both packed and unpacked. */
export const MAX_BLOCK_BYTES = 16 * MIB;
export const MAX_KEY_BYTES = KIB;
export const MAX_STORED_KEY_BYTES = 2 * KIB;
export const MAX_RECORD_BYTES = 256 * KIB;
export const MAX_DEPTH = 48;

export function maxWholeFiles(maxDownload: number): number {
  return 16 + Math.floor(maxDownload / KIB);
}

export function maxUnpackedBytes(maxDownload: number): number {
  return MAX_BLOCK_BYTES + 16 * maxDownload;
}
