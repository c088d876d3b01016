#!/bin/bash
# Packages the workspace, installs lwpir from those packages and from git, and runs each outside
# the checkout. The install from git takes the last commit.
#
# Usage: check-package.sh BINARY [CARGO FLAG]...
set -euo pipefail

version=$("${1:?usage: check-package.sh BINARY [CARGO FLAG]...}" --version)
shift
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Compiled dependencies are shared with the checkout, and its own binary is left alone.
export CARGO_BUILD_BUILD_DIR=${CARGO_TARGET_DIR:-$checkout/target}
export CARGO_TARGET_DIR=$scratch/target
export CARGO_PROFILE_DEV_DEBUG=false CARGO_INCREMENTAL=0

# Only the codecs need optimisation to run the demo.
unoptimised=(--config profile.dev.opt-level=0)
for crate in disk schemes planner protocol server client gateway lab; do
    unoptimised+=(--config "profile.dev.package.lwpir-$crate.opt-level=0")
done

fail() {
    echo "check-package: $*" >&2
    exit 1
}

install_and_run() {
    local root=$scratch/$1
    shift
    cargo install --quiet --debug --root "$root" "${unoptimised[@]}" "$@"
    mkdir "$root/home"
    (
        cd "$root/home"
        lwpir() { env -i HOME="$PWD" "$root/bin/lwpir" "$@"; }
        [[ $(lwpir --version) == "$version" ]] || fail "$root has another version"
        [[ $(lwpir completions bash) == *--max-connections* ]] || fail "no completions"
        [[ $(lwpir man serve) == *".TH lwpir-serve"* ]] || fail "no man page"
        lwpir demo >/dev/null
    )
    echo "$(basename "$root"): the demo runs"
}

# The install compiles every package from its archive, so cargo need not build each alone first.
cargo package --quiet --manifest-path "$checkout/Cargo.toml" --workspace --allow-dirty \
    --exclude lwpir-python --no-verify "$@"

# The packages stand in for the registry, which does not have this version yet.
cd "$scratch"
patches=()
for package in target/package/*.crate; do
    folder=$(basename "$package" .crate)
    tar -xzmf "$package"
    [[ -s $folder/LICENSE-MIT && -s $folder/LICENSE-APACHE ]] || fail "$folder lacks a licence"
    if [[ $folder != "${version/ /-}" ]]; then
        patches+=(--config "patch.crates-io.${folder%%-[0-9]*}.path='$scratch/$folder'")
    fi
done
install_and_run from-packages --path "${version/ /-}" "${patches[@]}" "$@"

commit=$(git -C "$checkout" rev-parse HEAD)
git clone --quiet --no-checkout "$checkout" repository
git -C repository checkout --quiet -B main "$commit"
install_and_run from-git --git "file://$scratch/repository" lwpir "$@"

# Cargo takes what comes from git to be unchanging, and would use these crates for the next commit too.
find "$CARGO_BUILD_BUILD_DIR/debug/.fingerprint" -maxdepth 1 -name 'lwpir*' \
    -newer repository/.git/HEAD -exec rm -r {} +
