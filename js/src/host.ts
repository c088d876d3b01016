import { type Bytes, readPart, sha256 } from "./bytes.js";
import { LwpirError } from "./errors.js";

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** One call of the package: what can stop it, and what it has downloaded. */
export interface Call {
  signal: AbortSignal | undefined;
  wireBytes: number;
}

/** A request for the `length` bytes at `offset`, or else for a whole file of at most `length`. */
export interface Ask {
  path: string;
  length: number;
  offset?: number;
}

const OK = 200;
const PARTIAL_CONTENT = 206;
const RANGE_NOT_SATISFIABLE = 416;

const ANONYMOUS: RequestInit = {
  credentials: "omit",
  referrerPolicy: "no-referrer",
  // The HTTP cache would send the host's ETags back, and leave a trace of each lookup on disk.
  cache: "no-store",
  // A script cannot see where a redirect leads until that host has had the request.
  redirect: "error",
};

/** The web server of a site. */
export class Host {
  readonly #folder: string;
  readonly #fetch: Fetch;
  readonly #timeout: number;

  constructor(folder: string, fetch: Fetch, timeout: number) {
    this.#folder = folder;
    // A browser's `fetch` fails if it is called as a method of another object.
    this.#fetch = (url, init) => fetch(url, init);
    this.#timeout = timeout;
  }

  /** As `get`, but the reply must have exactly the length that was asked for. */
  async getExactly(ask: Ask, call: Call): Promise<Bytes> {
    const reply = await this.get(ask, call);
    if (reply.length !== ask.length) throw damaged(ask.path, "its length is wrong");
    return reply;
  }

  /** Returns at most one byte more than was asked for, which shows that the reply is too long. */
  async get(ask: Ask, call: Call): Promise<Bytes> {
    call.signal?.throwIfAborted();
    const url = this.#folder + ask.path;
    const watch = new Watch(this.#timeout, call.signal);
    try {
      const reply = await this.#request(url, ask, watch);
      call.wireBytes += reply.length;
      return reply;
    } catch (cause) {
      call.signal?.throwIfAborted();
      if (cause instanceof LwpirError) throw cause;
      const why = watch.signal.aborted
        ? `the host was silent for ${this.#timeout} ms`
        : "the host is out of reach, redirects, or does not allow this origin (CORS)";
      throw new LwpirError("network", `cannot get ${url}: ${why}`, { cause });
    } finally {
      watch.stop();
    }
  }

  async #request(url: string, { path, length, offset }: Ask, watch: Watch): Promise<Bytes> {
    const isRange = offset !== undefined;
    // One range with both ends is the only kind that a browser sends without a preflight.
    const headers = isRange ? { range: `bytes=${offset}-${offset + length - 1}` } : undefined;
    const { status, body } = await this.#fetch(url, {
      ...ANONYMOUS,
      headers,
      signal: watch.signal,
    });
    watch.restart();
    if (status === RANGE_NOT_SATISFIABLE) throw damaged(path, "its length is wrong");
    if (status !== OK && !(isRange && status === PARTIAL_CONTENT)) {
      throw new LwpirError("status", `the host answers ${url} with status ${status}`, { status });
    }
    if (!body) return new Uint8Array();
    const ignoresRange = isRange && status === OK;
    return ignoresRange
      ? readPart(body, offset, offset + length, watch.restart)
      : readPart(body, 0, length + 1, watch.restart);
  }
}

/** Ends a request when its caller gives up, or when the host is silent for too long. */
class Watch {
  readonly #controller = new AbortController();
  readonly signal = this.#controller.signal;
  readonly #timeout: number;
  readonly #caller: AbortSignal | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(timeout: number, caller: AbortSignal | undefined) {
    this.#timeout = timeout;
    this.#caller = caller;
    caller?.addEventListener("abort", this.stop);
    this.restart();
  }

  readonly restart = (): void => {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.stop, this.#timeout);
  };

  /** This also drops a reply that is still coming. */
  readonly stop = (): void => {
    clearTimeout(this.#timer);
    this.#caller?.removeEventListener("abort", this.stop);
    this.#controller.abort();
  };
}

/** Checks that the hash of `bytes`, which came from the file at `path`, starts with `hash`. */
export async function checkHash(bytes: Bytes, hash: string, path: string): Promise<void> {
  if (!(await sha256(bytes)).startsWith(hash)) throw damaged(path, "a hash is wrong");
}

function damaged(path: string, why: string): LwpirError {
  return new LwpirError("damaged", `${path} is damaged or forged: ${why}`);
}
