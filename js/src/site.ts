import { parseAddress } from "./address.js";
import { LwpirError } from "./errors.js";
import { type Call, Host } from "./host.js";
import { parseKey } from "./key.js";
import { MAX_INDEX_BYTES } from "./limits.js";
import { Finder, type Found, type Search } from "./lookup.js";
import {
  type ConnectOptions,
  connectSettings,
  type LookupOptions,
  lookupSettings,
} from "./options.js";
import { SharedDownloads } from "./shared-downloads.js";
import { INDEX_PATH, type SiteIndex, verifyIndex } from "./site-index.js";

export interface LookupResult {
  /** The key's records, in the publisher's order. There are none if the key is absent. */
  records: Record<string, unknown>[];
  /** The same records as JSON text, for numbers that a JavaScript number would round. */
  rawRecords: string[];
  /** The host's chance of guessing the key, or `null` if the site's head was ignored. */
  leakage: number | null;
  /** How many bits of the key's hash the requests showed. */
  bits: number;
  /** The bytes of the site's files that this lookup got, without HTTP's headers. */
  wireBytes: number;
}

/** A site of records. It holds no connection, so there is nothing to close. */
export interface Site {
  /** The serial number of the index in use, which rises with every update. */
  readonly serial: number;
  /** How many records the publisher says that the site has. */
  readonly recordCount: number;
  /** Whether keys match whatever their case. */
  readonly foldsCase: boolean;
  /** Gets the records of `key`. Several lookups may run at once. */
  lookup(key: string, options: LookupOptions): Promise<LookupResult>;
}

/** S3 answers 403 for a missing file, unless the bucket may be listed. */
const MISSING_STATUSES = [403, 404, 410];

/** Gets and checks the index of the site at `lwpir+https://FINGERPRINT@HOST/PATH`. */
export async function connect(address: string, options?: ConnectOptions): Promise<Site> {
  const { fingerprint, url } = parseAddress(address);
  const { fetch, timeout, maxAge, minSerial } = connectSettings(options ?? {});
  // Browsers keep WebCrypto from pages that came over plain HTTP.
  if (typeof crypto === "undefined" || !("subtle" in crypto)) {
    throw new LwpirError("unsupported", "WebCrypto is missing: serve the page over HTTPS");
  }
  const host = new Host(url, fetch, timeout);
  const call = { signal: options?.signal, wireBytes: 0 };
  const index = await getIndex(host, fingerprint, minSerial, call);
  call.signal?.throwIfAborted();
  return new ConnectedSite(host, fingerprint, index, maxAge);
}

class ConnectedSite implements Site {
  readonly #host: Host;
  readonly #fingerprint: string;
  readonly #maxAge: number;
  readonly #finder: Finder;
  readonly #refreshes = new SharedDownloads<void>(0);
  #index: SiteIndex;
  #indexTime = Date.now();

  constructor(host: Host, fingerprint: string, index: SiteIndex, maxAge: number) {
    this.#host = host;
    this.#fingerprint = fingerprint;
    this.#maxAge = maxAge;
    this.#finder = new Finder(host);
    this.#index = index;
  }

  get serial(): number {
    return this.#index.serial;
  }

  get recordCount(): number {
    return this.#index.recordCount;
  }

  get foldsCase(): boolean {
    return this.#index.foldsCase;
  }

  async lookup(text: string, options: LookupOptions): Promise<LookupResult> {
    const settings = lookupSettings(options);
    const call = { signal: options.signal, wireBytes: 0 };
    const key = await parseKey(text);
    if (Date.now() - this.#indexTime >= this.#maxAge) await this.#refresh(call);
    const { records, leakage, bits } = await this.#find({
      key,
      settings,
      call,
      hasMissedHead: false,
    });
    call.signal?.throwIfAborted();
    return {
      // Parsed anew for each lookup, so that a caller who changes a record does not change the head.
      records: records.map((record) => JSON.parse(record) as Record<string, unknown>),
      rawRecords: [...records],
      leakage,
      bits,
      wireBytes: call.wireBytes,
    };
  }

  /** A missing file may mean that the site was updated, so this starts again, but only once. */
  async #find(search: Search): Promise<Found> {
    const index = this.#index;
    try {
      return await this.#finder.find(index, search);
    } catch (error) {
      if (!isMissingFile(error)) throw error;
      await this.#refresh(search.call);
      if (this.#index.serial === index.serial) throw error;
      return this.#finder.find(this.#index, search);
    }
  }

  #refresh(caller: Call): Promise<void> {
    return this.#refreshes.get(INDEX_PATH, caller, async (call) => {
      const index = await getIndex(this.#host, this.#fingerprint, this.serial, call);
      // A refresh that was given up may end after a later one.
      if (index.serial > this.serial) this.#index = index;
      this.#indexTime = Date.now();
    });
  }
}

async function getIndex(
  host: Host,
  fingerprint: string,
  minSerial: number,
  call: Call,
): Promise<SiteIndex> {
  const file = await host.get({ path: INDEX_PATH, length: MAX_INDEX_BYTES }, call);
  const index = await verifyIndex(file, fingerprint);
  if (index.serial < minSerial) {
    const why = `its serial is ${index.serial}, not at least ${minSerial}`;
    throw new LwpirError("stale", `the index is older than one that was seen: ${why}`);
  }
  return index;
}

function isMissingFile(error: unknown): boolean {
  return error instanceof LwpirError && MISSING_STATUSES.includes(error.status ?? 0);
}
