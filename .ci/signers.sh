#!/usr/bin/env bash
# Our verdict beside that of gpg, openssl, ssh-keygen, signify and jose, on good files and on bad ones.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"

export GNUPGHOME=$scratch/gnupg
mkdir -m 700 "$GNUPGHOME"
trap 'gpgconf --kill all; rm -rf "$scratch"' EXIT
new_repository

# policy KEYS FORMAT [OPTION...]: one rule over `file`.
policy() {
	printf 'version = 2\n[keys.main]\n%s\n[[rule]]\nname = "main"\npaths = ["file"]\nkeys = ["main"]\nformat = "%s"\n' "$1" "$2" >sigpolicy.toml
	printf '%s\n' "${@:3}" >>sigpolicy.toml
}

# Both accept the file. Then, with its content changed, neither does.
agree() {
	expect 0 "" "$@"
	expect 0 "1 verified" sigpolicy check
	cp file "$scratch/genuine"
	sed -i 's/genuine/forgery/' file
	both_refuse 2 bad-signature "$@"
	cp "$scratch/genuine" file
}

# both_refuse STATUS TEXT COMMAND...
both_refuse() {
	if "${@:3}" >"$scratch/printed" 2>&1; then echo "FAILED: '${*:3}' accepts it" && exit 1; fi
	expect "$1" "$2" sigpolicy check
}

printf 'genuine\n- text  \n' >file

new_key() {
	openssl genpkey -quiet -algorithm "$1" -pkeyopt "$2" -out "$scratch/private"
	openssl pkey -in "$scratch/private" -pubout -out key
}
# with_openssl HASH [OPTION...]
with_openssl() {
	openssl dgst "-$1" "${@:2}" -sign "$scratch/private" -out file.sig file
	agree openssl dgst "-$1" "${@:2}" -verify key -signature file.sig file
}
for curve in P-384:sha384 P-256:sha256; do
	new_key EC "ec_paramgen_curve:${curve%:*}"
	policy 'file = "key"' detached
	with_openssl "${curve#*:}"
	policy 'file = "key"' detached 'hash = "sha512"'
	expect 2 bad-signature sigpolicy check
	with_openssl sha512
done
# A raw P-256 signature has the length of an Ed25519 one, and this one its form too.
node -e 'const key = fs.readFileSync(process.argv[1]); let signature;
	do signature = require("crypto").sign("sha256", fs.readFileSync("file"), { key, dsaEncoding: "ieee-p1363" }); while (signature[63] > 15);
	fs.writeFileSync("file.sig", signature)' "$scratch/private"
sigpolicy keygen --out "$scratch/ed25519" >ours.pub 2>/dev/null
policy 'files = ["key", "ours.pub"]' detached
echo more >>file
expect 1 --replace sigpolicy sign file --key "$scratch/ed25519"
policy 'file = "key"' detached
snippet docs/reference/recipes.md 'name = "cosign"' >cosign.toml
mkdir dist && cp file dist/a.tar.gz && cp key cosign.pub
openssl dgst -sha256 -sign "$scratch/private" file | base64 -w0 >dist/a.tar.gz.sig
expect 0 "1 verified" sigpolicy check --policy cosign.toml
sed -i 's/version = 2/version = 1/' sigpolicy.toml
expect 1 "version = 2" sigpolicy check

new_key RSA rsa_keygen_bits:2048
policy 'file = "key"' detached
with_openssl sha256
openssl rsa -in "$scratch/private" -RSAPublicKey_out -out pkcs1 2>/dev/null
openssl req -x509 -key "$scratch/private" -subj /CN=test -days 60 -outform DER -out certificate
for spelling in pkcs1 certificate; do
	policy "file = \"$spelling\"" detached
	expect 0 "1 verified" sigpolicy check
