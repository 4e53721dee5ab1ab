# Runs as it stands on the base branch, so a pull request cannot edit the gate.
# The head is fetched and read as data: add no step that checks it out or runs it.
name: sigpolicy

on:
  pull_request_target: # zizmor: ignore[dangerous-triggers] none of the contributor's code runs
    types: [opened, reopened, synchronize, edited, labeled]

permissions: {}

jobs:
  gate:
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
