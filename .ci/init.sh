#!/usr/bin/env bash
# init.sh CASES: in each case that passes and has its keys in files, init's policy verifies what the case's own does.
cases=$(realpath "$1")
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"

verified() {
	sigpolicy check --format json >"$scratch/report" 2>/dev/null &&
		node -p 'const { artifacts } = JSON.parse(fs.readFileSync(0));
			artifacts.filter((own) => own.status === "verified").map((own) => own.path).join(" ")' <"$scratch/report"
}

count=0
for policy in "$cases"/*/*/sigpolicy.toml; do
	if grep -qE '^(public|env) =' "$policy"; then continue; fi
	new_repository
	cp -R "${policy%/*}/." .
	rm -rf .base
	commit_all
	before=$(verified) || continue
	rm sigpolicy.toml
	expect 0 wrote sigpolicy init
	[[ $(verified) == "$before" ]] || { cat sigpolicy.toml "$scratch/printed" && echo "FAILED: $policy" && exit 1; }
	count=$((count + 1))
done
((count > 0))
passed "init verifies the same artifacts in $count cases"
