#!/usr/bin/env bash
# Builds for Windows, and uses that build under Wine. With a folder of acceptance cases as its argument, it runs them too.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"
target=${CARGO_TARGET_DIR:-$project/target}/windows
built=$target/x86_64-pc-windows-gnu/debug

if [[ -z ${WITHOUT_NETWORK:-} ]]; then
	# Debian's compiler comes with the standard library's source, so no other toolchain is needed.
	(cd "$project" && RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 /usr/bin/cargo build --quiet --locked -Zbuild-std \
		--target x86_64-pc-windows-gnu --target-dir "$target")
	x86_64-w64-mingw32-gcc -shared -o "$built/bcryptprimitives.dll" "$project/.ci/process-prng.c" -ladvapi32
	# Wine would look up the machine's name, and offer downloads.
	# A heap at a random address can also cover a page that Wine needs, and the program then ends with 1 before it starts.
	WITHOUT_NETWORK=1 unshare --map-root-user --net setarch --addr-no-randomize bash "$0" "$@"
	exit
fi

export WINEPREFIX=$scratch/wine WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml=" LC_ALL=C.UTF-8
mkdir "$WINEPREFIX" "$scratch/bin"
trap 'wineserver -k; wineserver -w; rm -rf "$scratch"' EXIT
wineserver -p
wineboot --init >/dev/null 2>&1
cat >"$scratch/bin/sigpolicy" <<END
#!/bin/sh
WINEPREFIX='$WINEPREFIX' WINEDEBUG=-all LC_ALL=C.UTF-8 exec wine '$built/sigpolicy.exe' "\$@"
END
chmod +x "$scratch/bin/sigpolicy"
PATH=$scratch/bin:$PATH

example_repository
for tree in "" --staged "--rev HEAD --base HEAD"; do
	# shellcheck disable=SC2086 # the tree is several words
	expect 0 verified sigpolicy check $tree
done
expect 0 "1 verified" sigpolicy check 'jobs\latency.json'
tamper
expect 2 bad-signature sigpolicy check
expect 2 bad-signature sigpolicy -C "$project/examples/failing" check
passed "the examples"

new_repository
sigpolicy keygen --out "$scratch/release.key" >release.pub
echo '{"b":1,"a":2}' >a.json
printf 'version = 1\nkeys.a.file = "release.pub"\n[[rule]]\nname = "a"\npaths = ["*.json"]\nformat = "embedded"\nkeys = ["a"]\n' >sigpolicy.toml
expect 5 "fixed a.json" sigpolicy fix
expect 0 a.json sigpolicy sign --key "$scratch/release.key" a.json
expect 0 "1 verified" sigpolicy check
rm sigpolicy.toml
commit_all
expect 0 sigpolicy.toml sigpolicy init
expect 0 "1 verified" sigpolicy check
passed "keygen, fix, sign and init"

# A second sigpolicy, in a folder of its own, stands for the signing program.
mkdir "$scratch/signer"
cp "$scratch/release.key" release.pub "$scratch/signer"
printf 'version = 2\nkeys.a.file = "release.pub"\n[[rule]]\nname = "a"\npaths = ["content"]\nformat = "detached"\nkeys = ["a"]\n' >"$scratch/signer/sigpolicy.toml"
signer=$(winepath -w "$scratch/signer")
sign_there="cd /d \"$signer\" && \"$(winepath -w "$built/sigpolicy.exe")\" sign content --key release.key >nul && type content.sig"
sed -i 's/"a": 2/"a": 3/' a.json
expect 1 "nothing was written" sigpolicy sign a.json --with 'echo hello'
expect 1 "failed" sigpolicy sign a.json --with 'exit 3'
expect 2 bad-signature sigpolicy check
expect 0 "signed a.json" sigpolicy sign a.json --with "copy /b /y {file} \"$signer\\content\" >nul && $sign_there"
expect 0 "1 verified" sigpolicy check
passed "sign --with"

expect 0 pre-commit sigpolicy install-hook
cp "$scratch/printed" "$scratch/installed"
expect 1 "" grep -F "\\\\?\\" "$scratch/installed" .git/hooks/pre-commit
passed "install-hook names a plain path"

seq -s, 300000 | sed 's/.*/[&]/' >long.json
expect 0 "[" bash -o pipefail -c "sigpolicy canon --as json long.json | head -c 1"
passed "a closed pipe is no error"

if (($#)); then
	"$1/run-cases" "$scratch/bin/sigpolicy"
fi
