#!/usr/bin/env bash
# For every format, kind of key and container: breaks the signature, runs the first command of the `help` as it is
# printed, and requires that both `check` and the real tool then accept the file.
# shellcheck disable=SC2016,SC2329 # a backtick in quotes is for node, and `cure` calls the functions
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"
# shellcheck source=.ci/consumers.sh
source "$project/.ci/consumers.sh"
export GNUPGHOME=$scratch/gnupg HOME=$scratch
keys=$scratch/keys
mkdir -m 700 "$GNUPGHOME" "$keys"
eval "$(ssh-agent -s -a "$scratch/agent")" >/dev/null
trap 'gpgconf --kill all; kill "$SSH_AGENT_PID"; rm -rf "$scratch"' EXIT

# Each kind has what its holder gives for FILE or KEY in $keys/KIND, and what the policy lists in $keys/KIND.listed.
openssl_key() {
	openssl genpkey -quiet -algorithm "${@:2}" -out "$keys/$1"
	openssl pkey -in "$keys/$1" -pubout -out "$keys/$1.listed"
}
openssl_key p256 EC -pkeyopt ec_paramgen_curve:P-256
openssl_key p384 EC -pkeyopt ec_paramgen_curve:P-384
openssl_key rsa RSA -pkeyopt rsa_keygen_bits:2048
sigpolicy keygen --out "$keys/ed25519" >/dev/null 2>&1
sigpolicy public-key --key "$keys/ed25519" --as pem >"$keys/ed25519.listed"
for spelling in ssh minisign signify jwk; do
	cp "$keys/ed25519" "$keys/as-$spelling"
	sigpolicy public-key --key "$keys/ed25519" --as "$spelling" >"$keys/as-$spelling.listed"
done
cp "$keys/ed25519" "$keys/as-tauri"
base64 -w0 "$keys/as-minisign.listed" >"$keys/as-tauri.listed"
minisign -G -W -p "$keys/minisign.listed" -s "$keys/minisign" >/dev/null
signify-openbsd -G -n -p "$keys/signify.pub" -s "$keys/signify.sec"
mv "$keys/signify.pub" "$keys/signify.listed"
for type in ed25519 ecdsa rsa; do
	ssh-keygen -q -t "$type" -N '' -f "$keys/file-$type"
	cp "$keys/file-$type.pub" "$keys/file-$type.listed"
	ssh-keygen -q -t "$type" -N '' -f "$scratch/held"
	ssh-add -q "$scratch/held" && rm "$scratch/held"
	cp "$scratch/held.pub" "$keys/agent-$type" && mv "$scratch/held.pub" "$keys/agent-$type.listed"
done
# gpg would choose this key if it were not told otherwise.
quiet_gpg --quick-gen-key personal@example.org ed25519 sign never
quiet_gpg --quick-gen-key pgp-subkey@example.org ed25519 cert never
quiet_gpg --quick-add-key "$(gpg --with-colons -k pgp-subkey@ 2>/dev/null | awk -F: '/^fpr/ { print $10; exit }')" rsa2048 sign never
for algorithm in ed25519 rsa2048 nistp256; do quiet_gpg --quick-gen-key "pgp-$algorithm@example.org" "$algorithm" sign never; done
openpgp=(pgp-ed25519 pgp-rsa2048 pgp-nistp256 pgp-subkey)
for kind in "${openpgp[@]}"; do gpg --armor --export "$kind@" >"$keys/$kind.listed"; done

# start KIND FORMAT PATH [OPTION...]
start() {
	kind=$1
	new_repository
	cp "$keys/$kind.listed" key.pem
	[[ $kind != pgp-* ]] || { cp key.pem archive.asc && gpg --dearmor <key.pem >archive.gpg; }
	printf 'version = 2\nkeys.main.file = "key.pem"\n[[rule]]\nname = "main"\nkeys = ["main"]\nformat = "%s"\npaths = ["%s"]\n' "$2" "$3" >sigpolicy.toml
	printf '%s\n' "${@:4}" >>sigpolicy.toml
	printf 'first\n- text  \n' >file
}

