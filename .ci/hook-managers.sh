#!/usr/bin/env bash
# Our hook definitions and the manual's snippets, under the real hook managers.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"
export PRE_COMMIT_HOME=$scratch/pre-commit PREK_HOME=$scratch/prek XDG_CONFIG_HOME=$scratch/config

stops_bad_commits() {
	echo "a harmless change" >notes.txt
	git add -A
	expect 0 "" git commit -m good
	git rm -q .provenance/manifest.json.sig
	expect 1 missing-signature git commit -m "only a deletion"
	git reset -q --hard
	tamper
	expect 1 bad-signature git commit -a -m bad
	passed "$1 stops bad commits and passes good ones"
}

new_repository
cp "$project/.pre-commit-hooks.yaml" .
commit_all
definitions=$PWD revision=$(git rev-parse HEAD)

for manager in pre-commit prek; do
	example_repository
	snippet docs/reference/hooks.md "id: sigpolicy-system" | sed "s|repo: .*|repo: $definitions|; s|rev: .*|rev: $revision|" >.pre-commit-config.yaml
	expect 0 "" "$manager" install
	stops_bad_commits "$manager"
	commit_all
	expect 1 bad-signature "$manager" run --all-files
	passed "$manager run --all-files judges what is committed already"
done

example_repository
snippet docs/reference/hooks.md "run: sigpolicy" >lefthook.yml
expect 0 "" lefthook install
stops_bad_commits lefthook

example_repository
expect 0 "" "$CI_TOOLS/node/node_modules/.bin/husky"
expect 1 husky sigpolicy install-hook
snippet docs/reference/hooks.md ".husky/pre-commit" | sh
stops_bad_commits husky
