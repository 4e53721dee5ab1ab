# Each hook judges the whole index and always runs. One that looked only at the
# changed files would miss a commit that deletes a signature.
- id: sigpolicy
  name: sigpolicy
  description: Check signatures and canonical form, with a binary that pre-commit builds
  entry: sigpolicy check --staged
  language: rust
  pass_filenames: false
  always_run: true
  stages: [pre-commit, pre-merge-commit]
  minimum_pre_commit_version: "3.2.0"

- id: sigpolicy-system
  name: sigpolicy
  description: Check signatures and canonical form, with the binary on PATH
  entry: sigpolicy check --staged
  language: system
  pass_filenames: false
  always_run: true
  stages: [pre-commit, pre-merge-commit]
  minimum_pre_commit_version: "3.2.0"

- id: sigpolicy-fix
  name: sigpolicy fix
  description: Rewrite signed files into their stored form, for you to stage
  entry: sigpolicy fix
  language: rust
  pass_filenames: false
  always_run: true
  stages: [pre-commit]
  minimum_pre_commit_version: "3.2.0"
