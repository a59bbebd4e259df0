# "Published" figures are those of the drive in the papers on local erasure coding and zero
# forcing. "Assumed" ones are typical of a desktop drive of its size. None was measured here.
about: A 500 GB desktop drive, 7200 rpm, that reads 4096 bytes in 33 µs at the outer edge.

capacity: 500GB                   # published
sector_size: 4096                 # published
write_cache: true                 # assumed
scheduler: sptf                   # assumed

mechanics:
  rpm: 7200                       # published
  heads: 4                        # assumed
  recording:
    taper:
      zones: 24                   # assumed
      cylinders: 153600           # follows from the capacity
      # Follows from the published 33 µs: 265 sectors in one revolution and one skew.
      outer_blocks_per_track: 2120
      inner_blocks_per_track: 1060  # assumed: half the outer
      track_skew: 412us           # assumed
      cylinder_skew: 412us        # assumed
  seek: {one_track: 300us, average: 8.5ms, full: 17ms}  # assumed
  head_switch: 300us              # assumed
  write_settle: 100us             # assumed
  bus: {per_second: 300MB}        # assumed: SATA at 3 Gbit/s
  overheads:                      # assumed
    read_hit: 15us
    read_miss: 100us
    write_cached: 15us
    write_through: 100us
  cache:                          # assumed
    segments: 16
    segment_size: 1MiB
    read_ahead: 1MiB
    write_segments: 16
  queue: {depth: 32}              # assumed: SATA's native command queueing
