name: crash-linux
about: Linux's filesystems on shingled drives keep what was synced, wherever the power fails.

matrix:
  fs:
    - name: btrfs
      options: -O zoned -d single -m single
      drive: &zoned {kind: host-managed, attach: scsi, capacity: 1GiB, zone_size: 16MiB, conventional_zones: 8}
    - name: f2fs
      options: -m
      drive: *zoned
    - name: ext4
      options: -F
      drive: {kind: drive-managed, capacity: 1GiB, write_cache: true}

drives:
  main: ${{ fs.drive }}

guest:
  modules: ["${{ fs.name }}"]
  tools: ["mkfs.${{ fs.name }}"]

steps:
  - run: |
      options=${{ fs.options }}
      mkfs.${{ fs.name }} -q $options "$DRIVE"
  - explore_crashes:
      states: 20
      during:
        - run: |
            mount -t ${{ fs.name }} "$DRIVE" "$MNT"
            for lines in 700 1400 2800 5600 11200; do
              seq "$lines" > "$MNT/$lines"
              sync
              smrlab mark "$lines"
            done
            umount "$MNT"
      check:
        - run: |
            mount -t ${{ fs.name }} "$DRIVE" "$MNT"
            for lines in $MARKS; do seq "$lines" | cmp - "$MNT/$lines"; done
            # A filesystem that has recovered takes new writes, at the right write pointers.
            seq 500 > "$MNT/later"
            sync "$MNT/later"

compare: [crash.states, crash.failed]
