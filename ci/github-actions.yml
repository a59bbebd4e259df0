# Runs your scenarios in four shards, and judges a pull request against its base branch.
# Copy it to .github/workflows/smrlab.yml, and set the repository variables SMRLAB_GIT (where
# smrlab's source is) and SMRLAB_REV (a commit of it).
name: smrlab

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

env:
  SCENARIOS: scenarios
  SMRLAB_GIT: ${{ vars.SMRLAB_GIT }}
  SMRLAB_REV: ${{ vars.SMRLAB_REV }}

defaults:
  run:
    shell: bash

jobs:
  build:
    runs-on: ubuntu-24.04
    steps:
      - id: cache
        uses: actions/cache@v4
        with:
          path: tools/bin
          key: smrlab-${{ env.SMRLAB_REV }}
      - if: steps.cache.outputs.cache-hit != 'true'
        run: |
          rustup toolchain install stable --profile minimal
          cargo +stable install --locked --git "$SMRLAB_GIT" --rev "$SMRLAB_REV" --root tools smrlab
      - uses: actions/upload-artifact@v4
        with:
          name: smrlab
          path: tools/bin/smrlab
          overwrite: true

  run:
    needs: build
    runs-on: ubuntu-24.04
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3, 4]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: smrlab
          path: tools
      # The guest's kernel and initramfs. A new key gets a newer kernel.
      - uses: actions/cache@v4
        with:
          path: ~/.cache/smrlab
          key: smrlab-guest-${{ env.SMRLAB_REV }}
      - name: Set up
        run: |
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends busybox-static qemu-system-x86
          sudo install tools/smrlab /usr/local/bin/
          # Where the runner has KVM, only root may use it at first.
          if test -e /dev/kvm; then sudo chmod a+rw /dev/kvm; fi
          smrlab doctor --fetch-kernel
      - name: Run
        env:
          SHARD: ${{ matrix.shard }}/${{ strategy.job-total }}
        run: smrlab run "$SCENARIOS" --accel auto --shard "$SHARD" --out results
      # An upload refuses names with `:` or `?`, which files in $OUT may have.
      - name: Pack
        if: ${{ !cancelled() }}
        run: tar --create --gzip --sparse --file shard.tar.gz --directory results .
      - if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: shard-${{ matrix.shard }}
          path: shard.tar.gz
          overwrite: true

  report:
    needs: run
    if: ${{ !cancelled() }}
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: smrlab
          path: tools
      - uses: actions/download-artifact@v4
        with:
          pattern: shard-*
          path: shards
      - name: Merge
        run: |
          sudo install tools/smrlab /usr/local/bin/
          for shard in shards/*; do
            tar --extract --file "$shard/shard.tar.gz" --directory "$shard"
          done
          smrlab report shards/* --out results
      - name: Show the summary
        if: ${{ !cancelled() }}
        run: cat results/summary.md >>"$GITHUB_STEP_SUMMARY"
      - name: Pack the runs' folders
        if: ${{ !cancelled() }}
        run: tar --create --gzip --sparse --file results/runs.tar.gz --directory results runs
      - name: Upload report.html, junit.xml and every run's folder
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: results
          path: results/*.*
          overwrite: true

      # The baseline is the latest result of the main branch that passed.
      - if: github.event_name == 'pull_request'
        uses: actions/cache/restore@v4
        with:
          path: baseline.json
          key: smrlab-baseline-${{ github.event.pull_request.base.sha }}
          restore-keys: smrlab-baseline-
      - if: hashFiles('baseline.json') != ''
        name: Compare
        run: smrlab compare baseline.json results
      - if: github.event_name == 'push'
        run: cp results/results.json baseline.json
      - if: github.event_name == 'push'
        uses: actions/cache/save@v4
        with:
          path: baseline.json
          key: smrlab-baseline-${{ github.sha }}
