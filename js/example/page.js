import { connect } from "../dist/lwpir.js";

const address = find("#address", HTMLInputElement);
const key = find("#key", HTMLInputElement);
const leakage = find("#leakage", HTMLSelectElement);
const status = find("#status", HTMLElement);
const records = find("#records", HTMLElement);
const seen = find("#seen", HTMLElement);
const summary = find("#summary", HTMLElement);
const requests = find("#requests", HTMLElement);

/**
 * One connection serves every lookup, so that the site's head and pages come only once.
 * @type {{ address: string, site: import("../dist/lwpir.js").Site } | undefined}
 */
let connection;
let current = new AbortController();

// A link can name the site after a #, which a browser does not send to any server.
address.value ||= location.hash.slice(1);
(address.value ? key : address).focus();

find("#form", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  current.abort();
  current = new AbortController();
  void lookUp(current.signal);
});

/** @param {AbortSignal} signal */
async function lookUp(signal) {
  const wanted = { address: address.value, key: key.value, leakage: 1 / Number(leakage.value) };
  status.textContent = "Looking up…";
  status.className = "";
  seen.hidden = true;
  records.replaceChildren();
  requests.replaceChildren();
  try {
    if (connection?.address !== wanted.address) {
      const site = await connect(wanted.address, { signal, fetch: fetchAndList });
      connection = { address: wanted.address, site };
    }
    show(await connection.site.lookup(wanted.key, { leakage: wanted.leakage, signal }));
  } catch (error) {
    if (signal.aborted) return;
    status.textContent = `The lookup failed: ${error instanceof Error ? error.message : "unknown"}.`;
    status.className = "failed";
  }
}

/** @param {import("../dist/lwpir.js").LookupResult} result */
function show(result) {
  const count = result.records.length;
  status.textContent = count === 1 ? "1 record" : `${count || "No"} records`;
  for (const record of result.records) {
    const list = document.createElement("dl");
    for (const [name, value] of Object.entries(record)) {
      const text = typeof value === "string" ? value : JSON.stringify(value);
      list.append(withText("dt", name), withText("dd", text));
    }
    records.append(list);
  }
  const suspects = Math.round(1 / (result.leakage ?? 1));
  summary.textContent =
    result.bits === 0
      ? "Nothing that depends on the key: it is in a part of the site that everyone downloads."
      : `The first ${result.bits} bits of the key's hash. By the publisher's counts, the host can ` +
        `guess the key at most 1 time in ${suspects}.`;
  seen.hidden = false;
}

/**
 * @param {string} url
 * @param {RequestInit} init
 */
function fetchAndList(url, init) {
  const path = new URL(url).pathname.replace(/([0-9a-f]{8})[0-9a-f]{54}/, "$1…");
  const range = new Headers(init.headers).get("range") ?? "";
  requests.append(withText("li", `GET ${path} ${range}`));
  return fetch(url, init);
}

/**
 * Records are the publisher's text, and must never be read as HTML.
 * @param {string} tag
 * @param {string} text
 */
function withText(tag, text) {
  const element = document.createElement(tag);
  element.textContent = text;
  return element;
}

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 */
function find(selector, type) {
  const element = document.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`the page lacks ${selector}`);
  return element;
}
