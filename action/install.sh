#!/usr/bin/env bash
# install.sh find: outputs `binary`, and `cache-key` if that binary has yet to be restored or built.
# install.sh build: builds it.
set -euo pipefail
# shellcheck source=action/common.sh
source "$(dirname "$0")/common.sh"

folder=$RUNNER_TEMP/sigpolicy-action
binary=$folder/bin/$(program_name)

# The runner unpacks an action to _actions/OWNER/NAME/REF. A local action has no releases.
release_url() {
	[[ ${GITHUB_ACTION_PATH//\\//} =~ /_actions/([^/]+/[^/]+)/ ]] &&
		echo "$GITHUB_SERVER_URL/${BASH_REMATCH[1]}/releases/download/v$(version)"
}

fetch() {
	curl --fail --silent --location --max-time 120 --retry 2 --output "$2" "$1"
}

# Fails if there is no asset for this platform. An asset that cannot be verified ends the job.
download() {
	local url archive=$folder/archive.tar.gz expected
	url=$(release_url)/$(archive_name) || return
	fetch "$url" "$archive" || return
	fetch "$url.sha256" "$archive.sha256" || fail "the release has $(archive_name) but no checksum for it; pass a binary that you trust as the input 'binary'"
	expected=$(cut -d ' ' -f 1 "$archive.sha256")
	[[ $(sha256 <"$archive") == "$expected" ]] || fail "$(archive_name) does not match its checksum, so it was not run; tell the action's maintainers"
	(cd "$folder/bin" && tar -xzf - "$(program_name)") <"$archive" || fail "$(archive_name) cannot be unpacked; tell the action's maintainers"
	# A binary for a newer C library does not start here, and a build will.
	"$binary" --version >/dev/null || ! rm "$binary"
}

source_digest() {
	cd "$action_root"
	find Cargo.toml Cargo.lock src hooks docs/findings.md -type f | LC_ALL=C sort | while read -r file; do
		echo "$file"
		cat "$file"
	done | sha256
}

find_binary() {
	if [[ -n ${INPUT_BINARY:-} ]]; then
		binary=$(command -v -- "$INPUT_BINARY") || fail "the input 'binary' names no executable file; correct it, or leave it out"
		echo "binary=$(absolute "$binary")"
		return
	fi
	mkdir -p "$folder/bin"
	download || echo "cache-key=sigpolicy-$(platform)-${ImageOS:-any}-$(source_digest)"
	echo "binary=$binary"
}

build() {
	command -v cargo >/dev/null || fail "there is no release for this platform and no cargo to build with; install Rust, or pass the input 'binary'"
	# From here, the judged repository's .cargo/config.toml and rust-toolchain.toml do not apply.
	cd "$action_root"
	cargo install --locked --force --path . --root "$folder" --target-dir "${CARGO_TARGET_DIR:-$folder/target}"
}

case ${1:-} in
find) find_binary >>"$GITHUB_OUTPUT" ;;
build) build ;;
*) fail "usage: install.sh find|build" ;;
esac
