#!/bin/bash
# Lints and tests the npm package. Then packs it, installs it outside the checkout, and uses it in
# Node and Chromium against nginx. It installs its own tools, on Debian.
#
# Usage: check-js.sh BINARY
set -euo pipefail

LWPIR_BINARY=$(realpath "${1:?usage: check-js.sh BINARY}")
export LWPIR_BINARY PATH=$PATH:/usr/sbin
tools=${XDG_CACHE_HOME:-$HOME/.cache}/lwpir-ci
cd "$(dirname "$0")/../js"

fail() {
    echo "check-js: $*" >&2
    exit 1
}

# The package runs on any Node from 20.12, but its linter needs 20.19.
has_node() {
    command -v npm >/dev/null && printf 'v20.19\n%s\n' "$(node --version)" | sort --check=quiet -V
}

install_tools() {
    if ! command -v chromium >/dev/null || ! command -v nginx >/dev/null; then
        local as_root=(env DEBIAN_FRONTEND=noninteractive)
        [ "$EUID" = 0 ] || as_root=(sudo "${as_root[@]}")
        "${as_root[@]}" apt-get update -qq
        "${as_root[@]}" apt-get install -qq --no-install-recommends chromium nginx-light >/dev/null
    fi
    has_node || PATH=$tools/node/bin:$PATH
    if ! has_node; then
        command -v micromamba >/dev/null || fail "install Node 20.19 or later, with npm"
        micromamba create --yes --quiet --prefix "$tools/node" -c conda-forge nodejs=20
    fi
    npm ci --ignore-scripts --no-audit --no-fund --loglevel error
}

! grep '"resolved"' package-lock.json || fail "the lock file names a registry"
grep --quiet '^exclude = .*"/js"' ../Cargo.toml || fail "the crate's package would include js/"

install_tools
# The example page takes its types from the build.
npm run --silent build
npm run --silent lint &
lint=$!
npm test --silent
wait "$lint"
npm run --silent test:installed
