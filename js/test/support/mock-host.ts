import {
  connect,
  type ConnectOptions,
  type LookupOptions,
  type LookupResult,
  LwpirError,
  type Site,
} from "../../src/lwpir.js";
import { type Files, FINGERPRINT } from "./publisher.js";

const FOLDER = "127.0.0.1/site/";

/** Serves files from memory, and logs each request as `PATH` or `PATH FIRST-LAST`. */
export class MockHost {
  files: Files;
  log: string[] = [];
  ignoresRanges = false;

  constructor(files: Files) {
    this.files = files;
  }

  connect(options: ConnectOptions = {}, fingerprint = FINGERPRINT): Promise<Site> {
    return connect(`lwpir+http://${fingerprint}@${FOLDER}`, { fetch: this.fetch, ...options });
  }

  readonly fetch = (url: string, init: RequestInit): Promise<Response> => {
    const path = url.replace(`http://${FOLDER}`, "");
    const range = new Headers(init.headers).get("range")?.replace("bytes=", "");
    this.log.push(range ? `${path} ${range}` : path);
    return Promise.resolve(this.#answer(path, this.ignoresRanges ? undefined : range));
  };

  #answer(path: string, range: string | undefined): Response {
    const file = this.files.get(path);
    if (!file) return new Response(null, { status: 404 });
    if (!range) return new Response(new Uint8Array(file));
    const [first = 0, last = 0] = range.split("-").map(Number);
    return new Response(new Uint8Array(file.subarray(first, last + 1)), { status: 206 });
  }
}

export interface Visit {
  log: string[];
  result?: LookupResult;
  error?: LwpirError;
}

/** One lookup by a new client. Any error but the package's own fails the test. */
export async function visit(
  files: Files,
  key: string,
  options: LookupOptions,
  fingerprint = FINGERPRINT,
): Promise<Visit> {
  const host = new MockHost(files);
  try {
    const site = await host.connect({}, fingerprint);
    return { result: await site.lookup(key, options), log: host.log };
  } catch (error) {
    if (!(error instanceof LwpirError)) throw error;
    return { error, log: host.log };
  }
}

/** All that a host could learn of a visit, if the user also told it of any failure. */
export function viewOf({ log, error }: Visit): string {
  return [...log, error?.message].join("\n");
}
