#!/usr/bin/env bash
# Damages package repositories in every way, and compares our verdict with that of apt, dnf and Helm.
# shellcheck disable=SC2016,SC2119,SC2120,SC2329 # a dollar in quotes is for sed, and `compare` calls the functions
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"
# shellcheck source=.ci/consumers.sh
source "$project/.ci/consumers.sh"
export GNUPGHOME=$scratch/gnupg HOME=$scratch
mkdir -m 700 "$GNUPGHOME"
trap 'gpgconf --kill all; rm -rf "$scratch"' EXIT
shopt -s nullglob

quiet_gpg --quick-gen-key archive@example.org rsa2048 sign never
quiet_gpg --quick-gen-key other@example.org ed25519 sign never

# compare NAME COMMAND...: damages a copy of the current folder, and asks $consumer and sigpolicy.
# We must fail what it refuses. What it takes we must pass, unless NAME matches $stricter, which the manual explains.
compare() {
	local name=$1 theirs=takes ours=takes
	shift
	rm -rf "$scratch/copy"
	cp -R . "$scratch/copy"
	pushd "$scratch/copy" >/dev/null
	"$@" >"$scratch/damage.log" 2>&1 || { cat "$scratch/damage.log" && echo "FAILED: cannot do '$name'" && exit 1; }
	"$consumer" >"$scratch/theirs.log" 2>&1 || theirs=refuses
	sigpolicy check --deny-warnings >"$scratch/ours.log" 2>&1 || ours=refuses
	popd >/dev/null
	if grep -q '^working tree\|^folder' "$scratch/ours.log" && [[ $theirs == "$ours" || ($ours == refuses && $name =~ $stricter) ]]; then
		echo "$theirs $ours $name" >>"$scratch/agreed"
	else
		tail -n 12 "$scratch/theirs.log" "$scratch/ours.log"
		echo "DIFFERS: $consumer $theirs, and sigpolicy $ours: $name" | tee -a "$scratch/differed"
	fi
}

summary() {
	[[ $(head -n 1 "$scratch/agreed") == 'takes takes sound' ]] || { echo "FAILED: $1 is not sound to begin with" && exit 1; }
	passed "$1: $(cut -d ' ' -f 1,2 "$scratch/agreed" | sort | uniq -c | awk '{ printf "%s%d it %s and we %s", separator, $1, $2, substr($3, 1, length($3) - 1); separator = ", " }')"
	rm "$scratch/agreed"
}

finish() {
	[[ ! -e $scratch/differed ]] || { cat "$scratch/differed" && exit 1; }
	exit 0
}

change() { printf X | dd of="$1" bs=1 seek="$(($(wc -c <"$1") / 2))" conv=notrunc; }
edit() { sed -i "$2" "$1" && "${@:3}"; }

# damage_each EARLIER FILE...: EARLIER is a folder with the release before.
damage_each() {
	local earlier=$1 file
	shift
	for file; do
		compare "changed $file" change "$file"
		compare "missing $file" rm "$file"
		if [[ -f $earlier/$file ]] && ! cmp -s "$earlier/$file" "$file"; then compare "stale $file" cp "$earlier/$file" "$file"; fi
	done
}

start() {
	cd "$(mktemp -d -p "$scratch")"
	snippet docs/reference/packages.md "name = \"$1\"" >sigpolicy.toml
	gpg --export archive@example.org >archive.gpg
	gpg --armor --export archive@example.org >archive.asc
}

# apt

index=dists/stable/main/binary-amd64/Packages
sign_release() {
	local signers=("${@/#/--local-user=}")
	quiet_gpg "${signers[@]:---local-user=archive@}" --clearsign -o dists/stable/InRelease dists/stable/Release
	quiet_gpg "${signers[@]:---local-user=archive@}" -ab -o dists/stable/Release.gpg dists/stable/Release
}
write_release() {
	rm -f dists/stable/*Release*
	apt-ftparchive -o APT::FTPArchive::Release::Suite=stable "$@" release dists/stable >dists/stable/Release
	sign_release
}
republish() { gzip -fk "$index" && xz -fk "$index" && write_release; }
publish() { mkdir -p "${index%/*}" && apt-ftparchive packages pool >"$index" && republish; }
only_form() { rm "$index".* && "$1" -qk "$index" && write_release && rm "$index"; }
only_compressed_listed() { rm "$index" && write_release; }
without_inline() { rm dists/stable/InRelease && "$@"; }
extra_form() { rm "$index.xz" && write_release && echo other | xz >"$index.xz"; }
forms_that_differ() { echo | gzip >"$index.gz" && write_release; }
lost_translation() { mkdir dists/stable/main/i18n && echo 'Package: pear' >dists/stable/main/i18n/Translation-en && write_release && rm -r dists/stable/main/i18n; }
by_hash() { write_release -o APT::FTPArchive::DoByHash=true -o APT::FTPArchive::Release::Acquire-By-Hash=yes && "$@"; }
change_by_hash() { for file in "${index%/*}"/by-hash/*/*; do change "$file"; done; }
bad_beside_good() {
	{ gpg -u archive@ -b <dists/stable/Release && echo other | gpg -u archive@ -b; } | gpg --enarmor | sed 's/ARMORED FILE/SIGNATURE/' >dists/stable/Release.gpg
}
in_release() { edit dists/stable/Release "$1" sign_release; }
in_index() { edit "$index" "$1" republish; }
zeros=00000000000000000000000000000000

