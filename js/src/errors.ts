/** Why a call failed. Later versions may add codes. */
export type ErrorCode =
  /** The address, the key or an option is not valid. Nothing was sent. */
  | "argument"
  /** The host cannot be reached, went silent, redirected, or does not allow this origin. */
  | "network"
  /** The host answered with an error status, which is in `status`. */
  | "status"
  /** The site is signed with another key than the address pins. */
  | "wrong-key"
  /** The address is that of a site of files, which `lwpir fetch` reads. */
  | "wrong-kind"
  /** The index is not a site's, is forged, or breaks the format. */
  | "invalid-index"
  /** The index is older than one that was seen. */
  | "stale"
  /** A file has the wrong hash or length, so the host or a cache has changed it. */
  | "damaged"
  /** A file is the publisher's own, but breaks the format. */
  | "invalid"
  /** The lookup would download more than the limit. */
  | "too-large"
  /** The site needs a later version of this package, or the platform lacks something. */
  | "unsupported";

/** Every failure but an abort, which rejects with the signal's reason as `fetch` does. */
export class LwpirError extends Error {
  override readonly name = "LwpirError";
  readonly code: ErrorCode;
  /** The HTTP status, if the code is `"status"`. */
  readonly status: number | undefined;

  constructor(
    code: ErrorCode,
    message: string,
    details: { cause?: unknown; status?: number } = {},
  ) {
    super(message, details);
    this.code = code;
    this.status = details.status;
  }
}
