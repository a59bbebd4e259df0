name: allocators
about: Five allocators on a Caveat Scriptor drive with weak sectors, before and after a power cut.

drives:
  shingled:
    kind: caveat-scriptor
    capacity: 64MiB
    dnor: 8
    did: 24
    faults: {soft_failure_rate: 0.2%}

matrix:
  allocator: [best-fit, worst-fit, first-fit, next-fit, head-fit]

steps:
  - mkfs: {allocator: "${{ allocator }}"}
  - mount

  # Creates and deletes break up the free space, which is where allocators differ.
  - id: aging
    age: {fill: 12MiB, operations: 1200, sync: 200}

  # These files are never synced, so the cut may lose them, but nothing older.
  - write_files: {count: 40, size: 96KiB, sync: never}
  - power_cut
  - mount
  - verify

  - id: reading
    read_files: {order: random}
  - unmount
  - fsck

expect:
  - drive.damaged_reads == 0
  - drive.retries > 0
  - work.verified_bytes > 0

compare:
  - aging.work.ops_per_second
  - reading.work.mean_ms
  - aging.fs.unusable_percent