consumer=apt_takes
stricter='^(changed|stale) .*(/Release|/Release.gpg|Packages|Packages.gz|Packages.xz|Sources.gz)$|^missing .*(/Release|Sources.gz)$|^missing .*arm64|^(changed|missing) pool.*(dsc|tar.gz)$|^extra|twice|forms that differ'
start apt
deb pear earlier && publish && cp -R . "$scratch/earlier"
deb pear later && publish
compare sound true
damage_each "$scratch/earlier" dists/stable/*Release* "$index"* pool/*
compare "extra package" deb plum stray
compare "extra form" extra_form
compare "missing in every form" rm "$index" "$index.gz" "$index.xz"
compare "never written" rm "$index" "$index.xz"
compare "forms that differ" forms_that_differ
compare "signed by another key" sign_release other@
compare "signed by another key too" sign_release archive@ other@
compare "no signature" rm dists/stable/InRelease dists/stable/Release.gpg
compare "only InRelease" rm dists/stable/Release dists/stable/Release.gpg
compare "detached, and changed" without_inline change dists/stable/Release
compare "detached, and stale" without_inline cp "$scratch/earlier/dists/stable/Release.gpg" dists/stable
compare "detached, and binary" without_inline quiet_gpg -u archive@ -b -o dists/stable/Release.gpg dists/stable/Release
compare "detached, with a bad signature too" without_inline bad_beside_good
compare "detached, with a blank first line" without_inline edit dists/stable/Release.gpg '1s/^/\n/'
compare "detached, with a blank last line" without_inline edit dists/stable/Release.gpg '$s/$/\n/'
compare "a blank first line" edit dists/stable/InRelease '1s/^/\n/'
compare "a blank last line" edit dists/stable/InRelease '$s/$/\n/'
for tool in gzip xz zstd bzip2; do compare "only $tool" only_form "$tool"; done
compare "listed only as compressed" only_compressed_listed
compare "a lost translation" lost_translation
compare "by hash" by_hash true
compare "by hash alone" by_hash rm "$index" "$index.gz" "$index.xz"
compare "by hash, and changed" by_hash change_by_hash
compare "a wrong MD5 in Release" in_release "s/^ [0-9a-f]\{32\} / $zeros /"
compare "upper case in Release" in_release 's/^ [0-9a-f]\{64,\} /\U&/'
compare "only MD5 in Release" in_release '/^SHA1:/,$d'
compare "a future Date" in_release 's/^Date: .*/Date: Thu, 01 Jan 2099 00:00:00 UTC/'
compare "no Date" in_release '/^Date:/d'
for until in 'Thu, 01 Jan 2099 00:00:00 '{UTC,GMT,+0000,+0100,CET} 'Sat, 01 Jan 2000 00:00:00 UTC' 2099-01-01; do
	compare "valid until $until" in_release "1s/^/Valid-Until: $until\n/"
done
compare "a wrong MD5 in Packages" in_index "s/^MD5sum: .*/MD5sum: $zeros/"
compare "upper case in Packages" in_index '/^SHA/s/ .*/\U&/'
compare "only MD5 in Packages" in_index '/^SHA/d'
compare "only SHA-512 in Packages" in_index '/^\(MD5sum\|SHA1\|SHA256\)/d'
compare "no Size" in_index '/^Size/d'
compare "a wrong Size" in_index 's/^Size: /&1/'
compare "a field twice" in_index '/^Filename/p'
compare "a path with a dot" in_index 's|^Filename: |&./|'
compare "Latin-1 in a description" in_index 's/^Description: /&\xe9/'
compare "CRLF in Packages" in_index 's/$/\r/'
summary "apt, on apt-ftparchive's repository"

