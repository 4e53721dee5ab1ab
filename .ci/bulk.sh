#!/usr/bin/env bash
# Our verdict beside that of OpenSSL, gpg, gpgv and sqv, on thousands of generated inputs.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"

new_repository
node "$project/.ci/plain-signatures.mjs" 2000
expect 0 "80000 verified" sigpolicy check
passed "plain signatures"

node "$project/.ci/openpgp/compare.mjs" certificates 0 400
passed "OpenPGP certificates"
node "$project/.ci/openpgp/compare.mjs" spellings 0 300
passed "spellings of OpenPGP signatures"
