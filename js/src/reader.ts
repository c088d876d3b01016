import { type Bytes, hex } from "./bytes.js";
import { LwpirError } from "./errors.js";

const MAX_NUMBER_BYTES = 8;

/** Reads the format's fields from the start of some bytes. */
export class Reader {
  readonly #bytes: Bytes;
  readonly #name: string;
  readonly #code: "invalid" | "invalid-index";
  #at = 0;

  /** `name` and `code` are for its errors. */
  constructor(bytes: Bytes, name: string, code: "invalid" | "invalid-index" = "invalid") {
    this.#bytes = bytes;
    this.#name = name;
    this.#code = code;
  }

  get isAtEnd(): boolean {
    return this.#at === this.#bytes.length;
  }

  error(why: string): LwpirError {
    return new LwpirError(this.#code, `${this.#name} is not valid: ${why}`);
  }

  byte(): number {
    const byte = this.#bytes[this.#at];
    if (byte === undefined) throw this.error("it ends too soon");
    this.#at += 1;
    return byte;
  }

  bytes(length: number): Bytes {
    if (length > this.#bytes.length - this.#at) throw this.error("it ends too soon");
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  hex(length: number): string {
    return hex(this.bytes(length));
  }

  number(): number {
    let number = 0;
    for (let place = 0; place < MAX_NUMBER_BYTES; place++) {
      const byte = this.byte();
      // A shift would cut the number to 32 bits.
      number += (byte & 0x7f) * 0x80 ** place;
      if (byte < 0x80 && Number.isSafeInteger(number)) return number;
      if (byte < 0x80) break;
    }
    throw this.error("a number is too large");
  }

  /** A number from `least` to `most`, which is the length of `what`. */
  length(what: string, least: number, most: number): number {
    const length = this.number();
    if (length < least || length > most) {
      throw this.error(`${what} has ${length} bytes, and must have ${least} to ${most}`);
    }
    return length;
  }

  string(what: string, most: number): Bytes {
    return this.bytes(this.length(what, 0, most));
  }
}
