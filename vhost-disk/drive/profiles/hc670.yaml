# "Reported" figures are from one owner's zone report. No timing of this drive is known, so its seeks
# and its buffer are "borrowed" from `hc620`. The rest are assumed.
about: Western Digital Ultrastar DC HC670, 26 TB, host-managed.

kind: host-managed
capacity: 24547328MiB             # reported: 191,776 zones
sector_size: 4096                 # reported: it is written 4096 bytes at a time
zone_size: 128MiB                 # reported
conventional_zones: 1918          # assumed: 1%
max_open_zones: 128               # reported
write_cache: true                 # assumed
scheduler: sptf                   # assumed
vendor: WDC
product: WSH722626AL

mechanics:
  rpm: 7200                       # assumed
  heads: 20                       # assumed
  recording:
    taper:
      zones: 40                   # assumed
      cylinders: 679300           # follows from the capacity
      # Assumed: the tracks of `hc620`, with the root of the gain in data on each surface.
      outer_blocks_per_track: 4944
      inner_blocks_per_track: 2472  # assumed: half the outer
  seek:                           # borrowed
    table: [[1, 230us], [100, 2.7ms], [1000, 3.0ms], [5000, 3.6ms], [20000, 4.7ms],
            [60000, 6.3ms], [150000, 8.4ms], [300000, 10.9ms], [679300, 14.2ms]]
  write_seek:                     # borrowed
    table: [[1, 320us], [100, 3.5ms], [1000, 3.8ms], [5000, 4.4ms], [20000, 5.5ms],
            [60000, 7.1ms], [150000, 9.2ms], [300000, 11.7ms], [679300, 15.0ms]]
  head_switch: 320us              # borrowed
  bus: {per_second: 550MB}        # assumed: the payload of SATA at 6 Gbit/s
  overheads:                      # assumed
    read_hit: 15us
    read_miss: 100us
    write_cached: 15us
    write_through: 100us
  cache:                          # assumed
    segments: 32
    segment_size: 8MiB            # borrowed
    read_ahead: 2MiB
    write_segments: 32
  queue: {depth: 32}              # assumed: SATA's native command queueing
