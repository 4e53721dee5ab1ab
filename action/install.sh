#!/usr/bin/env bash
# install.sh find: outputs `binary`, and `cache-key` if that binary has yet to be restored or built.
# install.sh build: builds it.
set -euo pipefail
# shellcheck source=action/common.sh
source "$(dirname "$0")/common.sh"

folder=$RUNNER_TEMP/sigpolicy-action
binary=$folder/bin/$(program_name)

archive=$folder/archive.tar.gz

# The runner unpacks an action to _actions/OWNER/NAME/REF. A local action has no releases.
own_repository() {
	[[ ${GITHUB_ACTION_PATH//\\//} =~ /_actions/([^/]+/[^/]+)/ ]] && echo "${BASH_REMATCH[1]}"
}

# fetch URL FILE [OPTION...]
fetch() {
	curl --fail --silent --location --max-time 120 --retry 2 --output "$2" "${@:3}" -- "$1"
}

# fetch_from_api ROUTE FILE TYPE: curl reads the token from its input, and drops it on a redirect to another host.
fetch_from_api() {
	fetch "$GITHUB_API_URL/repos/$1" "$2" --header "Accept: $3" --header @- <<<"Authorization: Bearer $GITHUB_TOKEN"
}

# The id of the release's asset with this name. An asset is an object at depth 2 of the release's JSON.
asset_id() {
	grep -oE '"([^"\\]|\\.)*"|[{}]|[0-9]+' "$folder/release.json" | awk -v wanted="\"$1\"" '
		$0 == "{" && ++depth == 2 { id = name = "" }
		depth == 2 && previous == "\"id\"" { id = $0 }
		depth == 2 && previous == "\"name\"" { name = $0 }
		$0 == "}" && depth-- == 2 && name == wanted && id ~ /^[0-9]+$/ { print id; found = 1 }
		{ previous = $0 }
		END { exit !found }'
}

# fetch_asset REPOSITORY NAME FILE: through the API where that knows the release, since a server may want sign-in.
fetch_asset() {
	local id
	if [[ -s $folder/release.json ]] && id=$(asset_id "$2"); then
		fetch_from_api "$1/releases/assets/$id" "$3" application/octet-stream
	else
		fetch "$GITHUB_SERVER_URL/$1/releases/download/v$(version)/$2" "$3"
	fi
}

require_checksum() {
	local actual pinned
	actual=$(sha256 <"$archive")
	if [[ -n ${INPUT_SHA256:-} ]]; then
		pinned=$(tr -cs '[:alnum:]' ' ' <<<"$INPUT_SHA256" | tr '[:upper:]' '[:lower:]')
		[[ " $pinned " == *" $actual "* ]] ||
			fail "$(archive_name) has the SHA-256 $actual, which the input 'sha256' does not list, so it was not run; find out why the release changed"
		return
	fi
	fetch_asset "$1" "$(archive_name).sha256" "$archive.sha256" ||
		fail "the release has $(archive_name) but no checksum for it; pass its SHA-256 as the input 'sha256', or a binary that you trust as 'binary'"
	[[ $actual == "$(cut -d ' ' -f 1 "$archive.sha256")" ]] ||
		fail "$(archive_name) does not match its checksum, so it was not run; tell the action's maintainers"
}

must_build() {
	printf '::notice title=sigpolicy::building from source, which takes minutes unless it is cached: %s\n' "$1" >&2
	return 1
}

# Fails, and says why, if there is no release to use. An asset that cannot be verified ends the job.
download() {
	local repository
	repository=$(own_repository) || must_build "a local action has no release" || return
	rm -f "$folder/release.json"
	if [[ -n ${GITHUB_TOKEN:-} && -n ${GITHUB_API_URL:-} ]]; then
		fetch_from_api "$repository/releases/tags/v$(version)" "$folder/release.json" application/vnd.github+json || true
	fi
	fetch_asset "$repository" "$(archive_name)" "$archive" ||
		must_build "$(archive_name) cannot be downloaded from $repository: there is no such release, or the token cannot read it" || return
	if [[ $(head -c 512 "$archive" | tr -d '\0[:space:]') == "<"* ]]; then
		must_build "the server answered the download of $(archive_name) with a web page, such as its sign-in" || return
	fi
	require_checksum "$repository"
	(cd "$folder/bin" && tar -xzf - "$(program_name)") <"$archive" || fail "$(archive_name) cannot be unpacked; tell the action's maintainers"
	"$binary" --version >/dev/null || ! rm "$binary" || must_build "the released binary does not start on this runner"
}

source_digest() {
	cd "$action_root"
	find .cargo Cargo.toml Cargo.lock src hooks docs/reference/findings.md -type f | LC_ALL=C sort | while read -r file; do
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
	[[ -z ${INPUT_SHA256:-} || $INPUT_SHA256 =~ [0-9a-fA-F]{64} ]] || fail "the input 'sha256' holds no 64 hex digits"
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