done
expect 2 expired-key sigpolicy check --at +61d
policy $'file = "certificate"\n[keys.old]\nfile = "pkcs1"\nrevoked = true' detached
expect 2 revoked-key sigpolicy check
policy 'file = "key"' detached 'padding = "pss"'
both_refuse 2 bad-signature openssl dgst -sha256 -sigopt rsa_padding_mode:pss -verify key -signature file.sig file
for salt in digest max; do with_openssl sha256 -sigopt rsa_padding_mode:pss -sigopt "rsa_pss_saltlen:$salt"; done
openssl pkey -in "$scratch/private" -outform DER -out key
expect 1 "private key" sigpolicy check
new_key RSA rsa_keygen_bits:1024
expect 1 "1024 bits" sigpolicy check
new_key EC ec_paramgen_curve:secp256k1
expect 1 "secp256k1" sigpolicy check
passed openssl

policy 'file = "key"' detached
ssh_verify() {
	ssh-keygen -Y verify -f key -I signer -n file -s file.sig <./file
}
for kind in rsa:2048 ecdsa:256 ecdsa:384; do
	rm -f file.sig "$scratch/ssh"
	ssh-keygen -q -t "${kind%:*}" -b "${kind#*:}" -N "" -f "$scratch/ssh"
	ssh-keygen -q -Y sign -n file -f "$scratch/ssh" file
	[[ $kind == rsa* ]] || both_refuse 2 untrusted-key ssh_verify
	echo "signer $(cat "$scratch/ssh.pub")" >key
	agree ssh_verify
	ssh-keygen -q -Y sign -n other -f "$scratch/ssh" <file >file.sig
	both_refuse 2 namespace ssh_verify
done
passed ssh-keygen

signify-openbsd -G -n -p "$scratch/signify.pub" -s "$scratch/signify.sec"
cp "$scratch/signify.pub" key
signify-openbsd -S -s "$scratch/signify.sec" -m file
agree signify-openbsd -V -p key -m file
sigpolicy keygen --out "$scratch/ours" >"$scratch/ours.pub" 2>/dev/null
{ echo "untrusted comment: signify public key" && { printf Ed12345678 && base64 -d "$scratch/ours.pub"; } | base64; } >key
rm file.sig
expect 0 signed sigpolicy sign file --key "$scratch/ours"
agree signify-openbsd -V -p key -m file
rm file.sig
expect 5 "sigpolicy sign file --key FILE" sigpolicy check
signify-openbsd -S -s "$scratch/signify.sec" -x file.sig -m file -e
expect 2 "its message embedded" sigpolicy check
passed signify

jose() {
	node "$project/.ci/jose.mjs" "$@"
}
for alg in EdDSA ES256 ES384 RS256 PS512; do
	jose sign "$alg"
	policy 'file = "key"' detached
	agree jose verify
	mv file "$scratch/content" && mv token file
	policy 'file = "key"' jws 'final_newline = false'
	expect 0 "1 verified" sigpolicy check
	mv "$scratch/content" file
done
policy 'file = "key"' detached
sed -i 's/PS512/RS256/' key
both_refuse 2 bad-signature jose verify
printf 'eyJhbGciOiJub25lIn0..' >file.sig
both_refuse 2 malformed-signature jose verify
passed jose

pgp() {
	gpg --batch --yes --quiet --pinentry-mode loopback --passphrase "" "$@" 2>>"$scratch/gpg.log"
}
# certificate ALGORITHM USAGE EXPIRY: sets `id`, and exports it to `key`.
certificate() {
	pgp --quick-generate-key "test $RANDOM$RANDOM" "$@"
	id=$(pgp --list-keys --with-colons | awk -F: '/^pub/ { is_next = 1 } /^fpr/ && is_next { id = $10; is_next = 0 } END { print id }')
	pgp --export "$id" >key
}
gpg_verify() {
	gpgv --keyring ./key "$@"
}
# gpgv ignores a revocation, and gpg tells of one only in its status.
gpg_status_is_good() {
	pgp --status-fd 3 --verify "$@" 3>"$scratch/status" && grep -q GOODSIG "$scratch/status"
}
for algorithm in rsa2048 nistp256 nistp384 nistp521 secp256k1 ed25519; do
	certificate "$algorithm" sign never
	[[ $algorithm == rsa* ]] || both_refuse 2 untrusted-key gpg_verify file.sig file
	for style in --armor --textmode; do
		pgp -u "$id" "$style" --detach-sign -o file.sig file
		agree gpg_verify file.sig file
	done
