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

# pull_request COMMAND...: runs the workflow for the change that COMMAND makes.
pull_request() {
	example_repository
	git checkout -q -b change
	"$@"
	commit_all
	git checkout -q -b merge main
	git merge -q --no-ff -m merge change >/dev/null
	printf '{"number": 7, "pull_request": {"number": 7, "head": {"sha": "%s"}, "base": {"ref": "main", "sha": "%s"}}}' \
		"$(git rev-parse change)" "$(git rev-parse main)" >"$scratch/event.json"
	rm -f "$scratch/posted"
	HOME=$scratch XDG_CACHE_HOME=$scratch/act ACT_DISABLE_VERSION_CHECK=1 act pull_request \
		--workflows "$scratch/workflow.yml" --eventpath "$scratch/event.json" -P ubuntu-latest=-self-hosted \
		--no-cache-server --action-offline-mode --artifact-server-addr 127.0.0.1 --cache-server-addr 127.0.0.1 \
		--secret GITHUB_TOKEN=the-token \
		--local-repository "example/sigpolicy@main=$scratch/action" --local-repository "actions/cache@$cache=$scratch/cache" \
		--env "GITHUB_API_URL=$server/api/v3" --env "GITHUB_SERVER_URL=$server" --env GITHUB_REPOSITORY=example/site \
		--env "ORIGIN=file://$PWD"
}

verified=$(sigpolicy -C "$project/examples/passing" check | sed 's/.* \([0-9]*\) verified.*/\1/')
expect 0 "outputs 0 0 $verified 0" pull_request touch notes.txt
expect 0 '"conclusion":"success"' grep "$(git rev-parse change)" "$scratch/posted"
expect 1 "outputs 1 0 $((verified - 1)) 2" pull_request tamper
expect 0 '"conclusion":"failure"' grep "$(git rev-parse change)" "$scratch/posted"
expect 0 "jobs/latency.json#L15" grep /issues/7/comments "$scratch/posted"
passed "under act, action.yml passes a good pull request and fails a bad one, with its outputs"
