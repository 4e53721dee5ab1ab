#!/usr/bin/env bash
# Makes a repository of 3,000 files, signed in turn by 40 certificates, of which half are RSA and half Ed25519.
set -euo pipefail
export GNUPGHOME=$PWD/gnupg
mkdir -m 700 "$GNUPGHOME"
trap 'gpgconf --kill all' EXIT
git init -q "$1"
cd "$1"
mkdir keys files

algorithms=(rsa2048 ed25519)
for signer in $(seq 40); do
	gpg --batch --quiet --passphrase "" --quick-generate-key "signer $signer" "${algorithms[signer % 2]}" sign never 2>/dev/null
	gpg --armor --export "=signer $signer" >"keys/$signer.asc"
	# Signing takes far longer than verifying, and nothing is cached, so each signer's files are copies.
	seq "$signer" 500 >text
	gpg --batch --yes --quiet -u "=signer $signer" --detach-sign text 2>/dev/null
	for copy in $(seq 75); do
		cp text "files/$copy-$signer.txt"
		cp text.sig "files/$copy-$signer.txt.sig"
	done
done
gpg --export >keyring
printf 'version = 2\nkeys.main.files = ["keys/*"]\n[[rule]]\nname = "main"\npaths = ["files/*"]\nformat = "detached"\nkeys = ["main"]\n' >sigpolicy.toml
