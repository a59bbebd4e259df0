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
  # One track is borrowed. The rest is 2.5 ms to settle and 11.7 ms for the root of the stroke,
  # which are fitted to the measured 215 and 118 random reads a second.
  seek:
    table: [[1, 230us], [100, 2.7ms], [1000, 3.0ms], [5000, 3.6ms], [20000, 4.7ms],
            [60000, 6.3ms], [150000, 8.4ms], [300000, 10.9ms], [580900, 14.2ms]]
  write_seek:                     # borrowed: 0.8 ms more
    table: [[1, 320us], [100, 3.5ms], [1000, 3.8ms], [5000, 4.4ms], [20000, 5.5ms],
            [60000, 7.1ms], [150000, 9.2ms], [300000, 11.7ms], [580900, 15.0ms]]
  head_switch: 320us              # assumed: as long as one track
  bus: {per_second: 550MB}        # assumed: the payload of SATA at 6 Gbit/s
  overheads:                      # assumed
    read_hit: 15us
    read_miss: 100us
    write_cached: 15us
    write_through: 100us
  cache:                          # assumed
    segments: 32
    segment_size: 8MiB            # fitted to the measured 150 MB/s of four streams
    read_ahead: 2MiB
    write_segments: 32
  queue: {depth: 32}              # measured
