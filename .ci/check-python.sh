#!/bin/bash
# Builds the source distribution and from it the wheel, installs that in a new environment outside
# the checkout, and runs its tests and its example there. Both flags take many minutes longer.
#
# Usage: check-python.sh [--from-git | --manylinux]
#   --from-git   pip builds the wheel from the last commit
#   --manylinux  zig builds it for glibc 2.17, as PyPI wants, and auditwheel checks that
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# The dev profile and the checkout's target folder let it use what the tests have compiled.
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-$checkout/target}")
export CARGO_TARGET_DIR MATURIN_PEP517_ARGS="--profile dev" PYTHONDONTWRITEBYTECODE=1

fail() {
    echo "check-python: $*" >&2
    exit 1
}

# A background job starts with SIGINT ignored, and the tests of Ctrl-C would then wait in vain.
pytest() {
    env --default-signal=INT environment/bin/python -m pytest --quiet -p no:cacheprovider \
        --config-file "$checkout/python/pyproject.toml" --rootdir "$1" "$1"
}

install() {
    python -m pip --python environment/bin/python install --quiet --no-compile "$@"
}

build_with_pip() {
    python -m pip wheel --quiet --no-build-isolation --no-deps "$1"
}

# Cargo goes by the times of files. With the checkout's, it compiles just what it would there, and
# still finds any file that the archive lacks.
unpack_source_distribution() {
    (cd "$checkout/python" && maturin sdist --out "$scratch") >sdist.log 2>&1 || fail "$(<sdist.log)"
    mkdir source
    tar -xzmf lwpir-*.tar.gz -C source --strip-components=1
    local file
    while IFS= read -r -d '' file; do
        if cmp --silent "source/$file" "$checkout/$file"; then
            touch --reference "$checkout/$file" "source/$file"
        fi
    done < <(find source -type f -printf '%P\0')
}

# Every dependency is compiled again, so none is optimised.
build_manylinux() {
    local tag
    tag=manylinux_2_17_$(uname -m)
    python -m venv zig
    zig/bin/pip install --quiet auditwheel==6.8.2 ziglang==0.17.1
    (
        cd source
        PATH=$scratch/zig/bin:$PATH CARGO_TARGET_DIR=$CARGO_TARGET_DIR/manylinux \
            maturin build --quiet --zig --compatibility manylinux2014 --out "$scratch" \
            --config profile.dev.opt-level=0 --config 'profile.dev.package."*".opt-level=0'
    )
    zig/bin/auditwheel show lwpir-*"$tag"*.whl | tee audit.log
    [[ $(tr '\n' ' ' <audit.log) == *"platform tag: \"$tag\""* ]] || fail "the wheel is not $tag"
}

cd "$scratch"
case ${1:-} in
"")
    unpack_source_distribution
    build_with_pip ./source
    ;;
--manylinux)
    unpack_source_distribution
    build_manylinux
    ;;
--from-git)
    build_with_pip "git+file://$checkout@$(git -C "$checkout" rev-parse HEAD)#subdirectory=python"
    ;;
*) fail "usage: check-python.sh [--from-git | --manylinux]" ;;
esac

python -m venv --without-pip environment
install --no-index lwpir-*-abi3-*.whl
# The wheel needs neither Rust nor any other package.
env -i HOME="$PWD" environment/bin/lwpir plan --files 3 --distortion 0.1 --leakage 5/12 >/dev/null

# The tests stay in the checkout, whose code and manual they hold the package against.
install --requirement "$checkout/python/tests/requirements.txt"
pytest "$checkout/python/tests"
environment/bin/python -m mypy.stubtest lwpir._native
cp -r "$checkout/python/examples" .
environment/bin/mypy --strict --ignore-missing-imports examples
environment/bin/python examples/paper_figure.py figure.png "$checkout/examples/annealed"
[[ -s figure.png ]]

# Programs that were written against a release must go on working.
while read -r commit; do
    [[ $(git -C "$checkout" ls-tree "$commit" python/tests) ]] || continue
    mkdir "$commit"
    git -C "$checkout" archive "$commit" python/tests | tar -x -C "$commit"
    pytest "$commit/python/tests"
done <"$checkout/.ci/releases"
