# For a project whose contributors hold no key. A pull request may lack its signatures, and a job adds them after the
# merge. Whatever is merged gets signed, so review is all that protects the key.
name: sigpolicy

on:
  pull_request:
    types: [opened, reopened, synchronize, edited]
  push:
    branches: [main]

permissions: {}

jobs:
  signed-files:
    if: github.event_name == 'pull_request'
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
          allow-unsigned: true

  sign:
    if: github.event_name == 'push'
    runs-on: ubuntu-latest
    # Keep the key in this environment, and let only the default branch use it.
    environment: signing
    concurrency: signing
    permissions:
      contents: write
      checks: write
    steps:
      - uses: actions/checkout@de0fac2e4500dabe0009e67214ff5f5447ce83dd # v6.0.2
        with:
          persist-credentials: true
      - id: gate
        uses: example/sigpolicy@0000000000000000000000000000000000000000 # replace with the repository and commit of sigpolicy that you use
        with:
          base: ${{ github.event.before }}
          allow-unsigned: true
      - name: Sign what was merged
        env:
          SIGPOLICY: ${{ steps.gate.outputs.binary }}
          RELEASE_KEY: ${{ secrets.RELEASE_KEY }}
        run: |
          "$SIGPOLICY" sign . --key-env RELEASE_KEY --no-refresh
          "$SIGPOLICY" check
      - name: Push the signatures
        run: |
          git add --all
          git diff --cached --quiet && exit
          git -c user.name=sigpolicy -c user.email=sigpolicy@example.org commit --message "Sign what was merged"
          git push origin HEAD:main
