#!/usr/bin/env bash
# pack.sh BUILD_FOLDER OUT: writes this platform's release archive and its checksum, as install.sh expects them.
set -euo pipefail
# shellcheck source=action/common.sh
source "$(dirname "$0")/common.sh"

mkdir -p "$2"
archive=$2/$(archive_name)
tar -czf - -C "$1" "$(program_name)" -C "$action_root" LICENSE README.md hooks >"$archive"
echo "$(sha256 <"$archive")  $(archive_name)" >"$archive.sha256"
