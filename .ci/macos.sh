#!/usr/bin/env bash
# Type-checks the Rust for macOS. Apple's SDK is not here, so `true` stands in for the C compiler, and nothing is linked.
set -euo pipefail
cd "$(dirname "$0")/.."

export CC_aarch64_apple_darwin=true AR_aarch64_apple_darwin=true SDKROOT=/ RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1
/usr/bin/cargo check --quiet --locked -Zbuild-std --target aarch64-apple-darwin --target-dir "${CARGO_TARGET_DIR:-target}/macos"
echo "ok: the code type-checks for macOS"
