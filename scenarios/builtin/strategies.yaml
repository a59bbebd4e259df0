name: strategies
about: >-
  Allocators and cleaners on a nearly full Caveat Scriptor drive whose writes damage the next four
  tracks. Each goes on from the same aged state.
runs_on: host
repeat: 4

drives:
  # A track of this profile has about 250 sectors.
  shingled: {kind: caveat-scriptor, capacity: 8GiB, dnor: 250, did: 1000}

matrix:
  allocator: [batch-fit, best-fit, next-fit]
  cleaner: [greedy, cost-benefit]

prepare:
  - mkfs
  - mount: {dataless: true}
  - age: &objects
      fill: 90%
      sizes: {1MiB: 50, 4MiB: 40, 16MiB: 10}
      skew: {hot: 20%, gets: 80%}
      # Free space goes on fragmenting until the cold files have been replaced a few times.
      turnovers: 10

steps:
  - mount: {dataless: true, allocator: "${{ allocator }}", cleaner: "${{ cleaner }}"}
  # The layout first has to become this strategy's own.
  - age: {<<: *objects, turnovers: 3}
  - id: steady
    age: {<<: *objects, turnovers: 3}
  - unmount
  - fsck

expect:
  - drive.damaged_reads == 0
  - steady.fs.cleaned_bytes > 0

compare:
  - steady.fs.total_write_amplification
  - steady.work.bytes_per_second
