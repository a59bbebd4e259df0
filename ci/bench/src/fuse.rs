//! Unpacking and reading a source tree through FUSE, beside ext4 through `fuse2fs`.

use std::os::unix::fs::MetadataExt;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Result, ensure};

use crate::lab::{Background, Lab};
use crate::row::{Row, Target};

const TREE: &str = "/usr/include";
const UNPACK: &str = "tar -xf tree.tar -C mnt --no-same-owner";
const READ: &str = "find mnt/include -type f -exec cat {} + > /dev/null";

pub fn measure(lab: &Lab) -> Result<()> {
    fs::create_dir(lab.path("mnt"))?;
    lab.run_script(&format!("tar -cf tree.tar -C {TREE}/.. include"))?;
    let [our_unpack, our_read, their_unpack, their_read] = lab.medians(|| {
        lab.run("drive create ours.img --kind caveat-scriptor --capacity 8GiB --force")?;
        lab.run("fs mkfs ours.img")?;
        lab.run_script(
            "PATH=$PATH:/usr/sbin; mkfs.ext4 -qF -E root_owner -O ^has_journal ext4 8G",
        )?;
        let mut ours = lab.smrlab("fs mount ours.img mnt");
        let mut theirs = lab.command("fuse2fs");
        theirs.args(["ext4", "mnt", "-f"]);
        Ok([
            mounted(lab, &mut ours, UNPACK)?,
            mounted(lab, &mut ours, READ)?,
            mounted(lab, &mut theirs, UNPACK)?,
            mounted(lab, &mut theirs, READ)?,
        ])
    })?;
    let megabytes = fs::metadata(lab.path("tree.tar"))?.len() as f64 / 1e6;
    let both = [our_unpack + our_read, their_unpack + their_read];
    for (work, [ours, theirs], target) in [
        ("Unpacking and reading", both, Target::AtLeast(2.0)),
        ("Only unpacking", [our_unpack, their_unpack], Target::None),
        ("Only reading", [our_read, their_read], Target::None),
    ] {
        Row {
            work: &format!("{work} `{TREE}` through FUSE"),
            beside: "fuse2fs",
            unit: "MB/s",
            ours: megabytes / ours,
            theirs: megabytes / theirs,
            target,
        }
        .print();
    }
    Ok(())
}

/// The seconds from the start of `script` until the server has saved everything and ended.
fn mounted(lab: &Lab, server: &mut Command, script: &str) -> Result<f64> {
    let mut server = Background::start(server)?;
    let device = |name| fs::metadata(lab.path(name)).map(|folder| folder.dev());
    while device("mnt")? == device(".")? {
        ensure!(server.is_running()?, "the server did not mount");
        thread::sleep(Duration::from_millis(5));
    }
    let began = Instant::now();
    let worked = lab.run_script(script);
    lab.run_script("fusermount3 -u mnt")?;
    server.finish()?;
    worked.map(|_| began.elapsed().as_secs_f64())
}
