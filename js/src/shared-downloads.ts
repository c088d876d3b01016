import type { Call } from "./host.js";

interface Download<T> {
  result: Promise<T>;
  controller: AbortController;
  call: Call;
  waiters: number;
}

/** Downloads that concurrent calls share. One stops only when all its callers have given up. */
export class SharedDownloads<T> {
  readonly #underWay = new Map<string, Download<T>>();
  readonly #kept = new Map<string, T>();
  readonly #capacity: number;

  /** It keeps the latest `capacity` results, and no failure. */
  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  async get(name: string, call: Call, load: (call: Call) => Promise<T>): Promise<T> {
    call.signal?.throwIfAborted();
    const kept = this.#kept.get(name);
    if (kept !== undefined) return kept;

    const download = this.#underWay.get(name) ?? this.#start(name, load);
    download.waiters += 1;
    try {
      const result = await unlessAborted(download.result, call.signal);
      this.#keep(name, result);
      // The first caller to get the result counts its bytes.
      call.wireBytes += download.call.wireBytes;
      download.call.wireBytes = 0;
      return result;
    } finally {
      download.waiters -= 1;
      if (download.waiters === 0) {
        this.#underWay.delete(name);
        download.controller.abort();
      }
    }
  }

  #start(name: string, load: (call: Call) => Promise<T>): Download<T> {
    const controller = new AbortController();
    const call = { signal: controller.signal, wireBytes: 0 };
    const download = { result: load(call), controller, call, waiters: 0 };
    this.#underWay.set(name, download);
    return download;
  }

  #keep(name: string, result: T): void {
    this.#kept.set(name, result);
    for (const oldest of this.#kept.keys()) {
      if (this.#kept.size <= this.#capacity) break;
      this.#kept.delete(oldest);
    }
  }
}

async function unlessAborted<T>(result: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  let wake = (): void => undefined;
  await new Promise<void>((resolve) => {
    wake = () => {
      resolve();
    };
    signal?.addEventListener("abort", wake);
    result.then(wake, wake);
  });
  // A signal may outlive many lookups.
  signal?.removeEventListener("abort", wake);
  signal?.throwIfAborted();
  return result;
}
