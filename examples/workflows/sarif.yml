# Sends the findings on the default branch to code scanning.
name: sigpolicy-sarif

on:
  push:
    branches: [main]

permissions: {}

jobs:
  signed-files-sarif:
    runs-on: ubuntu-latest
    permissions:
      actions: read # the upload needs it in a private repository
      contents: read
      checks: write
      security-events: write
    steps:
      - uses: actions/checkout@de0fac2e4500dabe0009e67214ff5f5447ce83dd # v6.0.2
        with:
          persist-credentials: false
      - uses: example/sigpolicy@0000000000000000000000000000000000000000 # replace with the repository and commit of sigpolicy that you use
        with:
          check-name: sigpolicy-sarif
          sarif-file: sigpolicy.sarif
      - if: ${{ !cancelled() && hashFiles('sigpolicy.sarif') != '' }}
        uses: github/codeql-action/upload-sarif@9b3254085494b55a0f7c4c2b3d2d52cc712ce370 # v4.39.1
        with:
          sarif_file: sigpolicy.sarif
          category: sigpolicy
