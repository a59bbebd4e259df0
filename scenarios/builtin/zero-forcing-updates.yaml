name: zero-forcing-updates
about: Data that changes, kept as mutable or wrongly as immutable, against a healthy drive.
runs_on: host

drives:
  main:
    kind: conventional
    capacity: 1GiB
    faults:
      soft_failure_rate: ${{ system.rate }}

matrix:
  system:
    - {name: sound, rate: 0, protect: none, tails: per-run}
    - {name: immutable-a, rate: 1e-2, protect: immutable-a, tails: per-run}
    - {name: immutable-b, rate: 1e-2, protect: immutable-b, tails: per-run}
    - {name: mutable, rate: 1e-2, protect: mutable, tails: per-run}
    - {name: paper-layout, rate: 1e-2, protect: mutable, tails: per-stripe}

steps:
  - mkfs:
      protect: ${{ system.protect }}
      tails: ${{ system.tails }}
      # The paper's sectors fail one by one, so what it costs to survive a run of them is left out.
      far_copies: false
  - mount
  - large_file: {size: 100MiB}
  - id: updates
    large_file: {size: 100MiB, pattern: random-write, request: 32KiB, count: 500, sync: each}
  # An immutable file has now changed often enough to be rewritten as mutable.
  - id: rewrite
    idle: 1min
  - id: mixed
    large_file: {size: 100MiB, pattern: random-mixed, request: 32KiB, count: 2000}
  - id: small
    postmark: {files: 500, transactions: 2000, largest: 200kB, sync: 50, keep: true}
  - power_cut
  - mount
  - verify

compare:
  - updates.work.ops_per_second
  - rewrite.drive.bytes_written
  - mixed.work.ops_per_second
  - small.work.ops_per_second
