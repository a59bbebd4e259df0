# "Measured" figures are from the paper and the notebooks in csurbhi/FAST27-eval-scripts. They have
# no rate after the cliff, so the bands and the cleaner are "borrowed" from `archive-8tb`. The rest
# are assumed.
about: Seagate BarraCuda ST8000DM004, 8 TB, 5400 rpm, drive-managed, with a write cliff.

kind: drive-managed
capacity: 8TB                     # published
sector_size: 512                  # assumed
physical_sector_size: 4096        # assumed
write_cache: true                 # assumed
scheduler: sptf                   # assumed
band_size: 37120KiB               # borrowed
overlap: 4                        # borrowed
media_cache_size: 49460MiB        # measured: the cliff of large writes
map_entries: 368795               # measured: the cliff of small writes
entry_time: 280us                 # borrowed
batch_size: 4608KiB               # measured: 102 MB/s in writes of 1 MiB until the cliff
batch_time: 21ms                  # borrowed: just under two revolutions
max_batches: 23000                # borrowed
cleaning_entries: 256             # borrowed
idle_after: 500ms                 # assumed
idle_rate: 1650KiB                # measured: all was clean after 9 hours
vendor: ATA
product: ST8000DM004

mechanics:
  rpm: 5400                       # published
  heads: 8                        # assumed
  recording:
    taper:
      zones: 30                   # assumed
      cylinders: 642100           # follows from the capacity; the gaps between bands add more
      outer_blocks_per_track: 4472  # measured: 197 MB/s
      inner_blocks_per_track: 1624  # measured: 107 MB/s at 6.5 TB
  seek: {one_track: 500us, average: 10ms, full: 17.5ms}  # borrowed
  head_switch: 500us              # assumed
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
  queue: {depth: 32}              # assumed: SATA's native command queueing
