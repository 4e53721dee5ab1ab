#!/usr/bin/env bash
# scenarios.sh RUNNER BINARY PREFIX...: plays scenarios, and repeats the one that can fail in its own set-up.
set -euo pipefail
runner=$1 binary=$2
shift 2

# It searches 3,000 signatures of a random RSA key for a first byte of 0x8b or 0x93. The modulus of a few keys is too
# small for that. A signature that sigpolicy refuses ends the search early, and so is reported with a lower number.
scenario=sig-rsa-read-as-pgp
search_ran_out="$scenario: openssl verifies file number 3000:"

for _ in 1 2 3 4; do
	if report=$("$runner" "$binary" "$@"); then
		echo "$report"
		exit 0
	fi
	echo "$report"
	[[ $report == "$search_ran_out"*" passed, 1 failed" ]] || exit 1
	echo "playing $scenario again, with another key"
	set -- "$scenario"
done
exit 1
