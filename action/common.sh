# shellcheck shell=bash
# What the action's scripts share. The release workflow packs with these too, so the names agree.

action_root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
	printf '::error title=sigpolicy::%s\n' "${1//[$'\r\n']/ }" >&2
	exit 1
}

version() {
	sed -n 's/^version = "\(.*\)".*/\1/p' "$action_root/Cargo.toml" | head -n 1
}

# Such as linux-x86_64.
platform() {
	local system machine
	case $(uname -s) in
	Linux) system=linux ;;
	Darwin) system=macos ;;
	MINGW* | MSYS* | CYGWIN*) system=windows ;;
	*) system=other ;;
	esac
	machine=$(uname -m)
	echo "$system-${machine/arm64/aarch64}"
}

program_name() {
	if [[ $(platform) == windows-* ]]; then echo sigpolicy.exe; else echo sigpolicy; fi
}

archive_name() {
	echo "sigpolicy-$(version)-$(platform).tar.gz"
}

# The digest of standard input.
sha256() {
	if command -v sha256sum >/dev/null; then sha256sum; else shasum -a 256; fi | cut -d ' ' -f 1
}

absolute() {
	case $1 in
	/* | [A-Za-z]:*) echo "$1" ;;
	*) echo "$PWD/$1" ;;
	esac
}
