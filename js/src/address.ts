import { LwpirError } from "./errors.js";

export interface Address {
  /** The BLAKE3 hash of the publisher's key, in lower-case hexadecimal. */
  fingerprint: string;
  /** The site's folder, with a slash at its end. */
  url: string;
}

const SITE = /^lwpir\+(https?):\/\/(?:([^@/]*)@)?([^/]*)(.*)$/s;
const FINGERPRINT = /^[0-9a-f]{64}$/i;
const HOST_AND_PORT = /^([\w.-]{1,255}|\[[0-9a-f:.]+\])(:0*[1-9]\d*)?$/i;
const PLAIN_PATH = /^[\w/.~%!$&'()*+,;=:@-]*$/;
const LOOPBACK_OR_ONION = /^(localhost|127(\.\d+){3}|\[::1\]|.*\.onion\.?)$/;

export function parseAddress(text: string): Address {
  const parts = typeof text === "string" ? SITE.exec(text.trim()) : null;
  if (!parts) throw invalid("it does not start with lwpir+https://");
  const [, scheme = "", fingerprint, host = "", path = ""] = parts;
  if (fingerprint === undefined) throw invalid("the fingerprint is missing");
  if (!FINGERPRINT.test(fingerprint)) throw invalid("the fingerprint is not 64 hexadecimal digits");
  if (!PLAIN_PATH.test(path)) {
    throw invalid("the path has a ?, a # or a character that needs a % escape");
  }

  const folder = `${scheme}://${host}${path.replace(/\/*$/, "/")}`;
  if (!HOST_AND_PORT.test(host) || !URL.canParse(folder)) {
    throw invalid("the host or its port is not valid");
  }
  const url = new URL(folder);
  if (scheme === "http" && !LOOPBACK_OR_ONION.test(url.hostname)) {
    throw invalid(
      "lwpir+http:// is for loopback and onion hosts alone, because anyone on the way could " +
        "read its requests",
    );
  }
  return { fingerprint: fingerprint.toLowerCase(), url: url.href };
}

function invalid(why: string): LwpirError {
  const form = "a site's address looks like lwpir+https://FINGERPRINT@HOST/PATH";
  return new LwpirError("argument", `the address is not valid: ${why}; ${form}`);
}
