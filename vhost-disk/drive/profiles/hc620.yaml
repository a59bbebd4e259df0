# "Measured" figures come from the zone reports and fio runs of real drives that Western Digital
# publishes at zonedstorage.io. No seek table is known for this drive, so "borrowed" figures are
# those of a conventional 7200 rpm Ultrastar. The rest are assumed.
about: Western Digital Ultrastar DC HC620, 15 TB, host-managed.

kind: host-managed
capacity: 14305280MiB             # measured: 55,880 zones
sector_size: 4096                 # measured
zone_size: 256MiB                 # measured
conventional_zones: 524           # measured
max_open_zones: 128               # measured
write_cache: true                 # measured
scheduler: sptf                   # assumed
vendor: HGST
product: HSH721415ALN6M0

mechanics:
  rpm: 7200                       # published
  heads: 16                       # assumed
  recording:
    taper:
      zones: 40                   # assumed
      cylinders: 580900           # follows from the capacity
      # Follows from the measured 246 to 249 MB/s: 525 sectors in one revolution and one skew.
      outer_blocks_per_track: 4200
      inner_blocks_per_track: 2104  # assumed: half the outer
  seek: {one_track: 230us, average: 7.4ms, full: 15ms}          # borrowed; `full` is assumed
  write_seek: {one_track: 320us, average: 8.2ms, full: 15.8ms}  # borrowed; `full` is assumed
  head_switch: 320us              # assumed: as long as one track
  bus: {per_second: 550MB}        # assumed: the payload of SATA at 6 Gbit/s
  overheads:                      # assumed
    read_hit: 15us
    read_miss: 100us
    write_cached: 15us
    write_through: 100us
  cache:                          # assumed
    segments: 32
    segment_size: 2MiB
    read_ahead: 2MiB
    write_segments: 32
  queue: {depth: 32}              # measured
