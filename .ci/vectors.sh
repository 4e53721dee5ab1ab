#!/usr/bin/env bash
# vectors.sh FOLDER: RFC 8785's test data in FOLDER/jcs, and valid JSON in FOLDER/json-valid.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"

for input in "$1"/jcs/input/*.json; do
	sigpolicy canon --as json "$input" | cmp - "$1/jcs/output/${input##*/}"
done
passed "canon reproduces RFC 8785's vectors"

for file in "$1"/json-valid/*.json; do
	case $file in
	*duplicated_key*) expect 1 duplicate-key sigpolicy check --as json "$file" ;;
	*) expect 0 "0 errors" sigpolicy check --as json "$file" ;;
	esac
done
passed "valid JSON parses"
