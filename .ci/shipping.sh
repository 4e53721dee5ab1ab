#!/usr/bin/env bash
# Every way to install, from the last commit. It takes several release builds, so run it by hand before a release,
# after .ci/run has installed the tools.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"
PATH=$project/target/ci-tools/python/bin:$PATH
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$scratch/target} PRE_COMMIT_HOME=$scratch/pre-commit

checks_the_example() {
	expect 0 "8 verified" "$2" check
	passed "$1"
}

git clone -q "$project" "$scratch/source"
example_repository

cargo install --quiet --locked --git "file://$scratch/source" --root "$scratch/from-git"
checks_the_example "cargo install --git" "$scratch/from-git/bin/sigpolicy"

cargo package --quiet --locked --no-verify --manifest-path "$scratch/source/Cargo.toml"
mkdir "$scratch/package"
tar -xzf "$CARGO_TARGET_DIR"/package/sigpolicy-*.crate --strip-components 1 -C "$scratch/package"
cargo install --quiet --locked --path "$scratch/package" --root "$scratch/from-package"
checks_the_example "the cargo package" "$scratch/from-package/bin/sigpolicy"

RUNNER_TEMP=$scratch bash "$scratch/source/action/install.sh" build 2>/dev/null
checks_the_example "the action's own build" "$scratch/sigpolicy-action/bin/sigpolicy"

pip install --quiet --disable-pip-version-check "$(grep -o 'ziglang==[^ ]*' "$project/.github/workflows/release.yml")"
expect 0 "needs glibc 2.17" "$scratch/source/action/build-linux.sh" "$scratch/wheels"
tar -xzf "$scratch"/wheels/*.tar.gz -C "$scratch" sigpolicy
checks_the_example "the archive, for glibc 2.17" "$scratch/sigpolicy"
python3 -m venv "$scratch/pip"
"$scratch/pip/bin/pip" install --quiet --disable-pip-version-check --no-index "$scratch"/wheels/*.whl
checks_the_example "the wheel, with pip" "$scratch/pip/bin/sigpolicy"
UV_TOOL_DIR=$scratch/uv UV_TOOL_BIN_DIR=$scratch/uv-bin uv tool install --quiet --offline "$scratch"/wheels/*.whl
checks_the_example "the wheel, with uv" "$scratch/uv-bin/sigpolicy"

expect 0 "8 verified" pre-commit try-repo "$scratch/source" sigpolicy --verbose --all-files
echo >>jobs/latency.json
expect 1 "fixed jobs/latency.json" pre-commit try-repo "$scratch/source" sigpolicy-fix --all-files
passed "the hooks that pre-commit builds"
