export type Bytes = Uint8Array<ArrayBuffer>;

export function hex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

export function utf8(text: string): Bytes {
  return new TextEncoder().encode(text);
}

export function concat(parts: Bytes[]): Bytes {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

/** The SHA-256 of `bytes`, in hexadecimal. */
export async function sha256(bytes: Bytes): Promise<string> {
  return hex(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)));
}

/** The bytes of `stream` from `start` up to `end`, or fewer if it ends. It reads no further. */
export async function readPart(
  stream: ReadableStream<Bytes>,
  start: number,
  end: number,
  onProgress?: () => void,
): Promise<Bytes> {
  const reader = stream.getReader();
  const parts: Bytes[] = [];
  let at = 0;
  while (at < end) {
    const { done, value } = await reader.read();
    if (done) return concat(parts);
    if (at + value.length > start) parts.push(value.subarray(Math.max(start - at, 0), end - at));
    at += value.length;
    onProgress?.();
  }
  // What the stream does past `end`, even a failure, is of no interest.
  reader.cancel().catch(() => undefined);
  return concat(parts);
}
