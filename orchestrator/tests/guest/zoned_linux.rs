//! Stock Linux and its tools on a host-managed drive.

use crate::harness::{passes, run_in};
use crate::lab::Lab;

#[test]
fn btrfs_and_f2fs_keep_synced_files_through_a_power_cut() {
    passes(
        r#"
drives:
  zoned:
    {count: 2, kind: host-managed, attach: scsi, capacity: 1GiB, zone_size: 16MiB,
     conventional_zones: 8, max_open_zones: 16}
guest:
  modules: [btrfs, f2fs]
  tools: [mkfs.btrfs, btrfs, mkfs.f2fs, fsck.f2fs]
steps:
  - run: |
      mkfs.btrfs -q -O zoned -d single -m single $DRIVE_ZONED0
      mkfs.f2fs -q -m $DRIVE_ZONED1
      mkdir /btrfs /f2fs
      mount -t btrfs $DRIVE_ZONED0 /btrfs
      mount -t f2fs $DRIVE_ZONED1 /f2fs
      cp /usr/bin/btrfs /usr/bin/mkfs.* /btrfs
      cp /usr/bin/btrfs /usr/bin/mkfs.* /f2fs
      sync
  - power_cut
  - run: |
      mkdir /btrfs /f2fs
      mount -t btrfs $DRIVE_ZONED0 /btrfs
      mount -t f2fs $DRIVE_ZONED1 /f2fs
      for file in btrfs mkfs.btrfs mkfs.f2fs; do
        cmp /usr/bin/$file /btrfs/$file
        cmp /usr/bin/$file /f2fs/$file
      done
      umount /btrfs /f2fs
      btrfs check $DRIVE_ZONED0
      fsck.f2fs $DRIVE_ZONED1
expect: [drive.refused == 0]
"#,
    );
}

/// What `mkzonefs`, which Debian lacks, writes: one file for each zone, owned by root.
fn zonefs_superblock() -> Vec<u8> {
    const MAGIC: u32 = 0x5a4f_4653;
    let mut block = vec![0; 4096];
    block[..4].copy_from_slice(&MAGIC.to_le_bytes());
    let mut checksum = flate2::Crc::new();
    checksum.update(&block);
    // The kernel's CRC-32 leaves out the last inversion.
    block[4..8].copy_from_slice(&(!checksum.sum()).to_le_bytes());
    block
}

const TOOLS: &str = r#"
drives:
  main:
    {kind: host-managed, attach: scsi, capacity: 46MiB, zone_size: 4MiB, conventional_zones: 2,
     max_open_zones: 4}
  worn:
    {kind: host-managed, attach: scsi, capacity: 16MiB, zone_size: 4MiB, conventional_zones: 1,
     sector_size: 512, read_only_zones: [1], offline_zones: [2]}
  hc620: {profile: hc620, attach: scsi}
guest:
  modules: [zonefs]
  tools: [blkzone, fio, sg_rep_zones, sg_zone, smartctl]
  share: {/input: input}
steps:
  - id: blkzone
    run: |
      zone() { blkzone report -o $((3 * 8192)) -c 1 $DRIVE | tee /dev/stderr | grep -q "$1"; }
      blkzone report $DRIVE > $OUT/main
      blkzone report $DRIVE_WORN > $OUT/worn
      blkzone open -o $((3 * 8192)) -c 1 $DRIVE; zone 'wptr 0x000000 .*(oe)'
      dd if=/dev/urandom of=$DRIVE bs=4k seek=3072 count=2 oflag=direct
      blkzone close -o $((3 * 8192)) -c 1 $DRIVE; zone 'wptr 0x000010 .*(cl)'
      blkzone finish -o $((3 * 8192)) -c 1 $DRIVE; zone '(fu)'
      blkzone reset $DRIVE; zone 'wptr 0x000000 .*(em)'
  - id: hc620
    run: |
      cd /sys/block/${DRIVE_HC620##*/}/queue
      cat zoned nr_zones chunk_sectors max_open_zones rotational ../size > $OUT/queue
      blkzone report -o 0x10580000 -c 2 $DRIVE_HC620 > $OUT/hc620
      sg_zone --finish --zone=34340864 $DRIVE_HC620
      sg_rep_zones --start=34340864 --num=2 $DRIVE_HC620 > $OUT/sg_rep_zones
      smartctl -i $DRIVE_HC620 > $OUT/smartctl
      smartctl -a $DRIVE_HC620 >> $OUT/smartctl
  - id: zonefs
    run: |
      dd if=/input/superblock of=$DRIVE bs=4k oflag=direct
      mount -t zonefs $DRIVE $MNT
      test "$(ls $MNT/cnv | wc -l) $(ls $MNT/seq | wc -l)" = "1 10"
      head -c 1048576 /dev/urandom > data
      dd if=data of=$MNT/seq/4 bs=256k oflag=direct conv=notrunc,fsync
      dd if=data of=$MNT/seq/5 bs=256k oflag=direct conv=notrunc,fsync
      truncate -s 0 $MNT/seq/5
      umount $MNT
      mount -t zonefs $DRIVE $MNT
      cmp data $MNT/seq/4
      test ! -s $MNT/seq/5
      umount $MNT
  - id: fio
    run: |
      fio --filename=$DRIVE --zonemode=zbd --direct=1 --ioengine=libaio --iodepth=8 --bs=128k \
        --verify=crc32c --verify_fatal=1 --max_open_zones=4 --offset=1z \
        --name=ordered --rw=write --name=random --stonewall --rw=randwrite --io_size=16m
expect:
  - drive.refused == 0
  - fio.drive.bytes_written >= 50000000
  - fio.drive.bytes_read >= 50000000
  - fio.drive.zone_resets > 0
"#;

#[test]
fn blkzone_sg_rep_zones_smartctl_zonefs_and_fio_work() {
    let lab = Lab::new();
    lab.file("input/superblock", zonefs_superblock());
    let results = run_in(lab, TOOLS).passed();
    let holds = |file: &str, parts: &[&str]| {
        let text = results.read(&format!("out/{file}"));
        let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
        let mut rest = &*words;
        for part in parts {
            rest = rest.split_once(part).unwrap_or_else(|| panic!("no {part:?} in\n{text}")).1;
        }
    };
    holds("main", &["(CONVENTIONAL)", "(CONVENTIONAL)", "0x000016000, len 0x001000"]);
    holds("worn", &["(nw)", "(ro)", "(of)", "(em)"]);
    holds("queue", &["host-managed 55880 524288 128 1 29297213440"]);
    holds("hc620", &["0x010580000, len 0x080000", "(nw)", "0x010600000", "(em)", "SEQ_WRITE_REQ"]);
    holds(
        "sg_rep_zones",
        &["Same=1", "0xda47ffff", "Full", "0xffffffffffff", "Empty", "0x20d0000"],
    );
    holds("smartctl", &["HSH721415ALN6M0", "[15.0 TB]", "7200 rpm", "Health Status: OK", "read:"]);
}
