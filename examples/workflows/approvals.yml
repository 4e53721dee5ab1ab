# For a policy with [approval]. No label is needed, because the approval is a signed file in the change itself.
# Make the job `signed-files` a required check, and give .github/ a code owner whose review is required.
name: sigpolicy

on:
  pull_request:
    types: [opened, reopened, synchronize, edited]
  merge_group:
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
          # A push is guarded against the commit that it replaces, so a change that went past the gate shows.
          base: ${{ github.event_name == 'push' && github.event.before || '' }}
