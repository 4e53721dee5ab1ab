# Runs as it stands on the default branch, so a pull request cannot edit the gate.
# A public repository needs an Actions event policy that allows pull_request_target.
# The head is fetched and read as data: add no step that checks it out or runs it.
name: sigpolicy-target

on:
  pull_request_target: # zizmor: ignore[dangerous-triggers] none of the contributor's code runs
    types: [opened, reopened, synchronize, edited, labeled]
  merge_group:
  # pull_request_target writes no cache.
  push:
    branches: [main]

permissions: {}

jobs:
  signed-files-of-head:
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
