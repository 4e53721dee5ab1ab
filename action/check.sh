#!/usr/bin/env bash
# Fetches the commits that a one-commit checkout lacks, and runs `sigpolicy check --github`.
set -euo pipefail
# shellcheck source=action/common.sh
source "$(dirname "$0")/common.sh"

arguments=(check --github "--check-name=${INPUT_CHECK_NAME:-sigpolicy}")

is_on() {
	case $2 in
	true | True | TRUE) ;;
	false | False | FALSE) return 1 ;;
	*) fail "the input '$1' must be true or false" ;;
	esac
}

# In a container, the checkout often belongs to another user.
git() {
	command git -c "safe.directory=${GITHUB_WORKSPACE:-$PWD}" "$@"
}

commit_of() {
	git rev-parse --quiet --verify --end-of-options "$1^{commit}"
}

# fetch DEPTH REVISION...: a full clone stays full. The token travels in the environment, and only to GitHub.
fetch() {
	local options=(--quiet --no-tags --no-recurse-submodules) header=http.${GITHUB_SERVER_URL:-https://github.com}/.extraheader
	if [[ $(git rev-parse --is-shallow-repository) == true ]]; then options+=("--depth=$1"); fi
	shift
	(
		if [[ -n ${GITHUB_TOKEN:-} ]]; then
			# The empty value clears a header that the checkout left, since two are refused.
			GIT_CONFIG_VALUE_1="Authorization: Basic $(printf 'x-access-token:%s' "$GITHUB_TOKEN" | base64 | tr -d '\n')"
			export GIT_CONFIG_COUNT=2 GIT_CONFIG_KEY_0=$header GIT_CONFIG_VALUE_0='' GIT_CONFIG_KEY_1=$header GIT_CONFIG_VALUE_1
		fi
		git fetch "${options[@]}" --end-of-options origin "$@"
	)
}

# Prints the revision's commit, fetched if need be. What stays unknown is printed as given, for sigpolicy to report.
obtain() {
	if commit_of "$1"; then return; fi
	if [[ $1 == *[~^]* ]]; then
		fetch 50 "$(commit_of HEAD)" && commit_of "$1"
	else
		fetch 1 "${1#origin/}" && commit_of FETCH_HEAD
	fi || echo "$1"
}

# Without their common history, what the base has gained since would look as if the change removed it.
deepen_until_they_meet() {
	for depth in 50 1000; do
		if git merge-base --end-of-options "$1" "$2" >/dev/null 2>&1 || ! fetch "$depth" "$1" "$2"; then return; fi
	done
}

if [[ -n ${INPUT_SARIF_FILE:-} ]]; then
	# A file of that name in the checkout must not pass for the report.
	rm -f -- "$INPUT_SARIF_FILE"
	arguments+=("--sarif-file=$(absolute "$INPUT_SARIF_FILE")")
fi
if [[ -n ${INPUT_POLICY:-} ]]; then arguments+=("--policy=$INPUT_POLICY"); fi
if is_on allow-policy-change "${INPUT_ALLOW_POLICY_CHANGE:-false}"; then arguments+=(--allow-policy-change); fi
if is_on deny-warnings "${INPUT_DENY_WARNINGS:-false}"; then arguments+=(--deny-warnings); fi
if ! is_on comment "${INPUT_COMMENT:-true}"; then arguments+=(--no-comment); fi
cd -- "${INPUT_WORKING_DIRECTORY:-.}" || fail "the input 'working-directory' names no folder"

head=${EVENT_HEAD:-} base=${EVENT_BASE:-} rev=${INPUT_REV:-}
if [[ -n $head ]]; then obtain "$head" >/dev/null; fi
if [[ -z $rev && $GITHUB_EVENT_NAME == pull_request_target ]]; then rev=$head; fi
if [[ -n $rev ]]; then
	rev=$(obtain "$rev")
	arguments+=("--rev=$rev")
fi

judged=${rev:-$(commit_of HEAD || true)}
parents=$(git cat-file commit "$judged" 2>/dev/null | sed -n '/^$/q; s/^parent //p' | tr '\n' ' ' || true)
if [[ -n ${INPUT_BASE:-} ]]; then
	base=$(obtain "$INPUT_BASE")
	arguments+=("--base=$base")
	deepen_until_they_meet "$base" "$judged"
elif [[ -n $head && $parents == *" $head " ]]; then
	obtain "${parents%% *}" >/dev/null
elif [[ -n $base ]]; then
	if [[ $GITHUB_EVENT_NAME == pull_request_target && $(commit_of HEAD) != "$head" ]]; then base=HEAD; fi
	base=$(obtain "$base")
	if [[ -n $head ]]; then deepen_until_they_meet "$base" "$judged"; fi
fi

exec "$SIGPOLICY_BINARY" "${arguments[@]}"
