#!/bin/bash
# Builds each release from the git history, and tries it against this checkout's build.
#
# Usage: check-compatibility.sh BINARY [CHECK]...
set -euo pipefail

# Every released commit, oldest first.
releases=(
    24b4dacaf42523542d53ebff49233552a8e978de
)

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
        cargo build --quiet --workspace --bin lwpir --example plan_scheme
        cargo doc --quiet --workspace --no-deps
    )
    touch "$folder/complete"
}

for commit in "${releases[@]}"; do
    folder=$target/releases/$commit
    [[ -e $folder/complete ]] || build "$commit" "$folder"
    echo "Against the release ${commit:0:7}, after $SECONDS s:"
    LWPIR_RELEASE=$folder python .ci/check-compatibility.py "$binary" "$@"
done
