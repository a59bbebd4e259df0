//! What Linux makes of a failing drive. The server's own tests see every fault by every route.

use crate::harness::passes;

#[test]
fn linux_reports_bad_sectors_and_a_reset_ends_a_hang() {
    let results = passes(
        r#"
drives:
  scsi:
    attach: scsi
    capacity: 64MiB
    faults: &faults
      inject:
        - {fault: unreadable, start: 1000KiB}
        - {fault: write-error, start: 2000KiB}
        - {fault: hang, start: 3000KiB, times: 1}
  blk: {attach: blk, capacity: 64MiB, faults: *faults}
guest:
  tools: [dd, sg_reset]
steps:
  - run: |
      fails() { words=$1; shift; if "$@" 2> said; then false; else grep "$words" said; fi; }
      sector() { dd if=$1 of=/dev/null bs=4k count=1 skip=$2 iflag=direct; }
      zero() { dd if=/dev/zero of=$1 bs=4k count=1 seek=$2 oflag=direct; }
      fails 'No data available' sector $DRIVE_SCSI 250
      fails 'Input/output error' sector $DRIVE_BLK 250
      for drive in $DRIVE_SCSI $DRIVE_BLK; do
        zero $drive 250
        sector $drive 250
        fails 'Input/output error' zero $drive 500
        fails 'Timer expired' sector $drive 750 &
        waiting=/sys/block/${drive##*/}/inflight
        until grep -q '^ *1 ' $waiting; do sleep 0.05; done
        sector $drive 751
        grep '^ *1 ' $waiting
        if [ $drive = $DRIVE_SCSI ]; then sg_reset --device --no-esc $drive; wait $!; fi
      done
      dmesg > $OUT/dmesg
"#,
    );
    let log = results.read("out/dmesg");
    assert!(log.contains("Unrecovered read error") && log.contains("Write error"), "{log}");
}