start apt
mkdir conf
printf 'Codename: stable\nArchitectures: amd64 arm64 source\nComponents: main\nSignWith: archive@example.org\n' >conf/distributions
(
	cd "$(mktemp -d -p "$scratch")"
	deb pear only
	echo source | gzip >pear_1.tar.gz
	printf 'Format: 1.0\nSource: pear\nVersion: 1\nMaintainer: test <test@example.org>\nFiles:\n %s %s pear_1.tar.gz\n' \
		"$(md5sum <pear_1.tar.gz | cut -c -32)" "$(wc -c <pear_1.tar.gz)" >pear_1.dsc
	reprepro -s -b "$OLDPWD" includedeb stable pool/*.deb
	reprepro -s -b "$OLDPWD" -S misc -P optional includedsc stable pear_1.dsc
) >/dev/null
compare sound true
damage_each "$scratch/none" dists/stable/*Release* dists/stable/main/*/* pool/main/p/pear/*
summary "apt, on reprepro's repository"

# dnf

sign_repomd() { quiet_gpg -u "${1:-archive@}" -ab repodata/repomd.xml; }
create_repo() { rm -rf repodata && createrepo_c -q --simple-md-filenames --no-database "$@" . && sign_repomd; }
in_repomd() { edit repodata/repomd.xml "$1" sign_repomd; }

consumer=dnf_takes
stricter='^(changed|stale) .*other.xml.gz$|^extra|open-checksum|wrong size'
start rpm
rm -r "$scratch/earlier"
rpm_package pear earlier && create_repo && cp -R . "$scratch/earlier"
rpm_package pear later && create_repo
compare sound true
damage_each "$scratch/earlier" repodata/* packages/*
compare "extra package" rpm_package plum stray
compare "signed by another key" sign_repomd other@
compare "a binary signature" quiet_gpg -u archive@ -b -o repodata/repomd.xml.asc repodata/repomd.xml
compare "with databases" create_repo --database --unique-md-filenames
for kind in xz bz2; do compare "in $kind" create_repo --general-compress-type "$kind"; done
compare "SHA-512" create_repo --checksum sha512
compare "on another server" create_repo --baseurl "file://$scratch/nowhere"
compare "a wrong open-checksum" in_repomd "/<open-checksum/s/>[0-9a-f]*</>$zeros$zeros</"
compare "a wrong size" in_repomd 's/<size>/&1/'
compare "no primary" in_repomd '/<data type="primary">/,/<\/data>/d'
compare "cut short" in_repomd '$d'
summary "dnf, on createrepo_c's repository"

# Helm

command -v helm >/dev/null || { echo 'NOT RUN: the comparison with Helm, which is not installed' && finish; }

chart() {
	mkdir -p "$scratch/$1"
	printf 'apiVersion: v2\nname: %s\nversion: 1.0.0\ndescription: %s\n' "$1" "$2" >"$scratch/$1/Chart.yaml"
	helm package --sign --key archive@example.org --keyring "$scratch/secret.gpg" "$scratch/$1" >/dev/null
}
provenance=pear-1.0.0.tgz.prov
sign_text() { gpg -q --decrypt "$provenance" | sed "$1" >"$scratch/text" && quiet_gpg -u "${2:-archive@}" --clearsign -o "$provenance" "$scratch/text"; }
rename_other() { chart plum other && mv plum-1.0.0.tgz pear-1.0.0.tgz && mv plum-1.0.0.tgz.prov "$provenance"; }

consumer=helm_takes
stricter='outside'
quiet_gpg --export-secret-keys archive@example.org >"$scratch/secret.gpg"
start helm
rm -r "$scratch/earlier"
chart pear earlier && cp -R . "$scratch/earlier"
chart pear later
compare sound true
damage_each "$scratch/earlier" pear-*
compare "signed by gpg" sign_text ''
compare "signed by another key" sign_text '' other@
compare "another chart under this name" rename_other
compare "the digest in the first part" sign_text '/^\.\.\.$/d; $s/$/\n...\nfiles:/'
compare "no second part" sign_text '/^\.\.\.$/d'
compare "upper case" sign_text 's/\(sha256:\)\(.*\)/\1\U\2/'
compare "a quoted digest" sign_text 's/sha256:.*/"&"/'
compare "text outside the message" edit "$provenance" '1s/^/words\n/'
summary "Helm, on its own charts"

finish
