import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";

import type { Files } from "../support/publisher.js";

/** A folder outside the checkout, with the packed package installed in it. */
export class Sandbox {
  readonly folder = mkdtempSync(join(tmpdir(), "lwpir-js-"));

  constructor() {
    process.once("exit", () => {
      rmSync(this.folder, { recursive: true, force: true });
    });
    const packed = this.run("npm", "pack", "--silent", process.cwd()).trim();
    this.write("package.json", '{ "type": "module" }');
    this.run("npm", "install", "--offline", "--no-audit", "--no-fund", `./${packed}`);
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  write(name: string, content: string | Buffer): void {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content);
  }

  writeSite(folder: string, files: Files): void {
    for (const [path, content] of files) this.write(`${folder}/${path}`, content);
  }

  /** Returns what it prints. Its environment has no proxy, and none of the user's settings. */
  run(program: string, ...words: string[]): string {
    const env = { PATH: process.env.PATH, HOME: this.folder, npm_config_update_notifier: "false" };
    const options = { cwd: this.folder, env, timeout: 300_000, stdio: "pipe" } as const;
    return execFileSync(program, words, { ...options, encoding: "utf8" });
  }

  lwpir(...words: string[]): unknown {
    assert(process.env.LWPIR_BINARY, "LWPIR_BINARY must name the lwpir program");
    return JSON.parse(this.run(resolve(process.env.LWPIR_BINARY), ...words, "--json"));
  }
}

export function findChromium(): string {
  const paths = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
  const path = process.env.CHROMIUM ?? paths.find(existsSync);
  assert(path, "chromium must be on the PATH, or named by CHROMIUM");
  return path;
}
