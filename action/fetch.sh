# shellcheck shell=bash
# Fetching what a one-commit, sparse or filtered checkout lacks.

# In a container, the checkout often belongs to another user. The token travels in the environment, and only to GitHub.
git() (
	export GIT_NO_LAZY_FETCH=1 GIT_TERMINAL_PROMPT=0
	if [[ -n ${GITHUB_TOKEN:-} ]]; then
		header=http.${GITHUB_SERVER_URL:-https://github.com}/.extraheader
		# The empty value clears a header that the checkout left, since two are refused.
		GIT_CONFIG_VALUE_1="Authorization: Basic $(printf 'x-access-token:%s' "$GITHUB_TOKEN" | base64 | tr -d '\n')"
		export GIT_CONFIG_COUNT=2 GIT_CONFIG_KEY_0=$header GIT_CONFIG_VALUE_0='' GIT_CONFIG_KEY_1=$header GIT_CONFIG_VALUE_1
	fi
	command git -c "safe.directory=${GITHUB_WORKSPACE:-$PWD}" "$@"
)

commit_of() {
	git rev-parse --quiet --verify --end-of-options "$1^{commit}" 2>/dev/null
}

is_shallow() {
	[[ $(git rev-parse --is-shallow-repository) == true ]]
}

# Where the contributor's fork is checked out, `origin` is theirs to write.
base_remote() {
	local address fork=${EVENT_HEAD_REPOSITORY:-}
	address=$(git config remote.origin.url | tr '[:upper:]' '[:lower:]') || true
	address=${address%/}
	if [[ -n $fork && $fork != "${GITHUB_REPOSITORY:-}" && ${address%.git} == *[/:]"$(tr '[:upper:]' '[:lower:]' <<<"$fork")" ]]; then
		echo "${GITHUB_SERVER_URL:-https://github.com}/$GITHUB_REPOSITORY"
	else
		echo origin
	fi
}

# fetch DEPTH REVISION...: a full clone stays full.
fetch() {
	local options=(--quiet --no-tags --no-recurse-submodules)
	if is_shallow; then options+=("--depth=$1"); fi
	shift
	git fetch "${options[@]}" --end-of-options "$(base_remote)" "$@"
}

# Prints the revision's commit, fetched if need be. What stays unknown is printed as given, for sigpolicy to report.
obtain() {
	local name=${1%%[~^]*}
	if [[ $1 =~ ^[0-9a-f]{40,}$ ]]; then
		commit_of "$1" || { fetch 1 "$1" && commit_of FETCH_HEAD; }
	elif commit_of "refs/tags/$name" >/dev/null && { [[ $name == origin/* ]] || obtain_branch "$name" >/dev/null 2>&1; }; then
		# Git would take the tag. Whoever may push one must not choose the base.
		obtain_branch "${name#origin/}" >/dev/null && commit_of "FETCH_HEAD${1#"$name"}" || echo "refs/heads/$1"
	elif commit_of "$1"; then
		return
	elif [[ $1 == *[~^]* ]]; then
		fetch 50 "$(commit_of HEAD)" && commit_of "$1"
	elif [[ $1 == origin/* ]]; then
		obtain_branch "${1#origin/}"
	else
		obtain_branch "$1" 2>/dev/null || { fetch 1 "$1" && commit_of FETCH_HEAD; }
	fi || echo "$1"
}

# Prints the commit that a branch has on the server now.
obtain_branch() {
	fetch 1 "refs/heads/$1" && commit_of FETCH_HEAD
}

# Whether this clone proves where the two commits part: one has the other, or neither is cut off before they meet.
meet() {
	local forks
	if git merge-base --is-ancestor "$1" "$2" 2>/dev/null; then return; fi
	forks=$(git merge-base --all "$1" "$2" 2>/dev/null) || return
	# shellcheck disable=SC2086 # one word for each merge base
	! is_shallow || ! grep -qFxf "$(git rev-parse --git-path shallow)" <(git rev-list "$1" "$2" --not $forks)
}

# Without their common history, what the base has gained since would look as if the change removed it.
deepen_until_they_meet() {
	local depth whole=2147483647
	commit_of "$1" >/dev/null && commit_of "$2" >/dev/null || return 0
	for depth in 50 1000 "$whole"; do
		if meet "$1" "$2" || ! is_shallow || ! fetch "$depth" "$1" "$2"; then return; fi
	done
}

# A sparse or filtered checkout lacks files' contents, and so does every later fetch into it.
fetch_contents() {
	local commit commits=() missing round complaint
	[[ $(git config --bool remote.origin.promisor) == true ]] || return 0
	for commit; do
		if commit=$(commit_of "$commit"); then commits+=("$commit"); fi
	done
	((${#commits[@]})) || return 0
	# Under a filter for trees, the first round shows which files there are, even if git calls it incomplete.
	for round in trees files; do
		missing=$(git rev-list --objects --no-walk --missing=print "${commits[@]}" | sed -n 's/^?//p')
		[[ -n $missing ]] || return 0
		complaint=$(git -c fetch.negotiationAlgorithm=noop fetch --quiet --no-tags --no-write-fetch-head \
			--no-recurse-submodules --filter=blob:none --stdin origin <<<"$missing" 2>&1) ||
			[[ $round == trees ]] || echo "$complaint" >&2
	done
}
