# shellcheck shell=bash
# What the scripted checks share. They expect sigpolicy on PATH, and work in a scratch folder.
set -Eeuo pipefail
trap 'echo "FAILED: ${BASH_SOURCE[0]}:$LINENO: $BASH_COMMAND" >&2' ERR

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset "${!GIT_@}" "${!GITHUB_@}"
export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 NO_COLOR=1 no_proxy=127.0.0.1
export GIT_AUTHOR_NAME=test GIT_AUTHOR_EMAIL=test@example.org GIT_COMMITTER_NAME=test GIT_COMMITTER_EMAIL=test@example.org

# expect STATUS TEXT COMMAND...: the command must end with STATUS, and print TEXT.
expect() {
	local wanted=$1 text=$2 status=0
	shift 2
	"$@" >"$scratch/printed" 2>&1 || status=$?
	if [[ $status != "$wanted" || $(tr -d '\0' <"$scratch/printed") != *"$text"* ]]; then
		cat "$scratch/printed"
		echo "FAILED: '$*' ended with $status; expected $wanted and the text '$text'"
		exit 1
	fi
}

passed() {
	echo "ok: $1"
}

# Enters a new, empty repository.
new_repository() {
	cd "$(mktemp -d -p "$scratch")"
	git init -q -b main
}

# Enters a new repository that has the passing example committed.
example_repository() {
	new_repository
	cp -R "$project/examples/passing/." .
	commit_all
}

commit_all() {
	git add -A
	git commit -q --no-verify -m change
}

tamper() {
	sed -i 's/"timeout": 600/"timeout": 601/' jobs/latency.json
}

# snippet PAGE TEXT: the first code block of a page of the manual that holds TEXT.
snippet() {
	awk -v wanted="$2" '
		/^```/ { if (inside && index(block, wanted)) { printf "%s", block; found = 1; exit } inside = !inside; block = ""; next }
		inside { block = block $0 "\n" }
		END { exit !found }' "$project/$1"
}

# Sets `server` to the address of a GitHub on loopback, which keeps its files in the scratch folder.
start_github() {
	local port output
	exec {output}< <(exec node "$project/.ci/github-server.mjs" "$scratch")
	# shellcheck disable=SC2064 # the server's id is known now
	trap "kill $!; rm -rf '$scratch'" EXIT
	read -r -u "$output" port
	# shellcheck disable=SC2034 # for the caller
	server=http://127.0.0.1:$port
}
