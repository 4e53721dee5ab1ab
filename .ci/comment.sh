#!/usr/bin/env bash
# Renders the comment with GitHub's own Markdown renderer: hostile names and values must stay text.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"

# shellcheck disable=SC2016 # the backticks are the test
hostile=(
	'<img src=x onerror=HOSTILE>' '[HOSTILE](https://HOSTILE.example)' '@HOSTILE #1 GH-2 www.HOSTILE.example a@HOSTILE.example'
	'` *HOSTILE* `' '`` **HOSTILE** ```' '` HOSTILE' 'HOSTILE`](x) ' '| HOSTILE | &lt; $x$ :smile: \ ~~a~~' '</details></code>HOSTILE<!--'
	$'a\n# HOSTILE\n```\n<b>HOSTILE\r- HOSTILE' '``` HOSTILE' '[^HOSTILE]: ![HOSTILE]' "$(printf '`%.0s' {1..80}) *HOSTILE*"
)

json_string() {
	node -e 'process.stdout.write(JSON.stringify(process.argv[1]))' -- "$1"
}

example_repository
for index in "${!hostile[@]}"; do
	text=$(json_string "${hostile[index]}")
	cp jobs/latency.json "jobs/${hostile[index]//\//}.json"
	sed -i 's/"timeout": 600/"timeout": 1/' "jobs/${hostile[index]//\//}.json"
	printf '{%s: 1, %s: 2}\n' "$text" "$text" >"jobs/twice-$index.json"
	printf '{\n%s: %s}\n' "$text" "$text" >"jobs/untidy-$index.json"
	printf '\n[keys.%s]\npublic = "%s"\n' "$text" "$(sigpolicy keygen --out "$scratch/key-$index" 2>/dev/null)" >>sigpolicy.toml
	sed -i "0,/^keys = \[\"portal\"/s//&, \"@@\"/" sigpolicy.toml
	policy=$(<sigpolicy.toml)
	printf '%s\n' "${policy/\"@@\"/"$text"}" >sigpolicy.toml
done
commit_all

export GITHUB_STEP_SUMMARY=$scratch/comment.md GITHUB_REPOSITORY=example/site GITHUB_SHA
GITHUB_SHA=$(git rev-parse HEAD)
expect 1 "now trusts" sigpolicy check --github --base HEAD~
# Each finding as the first of its kind too, with its excerpt and its command.
for file in jobs/*; do sigpolicy check --github "$file" >/dev/null 2>&1 || true; done
printf '\n%s = 1\n' "$(json_string "${hostile[9]}")" >>sigpolicy.toml
expect 1 "unknown field" sigpolicy check --github

cmark-gfm --unsafe -e table -e autolink -e strikethrough -e tasklist -e footnotes "$GITHUB_STEP_SUMMARY" >"$scratch/comment.html"
node "$project/.ci/only-text.mjs" "$scratch/comment.html" "https://github.com/example/site/blob/$GITHUB_SHA/"
if [[ -n ${KEEP_HTML:-} ]]; then cp "$scratch/comment.html" "$KEEP_HTML"; fi
passed "rendered by cmark-gfm, text from the repository forms no markup, link or mention"
