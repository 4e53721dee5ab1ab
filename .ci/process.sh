#!/usr/bin/env bash
# What the process does and does not do, seen from outside.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"

example_repository
tamper
for tree in "" --staged "--rev HEAD --base HEAD"; do
	# shellcheck disable=SC2086 # the tree is several words
	strace -f -qq -o "$scratch/calls" -e trace=%network,%process,/^epoll_create,/^eventfd,/^open,/^mkdir,/^rename,/^unlink sigpolicy check $tree >/dev/null || (($? == 2))
	grep -q sigpolicy.toml "$scratch/calls" || grep -q objects "$scratch/calls"
	expect 1 "" grep -E '(socket|socketpair|connect|epoll_create1?|eventfd2?|mkdir(at)?|rename(at2?)?|unlink(at)?)\(|O_WRONLY|O_RDWR' "$scratch/calls"
	expect 0 "" test "$(grep -c 'execve(' "$scratch/calls")" = 1
done
passed "check starts no program and no async runtime, opens no socket, and writes nothing"

in_a_gigabyte() {
	(ulimit -v 1000000 && RAYON_NUM_THREADS=2 exec sigpolicy "$@")
}

new_repository
printf 'version = 1\n[[rule]]\nname = "a"\npaths = ["*.json"]\nformat = "json"\n[[rule]]\nname = "b"\npaths = ["*.bin"]\nformat = "detached"\nmode = "unsigned"\n' >sigpolicy.toml
truncate -s 3G huge.json huge.bin
head -c 60000000 /dev/zero | tr '\0' '[' >deep.json
for file in huge.json huge.bin deep.json; do expect 1 too-large in_a_gigabyte check "$file"; done
expect 1 "64 MiB" in_a_gigabyte check --as json - </dev/zero
truncate -s 3G sigpolicy.toml
expect 1 "4 MiB" in_a_gigabyte check
passed "the limits refuse within a gigabyte of memory"

example_repository
expect 0 $'\e[' env -u NO_COLOR -u CI TERM=xterm script -qec "sigpolicy check" /dev/null </dev/null
passed "a terminal gets colour"

# The signature arrives through a pipe after two seconds, so the run lasts that long on any machine.
echo text >late
mkfifo late.sig
slow_check="(sleep 2 && echo >late.sig) & sigpolicy check --as detached --public-key keys/agent.pub late"
expect 2 "checking [" env TERM=xterm script -qec "$slow_check" /dev/null </dev/null
expect 2 malformed-signature sh -c "$slow_check"
cp "$scratch/printed" "$scratch/piped"
expect 1 "" grep checking "$scratch/piped"
passed "a long run shows progress on a terminal, and nowhere else"
