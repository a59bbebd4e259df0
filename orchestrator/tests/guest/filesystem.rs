//! The filesystem through FUSE, judged by test suites that are not ours.

use crate::harness::{self, Results};

const SHINGLED: &str = "{kind: caveat-scriptor, capacity: 32MiB}";
const ZONED: &str = "{kind: host-managed, capacity: 32MiB, zone_size: 1MiB, conventional_zones: 8}";

/// The run's steps are `script`, between a mount and an `fsck`.
fn on(drive: &str, tools: &str, script: &str) -> Results {
    let script = script.replace('\n', "\n      ");
    harness::passes(&format!(
        "name: filesystem
timeout: 60min
drives:
  main: {drive}
guest: {{tools: [{tools}]}}
steps:
  - mkfs
  - mount
  - run: |
      {script}
  - unmount
  - fsck
expect: [drive.damaged_reads == 0, drive.refused == 0]
"
    ))
}

const PJDFSTEST: &str = r#"cat >/tmp/pjdfstest.toml <<END
[features]
posix_fallocate = {}
rename_ctime = {}
utime_now = {}
utimensat = {}
[settings]
naptime = 0.005
allow_remount = false
[dummy_auth]
entries = [["one", "one"], ["two", "two"], ["three", "three"]]
END
id=5000
for name in one two three; do
    id=$((id + 1))
    echo "$name:x:$id:$id::/:/bin/false" >>/etc/passwd
    echo "$name:x:$id:" >>/etc/group
done
suite() {
    pjdfstest -c /tmp/pjdfstest.toml -p "$MNT" -s /tmp "$@" >>"$OUT/pjdfstest" 2>&1 ||
        { grep -v ' ok$' "$OUT/pjdfstest"; false; }
}
suite
# Its other cases leave the mount too busy to be made read-only, on tmpfs too.
sed -i 's/allow_remount = false/allow_remount = true/' /tmp/pjdfstest.toml
suite erofs
"#;

/// The test runs with all of its operations turned on.
fn fsx(operations: u32) -> String {
    format!(
        r#"cat >/tmp/fsx.toml <<END
[weights]
close_open = 1
invalidate = 1
fsync = 1
fdatasync = 1
posix_fallocate = 1
punch_hole = 1
sendfile = 1
posix_fadvise = 1
copy_file_range = 1
END
fsx -f /tmp/fsx.toml -N {operations} -S 1 -P "$OUT" "$MNT/fsx" >"$OUT/fsx"
"#
    )
}

fn check_suites(operations: u32) {
    for drive in [SHINGLED, ZONED] {
        let results =
            on(drive, "pjdfstest, fsx, mount", &(PJDFSTEST.to_owned() + &fsx(operations)));
        assert!(results.read("out/fsx").contains("All operations completed A-OK"));
        let report = results.read("out/pjdfstest");
        let passed = report.lines().filter(|line| line.ends_with(" ok")).count();
        assert!(passed >= 397, "all but link_count_max should pass:\n{report}");
    }
}

#[test]
fn pjdfstest_and_fsx_pass() {
    check_suites(300);
}

#[test]
#[ignore = "takes most of an hour"]
fn fsx_runs_100_000_operations() {
    check_suites(100_000);
}

/// What the suites leave out, and then `smrlab fs` on a block device and on an image.
const BY_HAND: &str = r#"cd "$MNT"
echo text >file
setfattr -n user.colour -v blue file
[ "$(getfattr --only-values -n user.colour file)" = blue ]
setfattr -x user.colour file
[ -z "$(getfattr -d file)" ]
exec 3<file
rm file
[ "$(cat <&3)" = text ]
exec 3<&-
truncate -s 1000G sparse
[ "$(stat -c %b sparse)" = 0 ]
free=$(stat -f -c %a .)
if dd if=/dev/zero of=all bs=1M 2>/tmp/dd; then exit 1; fi
grep -q 'No space left' /tmp/dd
[ "$(stat -f -c %a .)" = 0 ]
rm all
until [ "$(stat -f -c %a .)" = "$free" ]; do sleep 0.1; done
mkdir many
(cd many && seq 700 | xargs touch)
[ "$(ls many | wc -l)" = 700 ]
rm -r many
cd /tmp

mkdir point
smrlab drive create image --kind caveat-scriptor --capacity 32MiB
for drive in "$DRIVE_OTHER" image; do
    smrlab fs mkfs "$drive"
    for ending in umount kill; do
        smrlab fs mount "$drive" point &
        until grep -q /tmp/point /proc/mounts; do kill -0 $!; sleep 0.1; done
        echo $ending >>point/endings
        if smrlab fs mkfs --force "$drive" 2>refusal; then exit 1; fi
        grep -q 'in use' refusal
        if [ $ending = umount ]; then umount point; else kill $!; fi
        wait $!
    done
    smrlab fs fsck "$drive"
    smrlab fs mount --read-only "$drive" point &
    until grep -q /tmp/point /proc/mounts; do kill -0 $!; sleep 0.1; done
    [ "$(echo $(cat point/endings))" = "umount kill" ]
    if touch point/new; then exit 1; fi
    umount point
    wait $!
done
"#;

#[test]
fn everyday_tools_and_smrlab_fs_work() {
    on(&format!("{SHINGLED}\n  other: {ZONED}"), "setfattr, getfattr", BY_HAND);
}

/// The manual's commands, and the two ways in which a mount can be left behind.
const AS_A_USER: &str = r#"echo ann:x:4000:4001::/tmp:/bin/sh >>/etc/passwd
chmod 666 /dev/fuse
chmod u+s "$(command -v fusermount3)"
mkdir -m 777 /tmp/home
cd /tmp/home
cat >script <<'END'
mounted() { until grep -q /tmp/home/mnt /proc/mounts; do kill -0 $!; sleep 0.1; done; }
smrlab drive create disk.img --kind caveat-scriptor --capacity 100GB
smrlab fs mkfs disk.img --cleaner cost-benefit
mkdir mnt
smrlab fs mount disk.img mnt & mounted
[ "$(stat -c %u:%g mnt)" = 4000:4001 ]
cp -a /etc/passwd script mnt/
fusermount3 -u mnt; wait $!
for command in fsck scrub info; do smrlab fs $command disk.img; done

smrlab fs mount disk.img mnt 2>said & mounted
exec 3>mnt/open
echo last words >&3
kill $!
if wait $!; then exit 1; fi
grep 'still in use.*fusermount3 -uz mnt' said
exec 3>&-
smrlab fs mount disk.img mnt & mounted
grep 'last words' mnt/open
kill -9 $!
wait $! || true
if smrlab fs mount disk.img mnt 2>said; then exit 1; fi
grep 'has ended.*fusermount3 -uz mnt' said
fusermount3 -uz mnt

smrlab fs mkfs disk.img --force --owner 7:8
smrlab fs mount disk.img mnt 2>said & mounted
if touch mnt/mine; then exit 1; fi
fusermount3 -u mnt; wait $!
grep -e '--owner 4000:4001' said
smrlab fs mount disk.img mnt --owner ann & mounted
touch mnt/mine
fusermount3 -u mnt; wait $!
END
setpriv --reuid 4000 --regid 4001 --clear-groups sh -e script
"#;

#[test]
fn an_ordinary_user_makes_mounts_and_writes_a_filesystem() {
    on(SHINGLED, "fusermount3, setpriv", AS_A_USER);
}
