import assert from "node:assert/strict";
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export interface Logged {
  /** `PATH` or `PATH FIRST-LAST`, as the vectors have it. */
  request: string;
  /** The method, the status, and every header that could differ between two requests. */
  details: string;
  /** Any cookie, referrer or validator that came with it. */
  tags: string;
}

const END_OF_LOG = "/end-of-log";

/** The `location` blocks of the manual, so that what it says is what is tested. */
export function locationsOfTheManual(): string {
  const manual = readFileSync("../docs/records.md", "utf8");
  const locations = /^ {4}location [^]*?(?=^}$)/m.exec(manual);
  assert(locations);
  return locations[0];
}

/** Serves a folder on a port of loopback. */
export class Nginx {
  readonly origin: string;
  readonly #process: ChildProcess;
  readonly #log: string;

  private constructor(folder: string, port: number, locations: string) {
    const temporary = ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"];
    const settings = `
      daemon off; master_process off; pid ${port}.pid; events {}
      http {
        ${temporary.map((name) => `${name}_temp_path temp;`).join(" ")}
        types { text/html html; text/css css; text/javascript js; }
        log_format all escape=none '$request_uri|$http_range|'
          '$request_method $status $request_length $http_accept_encoding $http_cache_control|'
          '$http_cookie$http_referer$http_if_none_match$http_if_modified_since$http_if_range';
        access_log ${port}.log all;
        log_not_found off;
        server {
          listen 127.0.0.1:${port};
          root .;
          location = ${END_OF_LOG} { return 204; }
          ${locations}
        }
      }`;
    writeFileSync(join(folder, `${port}.conf`), settings);
    this.origin = `http://127.0.0.1:${port}`;
    this.#log = join(folder, `${port}.log`);
    this.#process = spawn("nginx", ["-p", folder, "-c", `${port}.conf`, "-e", "stderr"], {
      stdio: ["ignore", "ignore", "inherit"],
    });
    process.once("exit", () => this.#process.kill());
  }

  static async start(folder: string, locations = ""): Promise<Nginx> {
    const port = await freePort();
    const nginx = new Nginx(folder, port, locations);
    await waitFor(() => existsSync(join(folder, `${port}.pid`)));
    return nginx;
  }

  address(fingerprint: string, path: string): string {
    return `lwpir+${this.origin.replace("//", `//${fingerprint}@`)}/${path}`;
  }

  /** What it has logged below `/folder/` since the last call. */
  async requests(folder: string): Promise<Logged[]> {
    // It has one thread, so it has logged all earlier requests when it answers this one.
    await fetch(this.origin + END_OF_LOG);
    await waitFor(() => readFileSync(this.#log, "utf8").includes(END_OF_LOG));
    const lines = readFileSync(this.#log, "utf8").split("\n");
    writeFileSync(this.#log, "");
    return lines
      .filter((line) => line.startsWith(`/${folder}/`))
      .map((line) => {
        const [path = "", range = "", details = "", tags = ""] = line.split("|");
        const request = `${path.slice(folder.length + 2)} ${range.replace("bytes=", "")}`;
        return { request: request.trim(), details, tags };
      });
  }

  stop(): void {
    this.#process.kill();
  }
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

async function waitFor(isDone: () => boolean): Promise<void> {
  const deadline = Date.now() + 60_000;
  while (!isDone()) {
    assert(Date.now() < deadline, "nginx does not answer");
    await sleep(5);
  }
}
