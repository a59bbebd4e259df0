# An smrlab scenario. Paths are relative to this file; sizes and times carry units.
#   smrlab check FILE    lists its runs, or says what is wrong
#   smrlab run FILE      runs them, and writes results/
#   smrlab list          names the kinds, profiles, strategies, steps and metrics

name: starter
about: Two allocators on a small shingled drive, through a power cut.

runs_on: vm        # or host, which is faster but has no `run` steps
seed: 1            # the first seed
repeat: 1          # seeds for each cell of the matrix
timeout: 10min     # for each run, by the wall clock

drives:
  main:
    kind: caveat-scriptor
    capacity: 128MiB
    # profile: desktop-7200
    # attach: scsi
    # faults: {soft_failure_rate: 1e-3}

# guest:
#   memory: 1GiB
#   modules: [btrfs]
#   tools: [mkfs.btrfs]         # programs of this machine, copied in with their libraries
#   share: {/input: ./data}     # a path in the guest, and the folder that appears there

# Every combination is a cell. ${{ allocator }} stands for the cell's value.
matrix:
  allocator: [best-fit, next-fit]
# exclude:
#   - allocator: next-fit

steps:
  - mkfs:
      allocator: ${{ allocator }}
  - mount
  - id: churn      # a step with an id gets metrics of its own, such as churn.work.ops
    age: {fill: 8MiB, operations: 500}
  # Your own commands, in the guest. $DRIVE is the disk, and files in $OUT are kept.
  # - run: du -s "$MNT" > "$OUT/usage.txt"
  - sync
  - power_cut
  - mount
  - verify
  - unmount
  - fsck

# A run fails if one of these is false.
expect:
  - drive.damaged_reads == 0

# The columns of the summary table.
compare: [churn.work.ops_per_second, churn.work.p99_ms, fs.unusable_percent]
