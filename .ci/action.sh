#!/usr/bin/env bash
# The action's scripts, on what a default checkout leaves: a depth-1 clone.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"

export RUNNER_TEMP=$scratch/temp GITHUB_OUTPUT=$scratch/output GITHUB_EVENT_PATH=$scratch/event.json GITHUB_REPOSITORY=example/site
export GITHUB_ACTION_PATH=$scratch/_actions/example/sigpolicy/main
export SIGPOLICY_BINARY EVENT_HEAD EVENT_BASE GITHUB_EVENT_NAME GITHUB_SERVER_URL
SIGPOLICY_BINARY=$(command -v sigpolicy)

# pull_request EVENT BRANCH COMMAND...: a change made by COMMAND, while main adds a rule. Enters a clone of BRANCH.
pull_request() {
	GITHUB_EVENT_NAME=$1
	example_repository
	EVENT_BASE=$(git rev-parse HEAD)
	git checkout -q -b change
	"${@:3}"
	commit_all
	EVENT_HEAD=$(git rev-parse HEAD)
	git checkout -q main
	printf '\n[[rule]]\nname = "keys"\npaths = ["keys/*.jwks"]\nformat = "json"\n' >>sigpolicy.toml
	commit_all
	git checkout -q -b merge
	git merge -q --no-ff -m merge change >/dev/null
	git clone -q --depth 1 --branch "$2" "file://$PWD" clone
	cd clone
	printf '{"pull_request": {"number": 1, "head": {"sha": "%s"}, "base": {"sha": "%s"}}, "merge_group": {"base_sha": "%s"}}' \
		"$EVENT_HEAD" "$EVENT_BASE" "$EVENT_BASE" >"$GITHUB_EVENT_PATH"
	if [[ $1 == merge_group ]]; then EVENT_HEAD=; fi
}

harmless() { echo "a harmless change" >notes.txt; }
loosen() { sed -i 's/^format = "jobspec"/&\nmode = "soft"/' sigpolicy.toml; }
check() { env "$@" bash "$project/action/check.sh"; }

for checkout in "pull_request merge" "pull_request change" "pull_request_target main"; do
	read -r event branch <<<"$checkout"
	pull_request "$event" "$branch" harmless
	expect 0 "0 errors" check
	pull_request "$event" "$branch" tamper
	expect 2 "::error file=jobs/latency.json,line=15," check
	pull_request "$event" "$branch" loosen
	expect 6 policy-weakened check
	expect 0 "1 warning" check INPUT_ALLOW_POLICY_CHANGE=true
	passed "$event with $branch checked out: a good change passes, and bad ones fail"
done

pull_request merge_group merge loosen
expect 0 "1 warning" check
expect 6 "1 error" check INPUT_DENY_WARNINGS=true INPUT_SARIF_FILE=report.sarif INPUT_WORKING_DIRECTORY=jobs INPUT_POLICY=../sigpolicy.toml
grep -q '"ruleId": "policy-weakened"' report.sarif
expect 0 "exit-code=6" tail -n 1 "$GITHUB_OUTPUT"
expect 6 policy-weakened check GITHUB_EVENT_NAME=push INPUT_BASE=origin/main
expect 0 "0 warnings" check GITHUB_EVENT_NAME=push EVENT_BASE= INPUT_REV=main
expect 1 "cannot read the base" check INPUT_BASE="--upload-pack=touch ran"
[[ ! -e ../ran && ! -e ran ]]
expect 1 "must be true or false" check INPUT_COMMENT=maybe
passed "the inputs reach the check"

install() {
	rm -rf "$RUNNER_TEMP" "$GITHUB_OUTPUT"
	env "$@" bash "$project/action/install.sh" find && cat "$GITHUB_OUTPUT"
}

release=$scratch/www/example/sigpolicy/releases/download/v$(sigpolicy --version | cut -d ' ' -f 2)
mkdir -p "$release"
exec {server}< <(exec python3 -u -m http.server 0 --bind 127.0.0.1 --directory "$scratch/www" 2>/dev/null)
trap 'kill '$!'; rm -rf "$scratch"' EXIT
read -r -u "$server" _ _ _ _ _ port _
GITHUB_SERVER_URL=http://127.0.0.1:$port

expect 0 "binary=$SIGPOLICY_BINARY" install INPUT_BINARY=sigpolicy
expect 1 "names no executable" install INPUT_BINARY=./absent
expect 0 "cache-key=sigpolicy-linux-" install
expect 0 "there is no such release" install
expect 0 "a local action has no release" install GITHUB_ACTION_PATH="$project"
passed "a given binary is used, and with no release one is built"

"$project/action/pack.sh" "$(dirname "$SIGPOLICY_BINARY")" "$release"
expect 0 "binary=$RUNNER_TEMP/" install
expect 1 "" grep cache-key "$GITHUB_OUTPUT"
cmp "$(sed 's/^binary=//' "$GITHUB_OUTPUT")" "$SIGPOLICY_BINARY"
pinned=$(cut -c 1-64 "$release"/*.sha256)
expect 0 "binary=$RUNNER_TEMP/" install INPUT_SHA256="$(printf '%064d' 0), ${pinned^^}"
expect 1 "" grep cache-key "$GITHUB_OUTPUT"
for archive in "$release"/*.tar.gz; do echo >>"$archive"; done
expect 1 "does not match its checksum" install
for archive in "$release"/*.tar.gz; do echo "$(sha256sum <"$archive" | cut -c 1-64)  replaced" >"$archive.sha256"; done
expect 1 "does not list" install INPUT_SHA256="$pinned"
rm "$release"/*.sha256
expect 1 "no checksum" install
expect 1 "" grep . "$GITHUB_OUTPUT"
passed "a release is verified, and a wrong or missing checksum is fatal, as is one that is not pinned"

kill $!
start_github
"$project/action/pack.sh" "$(dirname "$SIGPOLICY_BINARY")" "$scratch/assets"
GITHUB_SERVER_URL=$server
expect 0 "such as its sign-in" install
expect 0 "binary=$RUNNER_TEMP/" install GITHUB_API_URL="$server/api/v3" GITHUB_TOKEN=the-token
expect 1 "" grep cache-key "$GITHUB_OUTPUT"
passed "a server that wants sign-in is asked through its API"
