//! Profiles in YAML, and DiskSim's files.

use std::fs;
use std::path::Path;

use smrlab_drive::{Drive, DriveSet, built_in_profiles};
use smrlab_fuzz::{fuzz, mutate_text, pick};
use smrlab_units::Seed;

use crate::drives::{self, exercise};

const DISKSIM_FOLDER: &str = "../../vhost-disk/mechanics/tests/round";
const DISKSIM_FILES: [&str; 4] = ["round.diskspecs", "round.model", "layout.model", "round.seek"];

fn is_usable(profile: &str, folder: &Path) -> bool {
    let Ok(config) = drives::resolve(&format!("profile: {profile}"), folder) else { return false };
    Drive::temporary(config, Seed(1)).map(|drive| exercise(&DriveSet::new(vec![drive]))).is_ok()
}

#[test]
fn a_mutated_profile_is_refused_or_gives_a_drive() {
    let folder = tempfile::tempdir().unwrap();
    let without_comments = |name: &str| {
        let text = fs::read_to_string(format!("../../vhost-disk/drive/profiles/{name}.yaml"));
        let bare = |line: &str| format!("{}\n", line.split('#').next().unwrap());
        text.unwrap().lines().map(bare).collect::<String>()
    };
    let texts: Vec<_> = built_in_profiles().iter().map(|it| without_comments(it.name)).collect();
    fuzz(1000, |seed| {
        let text = mutate_text(seed, pick(seed, "profile", &texts).as_bytes());
        fs::write(folder.path().join("mine.yaml"), text).unwrap();
        is_usable("mine.yaml", folder.path())
    });
}

#[test]
fn a_mutated_disksim_disk_is_refused_or_gives_a_drive() {
    let folder = tempfile::tempdir().unwrap();
    fuzz(1000, |seed| {
        for name in DISKSIM_FILES {
            let text = fs::read(Path::new(DISKSIM_FOLDER).join(name)).unwrap();
            let is_chosen = name == *pick(seed, "file", &DISKSIM_FILES);
            let text = if is_chosen { mutate_text(seed, &text) } else { text };
            fs::write(folder.path().join(name), text).unwrap();
        }
        is_usable(DISKSIM_FILES[0], folder.path())
    });
}
