#!/usr/bin/env bash
# action.yml itself, run by `act` in a network namespace that has only loopback.
if [[ ${1:-} != isolated ]]; then
	isolate=(unshare --net)
	((EUID == 0)) || isolate+=(--map-root-user)
	exec "${isolate[@]}" bash "$0" isolated
fi
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"
ip link set lo up

start_github

# What `uses:` would fetch: this action, and a cache that never has anything.
mkdir "$scratch/action"
(cd "$project" && cp -R .cargo action action.yml Cargo.toml Cargo.lock src hooks docs "$scratch/action")
cache=$(sed -n 's|.*actions/cache/restore@\([0-9a-f]*\).*|\1|p' "$project/action.yml")
for part in restore save; do
	mkdir -p "$scratch/cache/$part"
	printf 'name: cache\ndescription: none\nruns: {using: composite, steps: [{run: "true", shell: bash}]}\n' >"$scratch/cache/$part/action.yml"
done

cat >"$scratch/workflow.yml" <<WORKFLOW
on: pull_request
jobs:
  signed-files:
    runs-on: ubuntu-latest
    steps:
      - run: git init -q . && git remote add origin "\$ORIGIN" && git fetch -q --depth 1 origin merge && git checkout -q FETCH_HEAD
      - id: gate
        uses: example/sigpolicy@main
        with:
          binary: $(command -v sigpolicy)
      - if: always()
        run: echo "outputs \${{ steps.gate.outputs.errors }} \${{ steps.gate.outputs.warnings }} \${{ steps.gate.outputs.verified }} \${{ steps.gate.outputs.exit-code }}"
WORKFLOW

# run_workflow EVENT FILE [OPTION...]
run_workflow() {
	rm -f "$scratch/posted"
	HOME=$scratch XDG_CACHE_HOME=$scratch/act ACT_DISABLE_VERSION_CHECK=1 act "$1" \
		--workflows "$2" --eventpath "$scratch/event.json" -P ubuntu-latest=-self-hosted \
		--no-cache-server --action-offline-mode --artifact-server-addr 127.0.0.1 --cache-server-addr 127.0.0.1 \
		--secret GITHUB_TOKEN=the-token \
		--local-repository "example/sigpolicy@main=$scratch/action" --local-repository "actions/cache@$cache=$scratch/cache" \
		--local-repository "example/checkout@main=$scratch/checkout" \
		--env "GITHUB_API_URL=$server/api/v3" --env "GITHUB_SERVER_URL=$server" --env GITHUB_REPOSITORY=example/site \
		--env "ORIGIN=file://$PWD" "${@:3}"
}

# Describes the branch `change` as a pull request, and leaves its test merge checked out.
open_pull_request() {
	git checkout -q -B merge main
	git merge -q --no-ff -m merge change >/dev/null
	printf '{"number": 7, "pull_request": {"number": 7, "head": {"sha": "%s"}, "base": {"ref": "main", "sha": "%s"}}}' \
		"$(git rev-parse change)" "$(git rev-parse main)" >"$scratch/event.json"
}

# pull_request COMMAND...: runs the workflow for the change that COMMAND makes.
pull_request() {
	example_repository
	git checkout -q -b change
	"$@"
	commit_all
	open_pull_request
	run_workflow pull_request "$scratch/workflow.yml"
}

verified=$(sigpolicy -C "$project/examples/passing" check | sed 's/.* \([0-9]*\) verified.*/\1/')
expect 0 "outputs 0 0 $verified 0" pull_request touch notes.txt
expect 0 '"conclusion":"success"' grep "$(git rev-parse change)" "$scratch/posted"
expect 1 "outputs 1 0 $((verified - 1)) 2" pull_request tamper
expect 0 '"conclusion":"failure"' grep "$(git rev-parse change)" "$scratch/posted"
expect 0 "jobs/latency.json#L15" grep /issues/7/comments "$scratch/posted"
passed "under act, action.yml passes a good pull request and fails a bad one, with its outputs"

# The example workflows, as they are but for the two actions that they name.
mkdir "$scratch/checkout"
cat >"$scratch/checkout/action.yml" <<'ACTION'
name: checkout
description: One commit, as actions/checkout fetches it
inputs: {persist-credentials: {description: unused}}
runs:
  using: composite
  steps:
    - run: git init -q . && git remote add origin "$ORIGIN" && git fetch -q --depth 1 origin merge && git checkout -q FETCH_HEAD
      shell: bash
ACTION
for example in approvals sign-after-merge; do
	sed -E "s|actions/checkout@.*|example/checkout@main|; /example\/sigpolicy@/ { s|@.*|@main|; n; s|\$|\n          binary: $(command -v sigpolicy)| }" \
		"$project/examples/workflows/$example.yml" >"$scratch/$example.yml"
done

on_pull_request() {
	commit_all
	open_pull_request
	run_workflow pull_request "$scratch/$1.yml"
}

# The test merge lands.
on_push() {
	printf '{"ref": "refs/heads/main", "before": "%s", "after": "%s"}' "$(git rev-parse main)" "$(git rev-parse merge)" >"$scratch/event.json"
	git branch -f main merge
	run_workflow push "$scratch/$1.yml" "${@:2}"
}

new_repository
for name in release other one two; do sigpolicy keygen --out "$scratch/$name.key" >"$scratch/$name.pub" 2>/dev/null; done
cat "$scratch/one.pub" "$scratch/two.pub" >approvers.pub
cp "$scratch/release.pub" .
printf '%s\n' 'version = 2' 'keys.release.file = "release.pub"' 'keys.approvers.file = "approvers.pub"' \
	'approval = { name = "example/site", keys = ["approvers"], threshold = 2 }' \
	'[[rule]]' 'name = "dist"' 'paths = ["SUMS"]' 'format = "detached"' 'keys = ["release"]' \
	'lists = [{ lines = "sums", covers = ["dist/*"] }]' >sigpolicy.toml
mkdir dist && echo one >dist/one
sigpolicy refresh >/dev/null && sigpolicy sign SUMS --key "$scratch/release.key" >/dev/null
commit_all

git checkout -q -b change
cat "$scratch/other.pub" >>release.pub
sigpolicy approve --base main --key "$scratch/one.key" >/dev/null
expect 1 approval-needed on_pull_request approvals
for words in "$(cat "$scratch/one.pub")" 'approved so far, and 1 more approver must run' "sigpolicy approve --base $(git rev-parse --short=12 main) --key FILE"; do
	expect 0 "$words" grep /issues/7/comments "$scratch/posted"
done
git checkout -q change
sigpolicy approve --base main --key "$scratch/two.key" >/dev/null
expect 0 "approved by" on_pull_request approvals
expect 0 "approved by" on_push approvals
echo '# unapproved' >>sigpolicy.toml && commit_all
expect 1 approval-needed on_push approvals
passed "under act, approvals.yml asks for the second approver, passes with both, and fails a push that has none"

git checkout -q -B change main
echo two >dist/two
expect 1 unlisted-file on_pull_request sign-after-merge
git checkout -q change
sigpolicy refresh >/dev/null
expect 0 "outside the gate's promise" on_pull_request sign-after-merge
expect 0 "signed SUMS" on_push sign-after-merge --secret "RELEASE_KEY=$(cat "$scratch/release.key")"
expect 0 "1 verified" sigpolicy check --rev main
passed "under act, sign-after-merge.yml lets an unsigned list in, and signs it on the default branch"
