name: crash-dm-zoned
about: ext4 on dm-zoned loses synced files, unless its journal has been written before. Needs dmzadm.

# dm-zoned completes a FUA write before it has saved that the block is valid. That loses ext4's
# commit block, unless the block was valid already. The first cell fails, and the second passes.
matrix:
  journal: [discarded, written]

drives:
  main: {kind: host-managed, attach: scsi, capacity: 512MiB, zone_size: 4MiB, conventional_zones: 24}

guest:
  modules: [dm-zoned, ext4]
  tools: [dmzadm, dmsetup, depmod, mkfs.ext4]

steps:
  - run: |
      depmod -a
      export DM_DISABLE_UDEV=1
      dmzadm --format "$DRIVE" --force
      dmzadm --start "$DRIVE"
      [ ${{ journal }} = discarded ] || export UNIX_IO_NOZEROOUT=1
      mkfs.ext4 -q -E lazy_itable_init=0 /dev/dm-0
      mount -t ext4 /dev/dm-0 "$MNT"
  - explore_crashes:
      states: 100
      during:
        - file_ops: {operations: 100}
      check:
        - run: |
            [ -e /lib/modules/*/modules.dep.bin ] || depmod -a
            DM_DISABLE_UDEV=1 dmzadm --start "$DRIVE"
            mount -t ext4 /dev/dm-0 "$MNT"
        - verify
        # With no device left set up, the next state can use the same guest.
        - run: umount "$MNT" && DM_DISABLE_UDEV=1 dmsetup remove_all

compare: [crash.states, crash.failed]
