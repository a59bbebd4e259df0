name: strategies-in-guests
about: >-
  A small form of `strategies`, with real data in real guests, through a power cut. It checks that
  the strategies lose nothing, and is too small to rank them.

drives:
  shingled: {kind: caveat-scriptor, capacity: 96MiB, dnor: 64, did: 256}

matrix:
  strategy:
    - {name: batch-fit+greedy, allocator: batch-fit, cleaner: greedy}
    - {name: best-fit+cost-benefit, allocator: best-fit, cleaner: cost-benefit}
    - {name: next-fit+oldest, allocator: next-fit, cleaner: oldest}

prepare:
  - mkfs
  - mount: {cache: 4MiB}
  - age: &objects
      fill: 90%
      sizes: {64KiB: 50, 512KiB: 40, 2MiB: 10}
      skew: {hot: 20%, gets: 80%}
      turnovers: 0.5

steps:
  - mount: {cache: 4MiB, allocator: "${{ strategy.allocator }}", cleaner: "${{ strategy.cleaner }}"}
  - age: *objects

  # These files are never synced, so the cut may lose them, but nothing older.
  - write_files: {count: 20, size: 96KiB, sync: never}
  - power_cut
  - mount
  - verify
  - unmount
  - fsck

expect:
  - drive.damaged_reads == 0
  - fs.cleaned_bytes > 0
  - work.verified_bytes > 50MiB
