#!/bin/bash
# Builds each commit of .ci/releases from the git history, and tries it against this checkout's build.
#
# Usage: [LWPIR_RELEASES=COMMITS] check-compatibility.sh BINARY [CHECK]...
set -euo pipefail

binary=$(realpath "${1:?usage: check-compatibility.sh BINARY [CHECK]...}")
shift
cd "$(dirname "$0")/.."
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")

# Leaves the release's source, binary and documentation below the given folder.
build() {
    local commit=$1 folder=$2
    git cat-file -e "$commit^{commit}" || {
        echo "check-compatibility: $commit is not in this clone; try git fetch --unshallow" >&2
        exit 1
    }
    rm -rf "$folder"
    mkdir -p "$folder/source"
    git archive "$commit" | tar -x -C "$folder/source"
    (
        cd "$folder/source"
        # Cargo tells crates apart by name, version and path within their workspace. So in one build
        # folder, the release's crates would pass for ours unless they had a version of their own.
        sed -i "/^\[workspace.package\]/,/^\$/s/^\(version = \"[^\"]*\)/\1+$commit/" Cargo.toml
        grep -q "+$commit" Cargo.toml
        # As in our own manifest, so that rustls is found built.
        grep -q '^once_cell' Cargo.toml || sed -i '/^\[dependencies\]/a once_cell = "1"' Cargo.toml
        # Only the compiled dependencies are shared. With an example, cargo turns on the same
        # features of theirs as for the tests, and so finds them built.
        export CARGO_BUILD_BUILD_DIR=$target CARGO_TARGET_DIR=$folder
        # The checks' files are small, so optimising the release would take longer than it saves.
        quick=(--config profile.dev.opt-level=0 --config profile.dev.package.lwpir-codecs.opt-level=1)
        cargo build --quiet --workspace "${quick[@]}" --bin lwpir --example plan_scheme
        cargo doc --quiet --workspace --no-deps
    )
    touch "$folder/complete"
}

# Rustdoc leaves the pages of removed items where they are.
rm -rf "$target/doc"
for commit in ${LWPIR_RELEASES:-$(<.ci/releases)}; do
    folder=$target/releases/$commit
    [[ -e $folder/complete ]] || build "$commit" "$folder"
    echo "Against the release ${commit:0:7}, after $SECONDS s:"
    LWPIR_RELEASE=$folder python .ci/check-compatibility.py "$binary" "$@"
done
