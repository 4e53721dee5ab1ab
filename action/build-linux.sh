#!/usr/bin/env bash
# build-linux.sh OUT: builds the wheel and the archive for glibc 2.17, and proves that from the binary's symbols.
# It needs maturin, and the Python package ziglang, whose linker has the symbols of every glibc.
set -euo pipefail
# shellcheck source=action/common.sh
source "$(dirname "$0")/common.sh"

oldest=2.17
out=$(absolute "$1")
target=$(uname -m)-unknown-linux-gnu
cd "$action_root"
maturin build --quiet --release --zig --target "$target" --compatibility "manylinux_${oldest/./_}" --out "$out"

built=${CARGO_TARGET_DIR:-target}/$target/release
needed=$(objdump -T "$built/sigpolicy" | grep -oP 'GLIBC_\K[0-9.]+' | sort -V | tail -n 1)
[[ $(printf '%s\n' "$needed" "$oldest" | sort -V | tail -n 1) == "$oldest" ]] || fail "the binary needs glibc $needed"
echo "the binary needs glibc $needed"
"$built/sigpolicy" -C examples/passing check --deny-warnings
action/pack.sh "$built" "$out"
