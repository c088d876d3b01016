import { LwpirError } from "./errors.js";
import { MAX_DEPTH, MIB } from "./limits.js";

export interface ConnectOptions {
  /** Stops this call, but not later lookups. */
  signal?: AbortSignal | undefined;
  /** How long the host may stay silent in any request, in milliseconds. The default is 30,000. */
  timeout?: number | undefined;
  /** The age in milliseconds at which a lookup gets the index again. The default is an hour. */
  maxAge?: number | undefined;
  /** Refuses an index older than this. Pass the `serial` that an earlier run saw. */
  minSerial?: number | undefined;
  /** Takes the place of the global `fetch`, and must honour the options that it is given. */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
}

export interface LookupOptions {
  /** The highest chance with which the host may guess the key: above 0, and up to 1. */
  leakage: number;
  /** The most bits of the key's hash to show, whatever the site says: 0 to 48, 20 by default. */
  maxBits?: number | undefined;
  /** Whether to use the site's copy of its most wanted records. The default is `true`. */
  head?: boolean | undefined;
  /** The most bytes to download, besides the head and the path of pages. The default is 64 MiB. */
  maxDownload?: number | undefined;
  /** Stops this lookup, and no other. */
  signal?: AbortSignal | undefined;
}

export interface ConnectSettings {
  timeout: number;
  maxAge: number;
  minSerial: number;
  fetch: NonNullable<ConnectOptions["fetch"]>;
}

export interface LookupSettings {
  leakage: number;
  maxBits: number;
  head: boolean;
  maxDownload: number;
}

/** A longer timer fires at once. */
const MAX_TIMEOUT = 2 ** 31 - 1;
const HOUR = 3_600_000;

export function connectSettings(options: ConnectOptions): ConnectSettings {
  const {
    timeout = 30_000,
    maxAge = HOUR,
    minSerial = 0,
    fetch = globalThis.fetch,
    signal,
    ...unknown
  } = options;
  refuseUnknown(unknown);
  checkSignal(signal);
  checkWhole("timeout", timeout, 1, MAX_TIMEOUT);
  if (maxAge !== Infinity) checkWhole("maxAge", maxAge, 0, Number.MAX_SAFE_INTEGER);
  checkWhole("minSerial", minSerial, 0, Number.MAX_SAFE_INTEGER);
  check(typeof fetch === "function", "fetch must be a function");
  return { timeout, maxAge, minSerial, fetch };
}

export function lookupSettings(options: LookupOptions | undefined): LookupSettings {
  const {
    leakage,
    maxBits = 20,
    head = true,
    maxDownload = 64 * MIB,
    signal,
    ...unknown
  } = options ?? { leakage: undefined };
  refuseUnknown(unknown);
  checkSignal(signal);
  check(
    typeof leakage === "number" && leakage > 0 && leakage <= 1,
    "leakage must be a number above 0 and up to 1, as in { leakage: 1 / 8 }",
  );
  checkWhole("maxBits", maxBits, 0, MAX_DEPTH);
  check(typeof head === "boolean", "head must be true or false");
  checkWhole("maxDownload", maxDownload, 0, Number.MAX_SAFE_INTEGER);
  return { leakage, maxBits, head, maxDownload };
}

/** If a misspelt `maxBits` were ignored, a lookup would show more than its caller allows. */
function refuseUnknown(options: object): void {
  const names = Object.keys(options);
  check(names.length === 0, `there is no option called ${names.join(" or ")}`);
}

function checkSignal(signal: AbortSignal | undefined): void {
  check(!signal || typeof signal.throwIfAborted === "function", "signal must be an AbortSignal");
}

function checkWhole(name: string, value: number, least: number, most: number): void {
  check(
    Number.isInteger(value) && value >= least && value <= most,
    `${name} must be a whole number from ${least} to ${most}`,
  );
}

function check(condition: boolean, why: string): asserts condition {
  if (!condition) throw new LwpirError("argument", why);
}
