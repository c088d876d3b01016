export { type ErrorCode, LwpirError } from "./errors.js";
export type { ConnectOptions, LookupOptions } from "./options.js";
export { connect, type LookupResult, type Site } from "./site.js";
