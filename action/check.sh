#!/usr/bin/env bash
# Fetches the commits that a one-commit checkout lacks, and runs `sigpolicy check --github`.
set -euo pipefail
# shellcheck source=action/common.sh
source "$(dirname "$0")/common.sh"
# shellcheck source=action/fetch.sh
source "$(dirname "$0")/fetch.sh"

arguments=(check --github "--check-name=${INPUT_CHECK_NAME:-sigpolicy}")

is_on() {
	case $2 in
	true | True | TRUE) ;;
	false | False | FALSE) return 1 ;;
	*) fail "the input '$1' must be true or false" ;;
	esac
}

if [[ -n ${INPUT_SARIF_FILE:-} ]]; then
	sarif=$(absolute "$INPUT_SARIF_FILE")
	arguments+=("--sarif-file=$sarif")
	# A file of that name in the checkout must be judged first, and must then not pass for the report.
	planted=$(ls -di -- "$sarif" 2>/dev/null) || true
	trap '[[ $(ls -di -- "$sarif" 2>/dev/null) != "$planted" ]] || rm -f -- "$sarif"' EXIT
fi
if [[ -n ${INPUT_POLICY:-} ]]; then arguments+=("--policy=$INPUT_POLICY"); fi
if is_on all "${INPUT_ALL:-false}"; then arguments+=(--all); fi
if is_on allow-policy-change "${INPUT_ALLOW_POLICY_CHANGE:-false}"; then arguments+=(--allow-policy-change); fi
if is_on allow-unsigned "${INPUT_ALLOW_UNSIGNED:-false}"; then arguments+=(--allow-unsigned); fi
if is_on deny-warnings "${INPUT_DENY_WARNINGS:-false}"; then arguments+=(--deny-warnings); fi
if ! is_on comment "${INPUT_COMMENT:-true}"; then arguments+=(--no-comment); fi
folder=$(absolute "${INPUT_WORKING_DIRECTORY:-.}")
cd -P -- "$folder" || fail "the input 'working-directory' names no folder"
# Below the top, git would obey a repository whose files a contributor has committed.
until [[ -e .git || . -ef .. ]]; do cd ..; done

head=${EVENT_HEAD:-} rev=${INPUT_REV:-} base='' parent='' tip=''
if [[ -n $head ]]; then
	if [[ -n $(git rev-parse --show-superproject-working-tree 2>/dev/null) ]]; then
		fail "the input 'working-directory' names a submodule, which is not the pull request's repository"
	fi
	# One step often serves pushes too, and here this is only the pull request's previous head.
	if [[ ${INPUT_BASE:-} == "${EVENT_BEFORE:-}" ]]; then INPUT_BASE=''; fi
	obtain "$head" >/dev/null
fi
if [[ -z $rev && $GITHUB_EVENT_NAME == pull_request_target ]]; then rev=$head; fi
if [[ -n $rev ]]; then
	rev=$(obtain "$rev")
	arguments+=("--rev=$rev")
fi
judged=${rev:-$(commit_of HEAD || true)}

if [[ -n $head ]]; then
	if [[ -n ${EVENT_BASE_BRANCH:-} ]]; then tip=$(obtain_branch "$EVENT_BASE_BRANCH") || true; fi
	parents=$(git cat-file commit "$judged" 2>/dev/null | sed -n '/^$/q; s/^parent //p' | tr '\n' ' ' || true)
	if [[ $parents == *" $head " ]]; then
		parent=$(obtain "${parents%% *}")
	elif [[ -z $rev ]]; then
		# The checkout is a stale merge, or something else: sigpolicy judges the head instead.
		judged=$head
	fi
fi

if [[ ${INPUT_BASE:-} =~ ^0{40,}$ && $GITHUB_EVENT_NAME == push ]]; then
	# A new ref answers to the default branch.
	arguments+=("--base=$INPUT_BASE")
	if [[ -n ${EVENT_DEFAULT_BRANCH:-} ]]; then tip=$(obtain_branch "$EVENT_DEFAULT_BRANCH") || true; fi
	base=$tip
elif [[ -n ${INPUT_BASE:-} ]]; then
	base=$(obtain "$INPUT_BASE")
	arguments+=("--base=$base")
elif [[ -n $tip$parent ]]; then
	base=${tip:-$parent}
elif [[ -n ${EVENT_BASE:-} ]]; then
	base=$(obtain "$EVENT_BASE")
fi

# The test merge's own base and the commit that a push replaces are used as they are.
is_exact=false
if [[ $base == "$parent" || ($GITHUB_EVENT_NAME == push && $base == "$(commit_of "${EVENT_BEFORE:-}")") ]]; then is_exact=true; fi
if [[ $is_exact == false ]]; then deepen_until_they_meet "$base" "$judged"; fi

forks=$(for commit in "$judged" "$head"; do git merge-base --all "$base" "$commit" 2>/dev/null || true; done)
# shellcheck disable=SC2086 # one word for each merge base
fetch_contents "$judged" "$head" "$base" "$parent" $forks

SIGPOLICY_BASE_TIP=$tip "$SIGPOLICY_BINARY" -C "$folder" "${arguments[@]}"