first_command() {
	# signify insists on its own extension.
	local private=$keys/${kind/#signify/signify.sec}
	{ sigpolicy check --format json || true; } | node -e '
		const { help } = JSON.parse(fs.readFileSync(0)).findings.find(({ severity }) => severity === "error");
		console.log(help.match(/`((?:sigpolicy|gpg|git) [^`]*)`/)[1].replace(/\b(FILE|KEY)\b/, process.argv[1]))' "$private"
}

cured=0
# cure REAL-TOOL...
cure() {
	if "$@" >"$scratch/printed" 2>&1; then echo "FAILED: '$*' accepts the broken file, under $kind" && exit 1; fi
	local advice
	advice=$(first_command)
	[[ $advice == 'sigpolicy sign '* ]] || { echo "FAILED: the help under $kind says '$advice'" && exit 1; }
	expect 0 signed sh -c "$advice"
	expect 0 "0 errors, 0 warnings" sigpolicy check
	expect 0 "" "$@"
	commit_all
	cured=$((cured + 1))
}

# The file is not signed yet; then it is edited after signing.
cure_twice() {
	cure "$@"
	sed -i s/first/second/ "${edited:-file}"
	cure "$@"
}

count() {
	passed "$1: $cured cures"
	cured=0
}

# Each of these verifies $1 under $1.sig.
by_openssl() {
	if base64 -d "$1.sig" >"$scratch/raw" 2>/dev/null; then :; else cp "$1.sig" "$scratch/raw"; fi
	case $kind in
	ed25519 | as-jwk) openssl pkeyutl -verify -rawin -pubin -inkey "$keys/ed25519.listed" -in "$1" -sigfile "$scratch/raw" ;;
	*) openssl dgst "${@:2}" -verify key.pem -signature "$scratch/raw" "$1" ;;
	esac
}
by_ssh() { ssh-keygen -Y verify -f <(echo "signer $(cat key.pem)") -I signer -n "${2:-file}" -s "$1.sig" <"$1"; }
by_gpg() { gpgv --keyring ./archive.gpg "$1.sig" "$1" && sqv --keyring archive.gpg "$1.sig" "$1"; }
by_minisign() { minisign -V -p key.pem -m "$1" -x "$1.sig"; }
by_signify() { signify-openbsd -V -p key.pem -m "$1" -x "$1.sig"; }
by_tauri() { minisign -V -p "$keys/as-minisign.listed" -m "$1" -x <(base64 -d "$1.sig"); }
by_node() { node "$project/.ci/other-verifier.mjs" "$@"; }

plain=(ed25519 p256 p384 rsa)
ssh=(file-ed25519 file-ecdsa file-rsa agent-ed25519 agent-ecdsa agent-rsa as-ssh)
usual_hash() { if [[ $kind == p384 ]]; then echo -sha384; else echo -sha256; fi; }

for kind in "${plain[@]}" as-jwk; do start "$kind" detached file && cure_twice by_openssl file "$(usual_hash)"; done
for kind in p256 p384 rsa; do start "$kind" detached file 'hash = "sha512"' && cure_twice by_openssl file -sha512; done
start rsa detached file 'padding = "pss"' && cure_twice by_openssl file -sha256 -sigopt rsa_padding_mode:pss
start p256 detached file && openssl dgst -sign "$keys/p256" -out file.sig /dev/null && cure openssl dgst -verify key.pem -signature file.sig file
for kind in "${plain[@]}"; do start "$kind" detached file 'container = "jws"' && cure_twice by_node detached-jws; done
for kind in "${ssh[@]}"; do
	start "$kind" detached file && cure_twice by_ssh file
	start "$kind" detached file 'namespace = "release"' && cure_twice by_ssh file release
done
for kind in minisign as-minisign; do
	start "$kind" detached file && cure_twice by_minisign file
	start "$kind" detached file 'container = "minisign-legacy"' && cure_twice by_minisign file
done
for kind in signify as-signify; do start "$kind" detached file && cure_twice by_signify file; done
start as-tauri detached file && cure_twice by_tauri file
for kind in "${openpgp[@]}"; do
	start "$kind" detached file && cure_twice by_gpg file
	quiet_gpg -u "$kind@" --armor --textmode -b -o file.sig file && echo more >>file && cure by_gpg file
	grep -q 'BEGIN PGP SIGNATURE' file.sig
done
# Whatever may be someone's good signature is named when it goes.
start pgp-ed25519 detached file
quiet_gpg -u pgp-rsa2048@ --digest-algo SHA1 -b -o file.sig file
[[ $(sigpolicy sign file --gpg) == *"removed 1 signature that sigpolicy cannot check"* ]]
quiet_gpg -u personal@ -b -o file.sig file
[[ $(sigpolicy sign file --gpg --replace) == *"removed 1 signature that no key of the policy made"* ]]
for signer in personal@ "pgp-rsa2048@ --digest-algo SHA1"; do
	# shellcheck disable=SC2086 # the signer comes with its option
	quiet_gpg -u $signer -b -o - file
done >file.sig
expect 1 "that sigpolicy cannot check" sigpolicy sign file --gpg
expect 0 "removed 1 signature that sigpolicy cannot check" sigpolicy sign file --gpg --replace
grep -q "removed 1 signature that no key of the policy made" "$scratch/printed"
by_gpg file >/dev/null 2>&1
count detached

in_field() { by_node embedded && "$1" due "${@:2}"; }
start_embedded() { start "$1" embedded file "${@:2}" && printf '{\n  "name": "first",\n  "size": 1\n}\n' >file; }
for kind in "${plain[@]}"; do start_embedded "$kind" && cure_twice in_field by_openssl "$(usual_hash)"; done
for kind in "${ssh[@]}"; do start_embedded "$kind" 'namespace = "release"' && cure_twice in_field by_ssh release; done
for kind in "${openpgp[@]}"; do start_embedded "$kind" && cure_twice in_field by_gpg; done
count embedded

for kind in "${plain[@]}"; do
	start "$kind" dsse file
	printf '{\n  "payload": "e30=",\n  "payloadType": "first",\n  "signatures": []\n}\n' >file
	cure_twice by_node dsse
done
for pair in ed25519:EdDSA p256:ES256 p384:ES384 rsa:RS256 rsa:PS512; do
	start "${pair%:*}" jws file
	echo "$(printf '{"alg":"%s"}' "${pair#*:}" | basenc --base64url | tr -d =).e30." >file
	cure by_node jws
	sed -i s/.e30./.W10./ file && cure by_node jws
done
count "dsse and jws"

in_the_clear() { gpgv --keyring ./archive.gpg file && sq verify --signer-cert archive.asc file; }
for kind in "${openpgp[@]}"; do start "$kind" clearsigned file && cure_twice in_the_clear; done
for kind in signify as-signify; do start "$kind" signify file && cure_twice signify-openbsd -V -e -p key.pem -x file -m /dev/null; done
count "clearsigned and signify"

publish_deb() {
	deb pear "$1" && mkdir -p dists/stable/main/binary-amd64
	apt-ftparchive packages pool >dists/stable/main/binary-amd64/Packages
	apt-ftparchive -o APT::FTPArchive::Release::Suite=stable release dists/stable | grep -vE ' (In)?Release(.gpg)?$' >"$scratch/Release"
	mv "$scratch/Release" dists/stable
}
# apt reads Release.gpg only where there is no InRelease.
apt_takes_both() { apt_takes && cp -R . "$scratch/copy" && (cd "$scratch/copy" && rm -f dists/stable/InRelease && apt_takes) && rm -r "$scratch/copy"; }
rpm_package pear first && mv packages "$scratch"
for kind in pgp-ed25519 pgp-rsa2048; do
	start "$kind" apt 'dists/*/InRelease' && publish_deb first && cure apt_takes
	quiet_gpg -u "$kind@" -ab -o dists/stable/Release.gpg dists/stable/Release
	publish_deb second && cure apt_takes_both
	sed -i '1i Origin: other' dists/stable/Release
	[[ $(sigpolicy sign dists --gpg) == *"now has the text of \`Release\`"* ]]
	start "$kind" rpm repodata/repomd.xml && cp -R "$scratch/packages" . && createrepo_c -q --revision first .
	edited=repodata/repomd.xml cure_twice dnf_takes
done
count "apt and rpm"

if command -v helm >/dev/null; then
	start pgp-rsa2048 helm '*.tgz'
	for words in first second; do
		mkdir -p "$scratch/pear"
		printf 'apiVersion: v2\nname: pear\nversion: 1.0.0\ndescription: %s\n' "$words" >"$scratch/pear/Chart.yaml"
		helm package "$scratch/pear" >/dev/null && cure helm_takes
	done
	count helm
else
	echo 'NOT RUN: the cures for Helm, which is not installed'
fi

start ed25519 sparkle file && mv file app.zip
echo '<rss><channel><item><enclosure url="app.zip" length="1"/></item></channel></rss>' >file
edited=app.zip cure_twice by_node sparkle app.zip
in_feed() { node -p 'JSON.parse(fs.readFileSync("file")).platforms.linux.signature' >app.sig && by_tauri app; }
start as-tauri tauri file && mv file app
echo '{"version": "1", "platforms": {"linux": {"url": "app", "signature": ""}}}' >file
edited=app cure_twice in_feed
count feeds

# The own verifiers of these formats are no programs that could be installed, so OpenSSL and jose stand in.
from_example() { start ed25519 "$1" "$2" "${@:3}" && cp -R "$project/examples/passing/"{.provenance,reports,jobs,proofs,ledger,receipts} .; }
from_example provenance .provenance/manifest.json && cure by_node provenance .provenance/manifest.json
echo more >>reports/tests.md && cure by_node provenance .provenance/manifest.json
# over_canon FILE MEMBER
over_canon() {
	sigpolicy canon "$1" >due
	node -e "fs.writeFileSync('due.sig', Buffer.from(JSON.parse(fs.readFileSync('$1')).$2, 'base64').toString('base64'))"
	by_openssl due
}
from_example jobspec jobs/latency.json && cure over_canon jobs/latency.json signature
tamper && cure over_canon jobs/latency.json signature
by_jose() { sigpolicy canon proofs/checks.json >due && node "$CI_TOOLS/node/verify-jws.mjs" key.pem proofs/checks.json due; }
cp "$project/.ci/verify-jws.mjs" "$CI_TOOLS/node"
from_example veribiota proofs/checks.json && cure by_jose
from_example per 'receipts/*.json' 'domain = "receipts/domain.json"' 'mode = "enforced"'
sed -i "s|\"public_key\": \".*\"|\"public_key\": \"$(sigpolicy public-key --key "$keys/ed25519")\"|" receipts/domain.json
expect 0 signed sh -c "$(first_command)"
cure over_canon receipts/analysis-1.json signature.signature
from_example cortex ledger/attestation.json && cure over_canon ledger/attestation.json attestation.signature
count "provenance, jobspec, veribiota, per and cortex"

# The key file is an export from before its owner extended the key.
quiet_gpg --faked-system-time 20200101T000000 --quick-gen-key pgp-old@example.org ed25519 sign 1y 2>/dev/null
gpg --armor --export pgp-old@ >"$keys/pgp-old.listed"
quiet_gpg --quick-set-expire "$(gpg --with-colons -k pgp-old@ 2>/dev/null | awk -F: '/^fpr/ { print $10; exit }')" 2y
start pgp-old detached file && quiet_gpg -u pgp-old@ -b file
expect 0 "" sh -c "$(first_command)"
expect 0 "1 verified" sigpolicy check
passed "an extended key is exported again"

signature_count() { gpg --list-packets file.sig | grep -c '^:signature packet'; }
start pgp-ed25519 detached file && cat "$keys/pgp-rsa2048.listed" >>key.pem && gpg --export pgp-ed25519@ pgp-rsa2048@ >archive.gpg
quiet_gpg -u personal@ -b file && cure by_gpg file
expect 0 1 signature_count
quiet_gpg -u personal@ -b file && expect 0 signed sigpolicy sign file --gpg=pgp-ed25519@
expect 0 2 signature_count
expect 0 signed sigpolicy sign file --gpg=pgp-rsa2048@
expect 0 3 signature_count
passed "an OpenPGP signature joins the others, and only --replace drops a stranger's"
