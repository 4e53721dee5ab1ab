# Judges each merge request, and each push to the default branch. Turn on "Pipelines must succeed".
# A merge request can edit this file, so give it a code owner whose approval is required.
sigpolicy:
  image: registry.example.org/tools/sigpolicy # replace with an image of yours that has git and sigpolicy
  variables:
    GIT_DEPTH: "0"
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH && $CI_PIPELINE_SOURCE == "push"
  script:
    # The base is the target branch's tip. Against the merge base, a key that was revoked since would pass.
    - |
      if [ -n "$CI_MERGE_REQUEST_TARGET_BRANCH_NAME" ]; then
        ref="refs/heads/$CI_MERGE_REQUEST_TARGET_BRANCH_NAME"
        git fetch origin "$ref"
        set -- --base "$(git rev-parse FETCH_HEAD)" --ref "$ref"
      else
        git fetch origin "$CI_COMMIT_BEFORE_SHA"
        set -- --base "$CI_COMMIT_BEFORE_SHA" --exact-base
      fi
      sigpolicy check "$@" --format gitlab >"$CI_BUILDS_DIR/sigpolicy.json" 2>/dev/null || true
      sigpolicy check "$@" || status=$?
      rm -rf gl-code-quality-report.json && mv "$CI_BUILDS_DIR/sigpolicy.json" gl-code-quality-report.json
      exit "${status:-0}"
  artifacts:
    when: always
    reports:
      codequality: gl-code-quality-report.json
