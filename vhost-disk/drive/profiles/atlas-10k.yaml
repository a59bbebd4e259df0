# "Measured" figures are those that Carnegie Mellon University extracted from a real drive and
# published with DiskSim 4.0, rounded. "Derived" ones summarise its tables: five zones stand for
# 24, and three figures for 138 seek times. "Assumed" ones are neither.
about: Quantum Atlas 10K, 9.1 GB, 10,025 rpm. The drive of the composite-operation paper.

capacity: 8969493KiB              # measured: 17,938,986 sectors
sector_size: 512                  # measured
write_cache: true                 # measured
scheduler: fifo                   # assumed: it was measured with one command at a time
vendor: QUANTUM
product: ATLAS 10K 9WLS

mechanics:
  rpm: 10025                      # measured
  heads: 6                        # measured
  recording:
    alternate_heads: true         # measured
    zones:                        # derived; 10,042 cylinders, 334 and 229 are measured
      - {cylinders: 1300, blocks_per_track: 334, track_skew: 1.13ms, cylinder_skew: 1.9ms}
      - {cylinders: 3300, blocks_per_track: 324, track_skew: 1.13ms, cylinder_skew: 1.9ms}
      - {cylinders: 3000, blocks_per_track: 296, track_skew: 1.13ms, cylinder_skew: 1.9ms}
      - {cylinders: 1700, blocks_per_track: 257, track_skew: 1.13ms, cylinder_skew: 1.9ms}
      - {cylinders: 742, blocks_per_track: 229, track_skew: 1.13ms, cylinder_skew: 1.9ms}
  # Derived: the measured 1.25, 5.55 and 10.83 ms, less the read overhead that they include.
  seek: {one_track: 1.06ms, average: 5.37ms, full: 10.64ms}
  write_seek: {one_track: 1.25ms, average: 5.55ms, full: 10.83ms}  # derived
  head_switch: 176us              # measured
  write_settle: 487us             # measured
  read_on_arrival: true           # measured
  write_on_arrival: true          # measured
  bus: {per_second: 5.17MB}       # measured, on the slow bus of the machine that measured it
  overheads:
    read_hit: 184us               # measured
    read_miss: 184us              # assumed: no quicker than a hit
    write_cached: 186us           # measured
    write_through: 345us          # measured
  overheads_after_write:
    read_hit: 184us               # measured
    read_miss: 184us              # assumed
    write_cached: 189us           # measured
    write_through: 497us          # measured
  cache:                          # measured
    segments: 10
    segment_size: 187KiB
    read_ahead: 177KiB
    read_ahead_within: stream
    read_ahead_on_hit: false
    read_behind: true
    write_segments: 1
    reads_first: false
  queue: {depth: 32, overlap: false}  # assumed
