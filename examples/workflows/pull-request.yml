# Judges each pull request as it will merge. Make the job `signed-files` a required check.
# A pull request can edit this file, so give .github/ a code owner whose review is required.
name: sigpolicy

on:
  pull_request:
    types: [opened, reopened, synchronize, edited, labeled]
  merge_group:
  # Only a run on the default branch fills the cache for every pull request.
  push:
    branches: [main]

permissions: {}

jobs:
  signed-files:
    runs-on: ubuntu-latest
    permissions:
      contents: read
      checks: write
      pull-requests: write
    steps:
      - uses: actions/checkout@de0fac2e4500dabe0009e67214ff5f5447ce83dd # v6.0.2
        with:
          persist-credentials: false
      - uses: example/sigpolicy@0000000000000000000000000000000000000000 # replace with the repository and commit of sigpolicy that you use
        with:
          # Only the run that the label starts is approved, so the next push needs approval again.
          allow-policy-change: ${{ github.event.action == 'labeled' && github.event.label.name == 'policy-approved' }}
