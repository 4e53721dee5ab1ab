#!/usr/bin/env bash
# The diagnosis on bytes that real PHP and Node.js write, and the setting that it offers.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"

new_repository
openssl genpkey -algorithm ed25519 -out "$scratch/private"
openssl pkey -in "$scratch/private" -pubout -out key
echo '{"b": {"z": {}, "y": "a/b é", "10": 1, "9": 2}, "a-b": 1, "B": 2, "a_b": 3}' >a.json

# signed_by CAUSES COMMAND...: the command prints the bytes to sign.
signed_by() {
	printf 'version = 2\nkeys.a.file = "key"\n[[rule]]\nname = "a"\npaths = ["a.json"]\nkeys = ["a"]\nformat = "detached"\ncanon = "jcs"\nlayout = "none"\n' >sigpolicy.toml
	"${@:2}" >"$scratch/bytes"
	openssl pkeyutl -sign -rawin -inkey "$scratch/private" -in "$scratch/bytes" -out a.json.sig
	# shellcheck disable=SC2016 # the inner shell expands it
	expect 2 "cause: $1"$'\n' sh -c 'sigpolicy check; status=$?; echo .; exit $status'
	{ sigpolicy check --format json || true; } | node -p 'JSON.parse(fs.readFileSync(0)).findings[0].setting ?? ""' >>sigpolicy.toml
	[[ $1 == *top-names-only* ]] || sigpolicy canon a.json | cmp - "$scratch/bytes"
}

# shellcheck disable=SC2016 # the dollars are PHP's
{
	read_it='$v = json_decode(file_get_contents("a.json"), true);'
	signed_by "ascii-escapes, empty-as-array, slash-escapes, unsorted" php -r "$read_it"'echo json_encode($v);'
	signed_by "empty-as-array, shallow-order, slash-escapes" php -r "$read_it"'ksort($v); echo json_encode($v, JSON_UNESCAPED_UNICODE);'
}
passed PHP

in_node() {
	node -e "const v = require('./a.json');
		const sorted = (v, by) => v?.constructor !== Object ? v
			: Object.fromEntries(Object.keys(v).sort(by).map((name) => [name, sorted(v[name], by)]));
		process.stdout.write($1)"
}
signed_by "integer-order, unsorted" in_node 'JSON.stringify(v)'
signed_by "indented, integer-order" in_node 'JSON.stringify(sorted(v), null, "\t")'
signed_by "integer-order, locale-order" in_node 'JSON.stringify(sorted(v, (a, b) => a.localeCompare(b)))'
signed_by top-names-only in_node 'JSON.stringify(v, Object.keys(v).sort())'
passed Node.js
