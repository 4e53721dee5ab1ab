name: sigpolicy
description: Check the signatures and canonical form of signed files, and annotate what fails
branding:
  icon: shield
  color: green

inputs:
  policy:
    description: The policy file. By default, the nearest sigpolicy.toml.
    default: ""
  all:
    description: Whether to judge every sigpolicy.toml of the tree and of the base.
    default: "false"
  working-directory:
    description: The folder to run in.
    default: "."
  base:
    description: The revision to guard against. By default, the base of the pull request or merge group.
    default: ""
  rev:
    description: The revision to judge. By default the checkout, or under pull_request_target, the pull request's head.
    default: ""
  allow-policy-change:
    description: Whether a loosened policy is only a warning.
    default: "false"
  allow-unsigned:
    description: Whether a missing or stale signature is only a warning on what the change touched.
    default: "false"
  deny-warnings:
    description: Whether warnings fail the check.
    default: "false"
  comment:
    description: Whether to comment on the pull request.
    default: "true"
  sarif-file:
    description: Where to write the report as SARIF, counted from the workspace.
    default: ""
  check-name:
    description: The check run's name. Give each use in one workflow its own.
    default: sigpolicy
  token:
    description: The token for fetching the base and the release, and for posting.
    default: ${{ github.token }}
  binary:
    description: A sigpolicy binary to use, instead of a download or a build.
    default: ""
  sha256:
    description: The SHA-256 that the release archive must have. List one for each platform that the job runs on.
    default: ""

outputs:
  errors:
    description: The number of errors.
    value: ${{ steps.check.outputs.errors }}
  warnings:
    description: The number of warnings.
    value: ${{ steps.check.outputs.warnings }}
  verified:
    description: The number of artifacts that verified.
    value: ${{ steps.check.outputs.verified }}
  exit-code:
    description: The exit status of the check.
    value: ${{ steps.check.outputs.exit-code }}
  binary:
    description: The path of the sigpolicy binary, for later steps.
    value: ${{ steps.find.outputs.binary }}

runs:
  using: composite
  steps:
    - name: Find a binary
      id: find
      shell: bash
      env:
        INPUT_BINARY: ${{ inputs.binary }}
        INPUT_SHA256: ${{ inputs.sha256 }}
        GITHUB_TOKEN: ${{ inputs.token }}
      run: bash "$GITHUB_ACTION_PATH/action/install.sh" find

    - name: Restore an earlier build
      id: cache
      if: steps.find.outputs.cache-key != ''
      uses: actions/cache/restore@27d5ce7f107fe9357f9df03efb73ab90386fccae # v5.0.5
      with:
        path: ${{ steps.find.outputs.binary }}
        key: ${{ steps.find.outputs.cache-key }}

    - name: Build from source
      id: build
      if: steps.find.outputs.cache-key != '' && steps.cache.outputs.cache-hit != 'true'
      shell: bash
      run: bash "$GITHUB_ACTION_PATH/action/install.sh" build

    # Saved before the check, since a job that fails saves nothing at its end.
    - name: Keep the build
      if: steps.build.outcome == 'success'
      uses: actions/cache/save@27d5ce7f107fe9357f9df03efb73ab90386fccae # v5.0.5
      with:
        path: ${{ steps.find.outputs.binary }}
        key: ${{ steps.find.outputs.cache-key }}

    - name: Check
      id: check
      shell: bash
      env:
        SIGPOLICY_BINARY: ${{ steps.find.outputs.binary }}
        GITHUB_TOKEN: ${{ inputs.token }}
        INPUT_POLICY: ${{ inputs.policy }}
        INPUT_ALL: ${{ inputs.all }}
        INPUT_WORKING_DIRECTORY: ${{ inputs.working-directory }}
        INPUT_BASE: ${{ inputs.base }}
        INPUT_REV: ${{ inputs.rev }}
        INPUT_ALLOW_POLICY_CHANGE: ${{ inputs.allow-policy-change }}
        INPUT_ALLOW_UNSIGNED: ${{ inputs.allow-unsigned }}
        INPUT_DENY_WARNINGS: ${{ inputs.deny-warnings }}
        INPUT_COMMENT: ${{ inputs.comment }}
        INPUT_SARIF_FILE: ${{ inputs.sarif-file }}
        INPUT_CHECK_NAME: ${{ inputs.check-name }}
        EVENT_HEAD: ${{ github.event.pull_request.head.sha }}
        EVENT_BASE: ${{ github.event.pull_request.base.sha || github.event.merge_group.base_sha }}
        EVENT_BASE_BRANCH: ${{ github.event.pull_request.base.ref }}
        EVENT_HEAD_REPOSITORY: ${{ github.event.pull_request.head.repo.full_name }}
        EVENT_DEFAULT_BRANCH: ${{ github.event.repository.default_branch }}
        EVENT_BEFORE: ${{ github.event.before }}
      run: bash "$GITHUB_ACTION_PATH/action/check.sh"
