//! Linux's own tracers, in a guest, count what the drive itself recorded.

use crate::harness::passes;

/// Both tracers watch one workload: ext4 on a partition, and then direct writes with FUA. A mark
/// shows where it starts in the drive's recording.
const SCENARIO: &str = r#"
record: true
drives: {main: {capacity: 128MiB, sector_size: 512, attach: scsi}}
guest: {tools: [blktrace, dd, mkfs.ext4], modules: [ext4], cpus: 2}
steps:
  - run: |
      mount -t debugfs none /sys/kernel/debug
      printf 'n\np\n1\n2048\n\nw\n' | fdisk "$DRIVE" > /dev/null
      until [ -b "${DRIVE}1" ]; do sleep 0.1; done
      cd "$OUT"
      blktrace -d "$DRIVE" -o disk > /dev/null &
      echo $! > /blktrace.pid
      # blktrace does not say when it has started. It has once its threads have their files and sleep.
      until [ -e disk.blktrace.0 ] && [ -e disk.blktrace.1 ]; do sleep 0.2; done
      sleep 1
      while grep -qv ' S ' /proc/$!/task/*/stat; do sleep 0.2; done
      echo 1 > /sys/kernel/debug/tracing/events/block/enable
  - mark: start
  - run: |
      mkfs.ext4 -q -E lazy_itable_init=0 "${DRIVE}1"
      mount "${DRIVE}1" "$MNT"
      for file in 1 2 3 4; do dd if=/dev/zero of="$MNT/$file" bs=300k count=$file conv=fsync status=none; done
      umount "$MNT"
      dd if=/dev/zero of="${DRIVE}1" bs=8k seek=900 count=5 oflag=direct,dsync status=none
      dd if="${DRIVE}1" of=/dev/null bs=2M count=2 iflag=direct status=none
  - run: |
      cat /sys/kernel/debug/tracing/trace > "$OUT/ftrace.txt"
      kill -TERM "$(cat /blktrace.pid)"
      while grep -qv ' Z ' "/proc/$(cat /blktrace.pid)/stat" 2> /dev/null; do sleep 0.1; done
"#;

#[test]
fn blktrace_and_ftrace_give_the_counts_of_the_drives_recording() {
    let results = passes(SCENARIO);
    let path = |name| results.path(name).into_os_string().into_string().unwrap();
    results.lab.smrlab(&["drive", "replay", &path("recording.smr"), "--csv", "all.csv"]).expect(0);
    let commands = results.lab.read("all.csv");
    let rows = commands.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let rows: Vec<_> = rows.skip_while(|row| row[6] != "start").collect();
    let named = |prefix: &'static str| rows.iter().filter(move |row| row[3].starts_with(prefix));
    let count = |prefix| named(prefix).count() as u64;
    let bytes = |prefix| named(prefix).map(|row| 512 * row[5].parse::<u64>().unwrap()).sum::<u64>();
    let recorded = [
        ("reads", count("read")),
        ("bytes_read", bytes("read")),
        ("writes", count("write")),
        ("bytes_written", bytes("write")),
        ("forced_writes", count("write-fua")),
        ("flushes", count("flush")),
        ("bytes_discarded", bytes("unmap")),
    ];
    assert!(recorded.iter().all(|&(_, count)| count > 0), "{recorded:?}");

    for (file, format) in [("out/ftrace.txt", "ftrace"), ("out/disk.blktrace.0", "blktrace")] {
        let stats = results.lab.smrlab(&["trace", "stats", &path(file), "--json"]).expect(0).json();
        assert_eq!(stats["format"], format);
        assert_eq!(stats["devices"].as_array().unwrap().len(), 1, "{stats}");
        for (key, expected) in recorded {
            assert_eq!(stats[key], expected, "{format}: {key}");
        }
    }
}
