import { type Bytes, readPart } from "./bytes.js";
import { LwpirError } from "./errors.js";
import { KIB, MAX_BLOCK_BYTES, MAX_RECORD_BYTES, MAX_STORED_KEY_BYTES } from "./limits.js";
import { Reader } from "./reader.js";

export interface Entry {
  /** The stored form. */
  key: string;
  /** Each is known to be a JSON object. */
  records: string[];
}

/** A browser unpacks all that it is given at once, which can be a thousand times as much. */
const UNPACK_STEP_BYTES = 4 * KIB;
const DECODER = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Unpacks a block or the head, which errors call `name`. */
export async function unpack(packed: Bytes, name: string): Promise<Bytes> {
  const stream = inSteps(packed).pipeThrough(new DecompressionStream("deflate"));
  const unpacked = await readPart(stream, 0, MAX_BLOCK_BYTES + 1).catch((cause: unknown) => {
    throw new LwpirError("invalid", `${name} is not valid: it does not unpack`, { cause });
  });
  if (unpacked.length > MAX_BLOCK_BYTES) {
    const why = `it unpacks to over ${MAX_BLOCK_BYTES} bytes`;
    throw new LwpirError("invalid", `${name} is not valid: ${why}`);
  }
  return unpacked;
}

/** Checks every record, so that a bad one fails a lookup whichever key is wanted. */
export function* readEntries(unpacked: Bytes, name: string): Generator<Entry> {
  const reader = new Reader(unpacked, name);
  while (!reader.isAtEnd) {
    const key = readText(reader, "a key", MAX_STORED_KEY_BYTES);
    const records = [];
    for (let left = reader.number(); left > 0; left--) {
      const record = readText(reader, "a record", MAX_RECORD_BYTES);
      if (!isJsonObject(record)) throw reader.error("a record is not a JSON object");
      records.push(record);
    }
    yield { key, records };
  }
}

function inSteps(bytes: Bytes): ReadableStream<BufferSource> {
  let at = 0;
  return new ReadableStream({
    pull(controller) {
      controller.enqueue(bytes.subarray(at, at + UNPACK_STEP_BYTES));
      at += UNPACK_STEP_BYTES;
      if (at >= bytes.length) controller.close();
    },
  });
}

function readText(reader: Reader, what: string, most: number): string {
  const bytes = reader.string(what, most);
  try {
    return DECODER.decode(bytes);
  } catch {
    throw reader.error(`${what} is not UTF-8`);
  }
}

function isJsonObject(text: string): boolean {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === "object" && value !== null && !Array.isArray(value);
  } catch {
    return false;
  }
}