done
cp file "$scratch/text"
sed -i 's/$/\r/' file
agree gpg_verify file.sig file
tr '\n' '\r' <"$scratch/text" >file
both_refuse 2 bad-signature gpg_verify file.sig file
cp "$scratch/text" file
head -c 90 file.sig >"$scratch/short" && mv "$scratch/short" file.sig
both_refuse 2 damaged gpg_verify file.sig file
pgp -u "$id" --clearsign -o file.sig file
both_refuse 2 "no detached signature" gpg_verify file.sig file
pgp -u "$id" --sign -o file.sig file
both_refuse 2 "compressed" gpg_verify file.sig file
pgp -u "$id" --default-sig-expire 1d --detach-sign -o file.sig file
expect 2 expired-artifact sigpolicy check --at +2d

snippet docs/reference/recipes.md 'name = "gpg"' >gpg.toml
mkdir keys && pgp --armor --export "$id" >keys/a.asc
pgp -u "$id" --armor --detach-sign dist/a.tar.gz
expect 0 "1 verified" sigpolicy check --policy gpg.toml

policy 'file = "key"' clearsigned
pgp -u "$id" --clearsign -o file "$scratch/text"
agree gpg_verify file
cp file "$scratch/clear"
mkdir first && cp key first/key && cp file first/SUMS.asc && cp "$scratch/text" first/SUMS
expect 0 "1 file as clearsigned, 1 verified" sigpolicy init --policy first/sigpolicy.toml
echo forged >first/SUMS
expect 3 digest-mismatch sigpolicy check --policy first/sigpolicy.toml
for edit in '1i unsigned' "\$a unsigned" '2a Comment: unsigned' '/BEGIN PGP SIGNATURE/a unsigned words' \
	'2s/$/,Unsigned/' '/^-----END/i Comment: unsigned'; do
	sed "$edit" "$scratch/clear" >file
	expect 1 invalid-artifact sigpolicy check
done
sed '2s/SHA.*/SHA384/' "$scratch/clear" >file
both_refuse 2 malformed-signature gpg_verify file
printf 'one\n\ntwo\n' | pgp -u "$id" --clearsign | sed '5s/^$/-/' >file
both_refuse 1 invalid-artifact gpg_verify file
cp "$scratch/text" file

# However a revocation or an expiry is made and stored, it holds.
policy 'file = "key"' detached
pgp -u "$id" --detach-sign -o file.sig file
pgp --armor --export "$id" >"$scratch/before"
printf 'y\n1\n\ny\n' | gpg --quiet --no-tty --pinentry-mode loopback --passphrase "" --command-fd 0 --armor \
	--cert-digest-algo SHA1 --gen-revoke "$id" >"$scratch/revocation" 2>/dev/null
printf '%s%s\n' "$(<"$scratch/before")" "$(<"$scratch/revocation")" >key
expect 2 revoked-key sigpolicy check
node -p 'JSON.stringify([{ public_key: fs.readFileSync("key", "utf8") }])' >key.json
policy 'file = "key.json"' detached
expect 2 revoked-key sigpolicy check
policy 'file = "key"' detached
pgp --dearmor <"$scratch/revocation" | cat "$scratch/before" - >key
expect 1 "key set" sigpolicy check
printf '\xef\xbb\xbf' | cat "$scratch/before" - "$scratch/revocation" >key
expect 2 revoked-key sigpolicy check
printf 'Revoked: ' | cat "$scratch/before" - "$scratch/revocation" >key
expect 1 "no first line" sigpolicy check
pgp --dearmor <"$scratch/revocation" | base64 | cat "$scratch/before" - >key
expect 2 revoked-key sigpolicy check
for padding in '' ' '; do
	iconv -t UTF-16 "$scratch/before" | cat - "$scratch/revocation" <(printf '%s' "$padding") >key
	expect 1 "key set" sigpolicy check
