# Judges exactly what a tag holds. Make the job that publishes need this one.
name: release

on:
  push:
    tags: ["v*"]

permissions: {}

jobs:
  signed-files-of-tag:
    runs-on: ubuntu-latest
    permissions:
      contents: read
      checks: write
    steps:
      - uses: actions/checkout@de0fac2e4500dabe0009e67214ff5f5447ce83dd # v6.0.2
        with:
          persist-credentials: false
      - uses: example/sigpolicy@0000000000000000000000000000000000000000 # replace with the repository and commit of sigpolicy that you use
        with:
          check-name: sigpolicy-tag
          rev: HEAD
          deny-warnings: true
