#!/bin/bash
# Builds the wheel, installs it in a new environment outside the checkout, and runs its tests and
# its example there. With --from-git, pip builds it from the last commit, which takes longer.
#
# Usage: check-python.sh [--from-git]
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# The dev profile and the checkout's target folder let it use what the tests have compiled.
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-$checkout/target}")
export CARGO_TARGET_DIR MATURIN_PEP517_ARGS="--profile dev"

source=$checkout/python
if [[ ${1:-} == --from-git ]]; then
    source="git+file://$checkout@$(git -C "$checkout" rev-parse HEAD)#subdirectory=python"
fi
cd "$scratch"
python -m pip wheel --quiet --no-build-isolation --no-deps "$source"

python -m venv --without-pip environment
install() { python -m pip --python environment/bin/python install --quiet --no-compile "$@"; }
install --no-index lwpir-*-abi3-*.whl
# The wheel needs neither Rust nor any other package.
env -i HOME="$PWD" environment/bin/lwpir plan --files 3 --distortion 0.1 --leakage 5/12 >/dev/null

cp -r "$checkout/python/tests" "$checkout/python/examples" .
install --requirement tests/requirements.txt
environment/bin/python -m pytest --quiet -p no:cacheprovider tests
environment/bin/python -m mypy.stubtest lwpir._native
environment/bin/mypy --strict --ignore-missing-imports examples
environment/bin/python examples/paper_figure.py figure.png "$checkout/examples/annealed"
[[ -s figure.png ]]