done
openssl genpkey -algorithm ed25519 | openssl pkey -pubout | cat - "$scratch/revocation" >key
sed -i 's/^version = 2/version = 1/' sigpolicy.toml
expect 1 "beside a key of another kind" sigpolicy check
policy 'file = "key"' detached
echo '[[Release keys]]' | cat - "$scratch/before" | sed 's/^-----BEGIN.*/&\nComment: CORP\\name/' >key
expect 0 "1 verified" sigpolicy check
cp "$scratch/before" key
for digest in SHA1 SHA256; do
	certificate ed25519 sign never
	pgp -u "$id" --detach-sign -o file.sig file
	pgp --faked-system-time "$(($(date +%s) + 10))" --cert-digest-algo "$digest" --quick-set-expire "$id" 60d
	pgp --export "$id" | cat key - >key.later
	policy 'files = ["key", "key.later"]' detached
	expect 2 expired-key sigpolicy check --at +62d
done
pgp --armor --export "$id" | cat - "$scratch/revocation" >key.later
expect 1 "revocation without its key" sigpolicy check

policy 'file = "key"' detached
certificate rsa2048 sign never
pgp -u "$id" --digest-algo SHA1 --detach-sign -o file.sig file
expect 2 SHA-1 sigpolicy check
first=$id

certificate ed25519 cert 60d
commit_all
pgp --quick-add-key "$id" ed25519 sign never
pgp -u "$id" --detach-sign -o file.sig file
both_refuse 2 untrusted-key gpg_verify file.sig file
pgp --export "$id" >key
agree gpg_verify file.sig file
expect 0 "$id" sigpolicy check --format json
expect 2 expired-key sigpolicy check --at +61d
expect 2 "now trusts" sigpolicy check --base HEAD
commit_all
pgp -u "$first" --quick-sign-key "$id" >/dev/null
pgp --export "$id" >key
expect 0 "1 verified" sigpolicy check --base HEAD
pgp --faked-system-time "$(($(date +%s) + 10))" --quick-set-expire "$id" 90d
pgp --export "$id" >key
expect 6 "valid for longer" sigpolicy check --base HEAD
pgp --quick-add-key "$id" ed25519 sign never || pgp --ignore-time-conflict --quick-add-key "$id" ed25519 sign never
pgp --export "$id" "$first" >key
policy 'file = "key"' detached 'threshold = 2'
pgp -u "$id" --detach-sign -o - file >>file.sig
expect 2 too-few-signatures sigpolicy check
pgp -u "$first" --detach-sign -o - file >>file.sig
expect 0 "1 verified" sigpolicy check

policy 'file = "key"' detached
pgp -u "$first" --detach-sign -o file.sig file
agree gpg_status_is_good file.sig file
sed 's/^:-----/-----/' "$GNUPGHOME/openpgp-revocs.d/$first.rev" >"$scratch/revocation"
pgp --armor --export "$first" "$id" | cat - "$scratch/revocation" >key
expect 2 revoked-key sigpolicy check
pgp --import "$scratch/revocation"
pgp --export "$first" >key
both_refuse 2 revoked-key gpg_status_is_good file.sig file
pgp --export-secret-keys "$id" >key
expect 1 "private key" sigpolicy check
pgp --export "$id" >"$scratch/one"
for _ in $(seq 700); do cat "$scratch/one"; done >key
expect 1 "limit of" sigpolicy check
passed gpg
