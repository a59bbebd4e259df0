# Runs your scenarios in four shards, and judges a branch against the default branch.
# Copy it to .gitlab-ci.yml, and set the CI/CD variables SMRLAB_GIT (where smrlab's source is) and
# SMRLAB_REV (a commit of it). For branches to see the baseline, turn off "Use separate caches for
# protected branches".
#
# Guests use KVM if the runner passes it on, with `devices = ["/dev/kvm"]` under `[runners.docker]`.
stages: [build, test, report]

# One pipeline for each push: a merge request's if there is one, and otherwise the branch's.
workflow:
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
    - if: $CI_COMMIT_BRANCH && $CI_OPEN_MERGE_REQUESTS && $CI_PIPELINE_SOURCE == "push"
      when: never
    - when: always

variables:
  SCENARIOS: scenarios
  XDG_CACHE_HOME: $CI_PROJECT_DIR/.cache

default:
  image: debian:12

smrlab-build:
  stage: build
  image: rust:1-bookworm
  cache:
    key: smrlab-$SMRLAB_REV
    paths: [tools/bin]
  script:
    - >-
      test -x tools/bin/smrlab ||
      cargo install --locked --git "$SMRLAB_GIT" --rev "$SMRLAB_REV" --root tools smrlab
  artifacts:
    paths: [tools/bin]

smrlab-run:
  stage: test
  parallel: 4
  # The guest's kernel and initramfs. A new key gets a newer kernel.
  cache:
    key: smrlab-guest-$SMRLAB_REV
    paths: [.cache/smrlab]
    when: always
  before_script:
    - apt-get update
    - apt-get install --yes --no-install-recommends busybox-static qemu-system-x86
    - install tools/bin/smrlab /usr/local/bin/
    - smrlab doctor --fetch-kernel
  script:
    - >-
      smrlab run "$SCENARIOS" --accel auto --shard "$CI_NODE_INDEX/$CI_NODE_TOTAL"
      --out "shards/$CI_NODE_INDEX"
  artifacts:
    when: always
    paths: [shards]

smrlab-report:
  stage: report
  # The baseline is the latest result of the default branch that passed.
  cache:
    key: smrlab-baseline
    paths: [baseline.json]
    policy: $BASELINE_POLICY
  rules:
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
      when: always
      variables: {BASELINE_POLICY: push}
    - when: always
      variables: {BASELINE_POLICY: pull}
  script:
    - tools/bin/smrlab report shards/* --out results
    - if test -f baseline.json; then tools/bin/smrlab compare baseline.json results; fi
    - cp results/results.json baseline.json
  artifacts:
    when: always
    paths: [results]
    reports:
      junit: results/junit.xml
