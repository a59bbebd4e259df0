name: ext4-drive-managed
about: Unchanged ext4 on each translation layer, through cleaning, TRIM and a power cut.

drives:
  main:
    kind: drive-managed
    translation: ${{ translation }}
    # The sizes are small enough that a few megabytes make every layer clean.
    capacity: 32MiB
    track_size: 32KiB
    band_size: 512KiB
    media_cache_size: 1MiB
    map_entries: 64
    spare_percent: 5

guest:
  modules: [ext4]
  tools: [mke2fs, e2fsck, fio]

matrix:
  translation: [band-rewrite, media-cache, log]

steps:
  - run: |
      mke2fs -q -t ext4 -b 4096 "$DRIVE"
      mount -t ext4 -o discard "$DRIVE" "$MNT"
      cd "$MNT"
      dd if=/dev/urandom of=big bs=1M count=20 conv=fsync status=none
  - id: updates
    run: |
      cd "$MNT"
      fio --name=updates --filename=big --rw=randwrite --bs=32k --io_size=30m --norandommap \
        --direct=1 --end_fsync=1 --output=/dev/null
      for number in $(seq 40); do seq "$number" 2000 > "small$number"; done
      sync
      rm small1*
      md5sum big small* > sums
      sync
  - power_cut
  - run: |
      mount -t ext4 "$DRIVE" "$MNT"
      (cd "$MNT" && md5sum -c -s sums)
      umount "$MNT"
      e2fsck -fn "$DRIVE"

expect:
  - drive.cleanings > 0

compare: [updates.drive.write_amplification, updates.drive.model_seconds, drive.table_bytes]
