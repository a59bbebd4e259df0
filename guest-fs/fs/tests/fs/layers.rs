//! The crate's layers depend on each other in one direction only.

use std::fs;
use std::path::{Path, PathBuf};

/// From the bottom up, as in the table in `lib.rs`.
const LAYERS: [&str; 11] = [
    "store",
    "namespace",
    "space",
    "data",
    "protection",
    "volume",
    "upkeep",
    "files",
    "report",
    "scrub",
    "filesystem",
];

/// The source files of the module at `path`.
fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

#[test]
fn no_layer_uses_one_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for (index, layer) in LAYERS.iter().enumerate() {
        for file in sources(&root.join(layer)) {
            let text = fs::read_to_string(&file).unwrap();
            for above in &LAYERS[index + 1..] {
                assert!(!text.contains(&format!("crate::{above}")), "{file:?} uses `{above}`");
            }
        }
    }
}
