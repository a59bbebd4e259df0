name: zero-forcing-reads
about: Small random reads from a drive that fails one sector in a hundred, against a healthy drive.
runs_on: host

drives:
  main:
    kind: conventional
    capacity: 2GiB
    faults:
      soft_failure_rate: ${{ system.rate }}

matrix:
  system:
    - {name: sound, rate: 0, protect: none}
    - {name: retries, rate: 1e-2, protect: none}
    - {name: immutable-a, rate: 1e-2, protect: immutable-a}
    - {name: immutable-b, rate: 1e-2, protect: immutable-b}
    - {name: mutable, rate: 1e-2, protect: mutable}

steps:
  - mkfs:
      protect: ${{ system.protect }}
      codeword: 255
  - mount
  - write_files: {count: 200, size: 5MB}
  # Each value is named after the number of sectors in a read.
  - {id: read1, read_files: {count: 4000, size: 4KiB, order: random}}
  - {id: read8, read_files: {count: 4000, size: 32KiB, order: random}}
  - {id: read16, read_files: {count: 4000, size: 64KiB, order: random}}
  - {id: read32, read_files: {count: 4000, size: 128KiB, order: random}}

compare:
  - read1.work.ops_per_second
  - read8.work.ops_per_second
  - read16.work.ops_per_second
  - read32.work.ops_per_second
  - read32.work.p99_ms
  - fs.redundancy_percent
