#!/usr/bin/env bash
# What other implementations sign verifies here, and what sigpolicy signs verifies there.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"

file=dist/tool.tar.gz

follow_recipe() {
	new_repository
	snippet docs/reference/recipes.md "name = \"$1\"" >sigpolicy.toml
	mkdir dist keys
	{ printf A && head -c 100000 /dev/urandom; } >"$file"
}

verifies_until_a_byte_changes() {
	expect 0 "1 verified" sigpolicy check
	printf B | dd of="$file" conv=notrunc status=none
	expect 2 bad-signature sigpolicy check
	passed "$1"
}

for kind in "" -l; do
	follow_recipe minisign
	minisign -G -W -f -p minisign.pub -s "$scratch/minisign.key" >/dev/null
	minisign -S $kind -s "$scratch/minisign.key" -m "$file" -t "build 7"
	verifies_until_a_byte_changes "minisign -S $kind"
done
# An unencrypted minisign key holds Go's seed and public key from byte 62 on.
tail -n 1 "$scratch/minisign.key" | base64 -d | tail -c +63 | head -c 64 | base64 >"$scratch/minisign.seed"
rm "$file.minisig"
expect 0 signed sigpolicy sign dist --key "$scratch/minisign.seed"
expect 0 verified minisign -V -p minisign.pub -m "$file"
passed "minisign verifies our signature"

ssh-keygen -q -t ed25519 -N "" -f "$scratch/ssh"
for hash in sha256 sha512; do
	follow_recipe ssh
	echo "ci@example.org namespaces=\"release\" $(cat "$scratch/ssh.pub")" >allowed_signers
	ssh-keygen -q -Y sign -f "$scratch/ssh" -n release -O "hashalg=$hash" "$file"
	verifies_until_a_byte_changes "ssh-keygen -Y sign with $hash"
done
expect 0 signed sigpolicy sign dist --key "$scratch/ssh"
expect 0 Good ssh-keygen -Y verify -f allowed_signers -I ci@example.org -n release -s "$file.sig" <"$file"
passed "OpenSSH verifies our signature"

rm "$file.sig"
ssh-keygen -q -p -N "a passphrase" -f "$scratch/ssh" >/dev/null
expect 0 signed script -qec "sigpolicy sign dist --key $scratch/ssh" /dev/null < <(sleep 1 && echo "a passphrase")
passed "an encrypted OpenSSH key is asked for its passphrase"

rm "$file.sig"
ssh-keygen -q -t ecdsa -N "" -f "$scratch/ecdsa"
ssh-keygen -q -Y sign -f "$scratch/ecdsa" -n release "$file"
expect 2 "$(ssh-keygen -lf "$scratch/ecdsa.pub" | cut -d" " -f2)" sigpolicy check

follow_recipe openssl
openssl genpkey -algorithm ed25519 -out "$scratch/openssl.pem"
openssl pkey -in "$scratch/openssl.pem" -pubout -out keys/release.pem
openssl pkeyutl -sign -rawin -inkey "$scratch/openssl.pem" -in "$file" -out "$file.sig"
verifies_until_a_byte_changes "openssl pkeyutl -sign"
expect 0 signed sigpolicy sign dist --key "$scratch/openssl.pem"
expect 0 Verified openssl pkeyutl -verify -rawin -pubin -inkey keys/release.pem -in "$file" -sigfile "$file.sig"
passed "OpenSSL verifies our signature"

for algorithm in "RSA:RSA" "EC -pkeyopt ec_paramgen_curve:P-256:DER ECDSA"; do
	# shellcheck disable=SC2086 # the algorithm comes with its options
	openssl genpkey -quiet -algorithm ${algorithm%:*} -out "$scratch/other.pem"
	openssl dgst -sha256 -sign "$scratch/other.pem" -out "$file.sig" "$file"
	expect 2 "${algorithm##*:}" sigpolicy check
done
passed "RSA and ECDSA signatures are named"

example_repository
sigpolicy keygen --out "$scratch/ours.pem" >keys/release.jwks 2>/dev/null
openssl pkey -in "$scratch/ours.pem" -pubout -out "$scratch/ours.pub"
expect 0 signed sigpolicy sign .provenance proofs --key "$scratch/ours.pem"
sigpolicy canon .provenance/manifest.json >"$scratch/due"
base64 -d .provenance/manifest.json.sig >"$scratch/signature"
expect 0 Verified openssl pkeyutl -verify -rawin -pubin -inkey "$scratch/ours.pub" -in "$scratch/due" -sigfile "$scratch/signature"
passed "OpenSSL reads our key and verifies our manifest"

sigpolicy canon proofs/checks.json >"$scratch/due"
cp "$project/.ci/verify-jws.mjs" "$CI_TOOLS/node"
expect 0 "the JWS holds" node "$CI_TOOLS/node/verify-jws.mjs" "$scratch/ours.pub" proofs/checks.json "$scratch/due"
expect 1 "verification failed" node "$CI_TOOLS/node/verify-jws.mjs" "$scratch/ours.pub" "$project/examples/passing/proofs/checks.json" "$scratch/due"
passed "jose verifies our JWS"

printf '{"z": [1.5, 2.0, -3], "a": "<\\u00e9\\t\\ud83d\\ude00\\u007f>", "\\ufb33": null, "\\ud83d\\ude00": {}}' >"$scratch/sample.json"
python3 -m json.tool --sort-keys --compact "$scratch/sample.json" | tr -d '\n' >"$scratch/python"
sigpolicy canon --as json --set canon=python "$scratch/sample.json" | cmp - "$scratch/python"
passed "the python form is Python's"

sigpolicy schema >"$scratch/schema.json"
expect 0 ok check-jsonschema --schemafile "$scratch/schema.json" "$project"/examples/*/sigpolicy.toml
printf 'layuot = "pretty"\n' >>sigpolicy.toml
expect 1 layuot check-jsonschema --schemafile "$scratch/schema.json" sigpolicy.toml
passed "the policy's JSON Schema works in a validator"
