# "Measured" figures follow from the random-write logs that the authors of cds-ruc/sac took on a
# drive that is probably an ST8000AS0002. "Sibling" ones were published for the host-aware
# ST8000AS0022, and "borrowed" ones for the 5 TB Archive. The rest are assumed.
about: Seagate Archive, 8 TB, 5980 rpm, drive-managed, with a write cliff.

kind: drive-managed
capacity: 8TB                     # published
sector_size: 512                  # published
physical_sector_size: 4096        # published
write_cache: true                 # measured
scheduler: sptf                   # assumed
band_size: 37120KiB               # borrowed: 20 of its outer tracks
overlap: 4                        # assumed: the least of the usual 4 to 8
media_cache_size: 28GiB           # sibling: the cliff of large writes
map_entries: 180000               # measured: the cliff comes after 150,000 to 200,000 writes
entry_time: 280us                 # measured: 3,300 writes a second until then
batch_size: 7MiB                  # sibling: 124 MB/s in writes of 1 MiB until then
batch_time: 19ms                  # borrowed: a synchronous write takes 25 ms
max_batches: 23000                # borrowed: the cliff of synchronous writes
cleaning_entries: 256             # measured: 117 writes a second after the cliff, over 8 GiB
idle_after: 10720s                # sibling: 0.13 GiB was clean after 3 hours
idle_rate: 1700KiB                # sibling: all was clean after 8 hours
vendor: ATA
product: ST8000AS0002

mechanics:
  rpm: 5980                       # published
  heads: 12                       # assumed
  recording:
    taper:
      zones: 30                   # assumed
      cylinders: 454000           # follows from the capacity; the gaps between bands add more
      outer_blocks_per_track: 3976  # sibling: 193 MB/s
      inner_blocks_per_track: 1772  # sibling: 114 MB/s at 6.5 TB
  seek: {one_track: 500us, average: 10ms, full: 17.5ms}  # `full` is borrowed, the others assumed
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
