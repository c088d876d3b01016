// Bundles the package into one module, which a page can load as it is.

import { copyFile, rm } from "node:fs/promises";

import { build } from "esbuild";

await rm("dist", { recursive: true, force: true });
await build({
  entryPoints: ["src/lwpir.ts"],
  outfile: "dist/lwpir.js",
  bundle: true,
  format: "esm",
  target: "es2022",
  minify: true,
  sourcemap: true,
  banner: {
    js: "/*! lwpir, MIT OR Apache-2.0. BLAKE3 is from noble-hashes, MIT, (c) Paul Miller. */",
  },
});
await copyFile("node_modules/@noble/hashes/LICENSE", "dist/LICENSE-noble-hashes");
