// Node's own `fetch`, against a server on loopback.

import assert from "node:assert/strict";
import { EventEmitter, getEventListeners, once } from "node:events";
import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { test, type TestContext } from "node:test";

import { connect } from "../src/lwpir.js";
import { blockOf, FINGERPRINT, honestTree, publish, someKeys } from "./support/publisher.js";

const FILES = publish({ tree: honestTree(someKeys(40)), head: blockOf(["key-0"]) });
const EIGHTH = { leakage: 1 / 8 };
const DEADLINE = { timeout: 60_000 };

/** While something listens for "request", the server leaves the answer to that. */
class Server extends EventEmitter {
  address = "";
  headers: IncomingHttpHeaders[] = [];

  async nextRequest(): Promise<[ServerResponse, Buffer]> {
    return (await once(this, "request")) as [ServerResponse, Buffer];
  }
}

async function serve(context: TestContext): Promise<Server> {
  const server = new Server();
  const http = createServer((request, response) => {
    server.headers.push(request.headers);
    const file = FILES.get(request.url?.slice(1) ?? "");
    response.setHeader("set-cookie", "visitor=1").setHeader("etag", '"visitor-1"');
    if (!server.emit("request", response, file)) response.end(file);
  });
  await once(http.listen(0, "127.0.0.1"), "listening");
  context.after(() => {
    http.close().closeAllConnections();
  });
  server.address = `lwpir+http://${FINGERPRINT}@127.0.0.1:${(http.address() as AddressInfo).port}`;
  return server;
}

test("no tag goes back, and a signal keeps no listener", DEADLINE, async (context) => {
  const server = await serve(context);
  const { signal } = new AbortController();
  const site = await connect(server.address, { signal, maxAge: 0 });
  assert.equal((await site.lookup("key-1", { ...EIGHTH, signal })).records.length, 1);
  const names = server.headers.flatMap(Object.keys);
  assert.deepEqual(
    names.filter((name) => /cookie|referer|^if-/.test(name)),
    [],
  );
  assert.deepEqual(getEventListeners(signal, "abort"), []);
});

test("a redirect is not followed", DEADLINE, async (context) => {
  const server = await serve(context);
  const site = connect(server.address);
  const [response] = await server.nextRequest();
  response.writeHead(302, { location: "/index.lwpir" }).end();
  await assert.rejects(site, { name: "LwpirError", code: "network" });
  assert.equal(server.headers.length, 1);
});

test("a host that goes silent, or cuts a reply, is an error", DEADLINE, async (context) => {
  const server = await serve(context);
  const faults: [(response: ServerResponse) => unknown, number, RegExp][] = [
    [() => undefined, 100, /silent for 100 ms/],
    [(response) => response.write("LWPIR"), 100, /silent for 100 ms/],
    [(response) => response.write("LWPIR", () => response.destroy()), 60_000, /out of reach/],
  ];
  for (const [fault, timeout, message] of faults) {
    server.removeAllListeners().on("request", fault);
    await assert.rejects(connect(server.address, { timeout }), { code: "network", message });
  }
});

test("an abort rejects with its reason, and ends the request", DEADLINE, async (context) => {
  const server = await serve(context);
  const reason = new Error("enough");
  await assert.rejects(connect(server.address, { signal: AbortSignal.abort(reason) }), reason);
  assert.equal(server.headers.length, 0);

  const site = await connect(server.address);
  const controller = new AbortController();
  const lookup = site.lookup("key-1", { ...EIGHTH, signal: controller.signal });
  const [response] = await server.nextRequest();
  controller.abort(reason);
  await Promise.all([assert.rejects(lookup, reason), once(response, "close")]);
  assert.equal((await site.lookup("key-1", EIGHTH)).records.length, 1);
});

test("an abort spares a lookup that shares its download", DEADLINE, async (context) => {
  const server = await serve(context);
  const site = await connect(server.address);
  const controller = new AbortController();
  const aborted = site.lookup("key-1", { ...EIGHTH, signal: controller.signal });
  const spared = site.lookup("key-2", EIGHTH);
  const [response, head] = await server.nextRequest();
  controller.abort();
  await assert.rejects(aborted, { name: "AbortError" });
  response.end(head);
  assert.deepEqual((await spared).records, [{ key: "key-2" }]);
});
