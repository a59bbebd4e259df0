//! Lists the files in `builtin/`, so that adding a built-in scenario is only adding its file.
//!
//! `builtin` is a link to `scenarios/builtin`. `cargo package` copies the files behind a link, but
//! would leave out files that are only named by a path outside the crate.

use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=builtin");
    let mut names = Vec::new();
    for entry in fs::read_dir("builtin")? {
        let file = entry?.file_name();
        names.extend(file.to_string_lossy().strip_suffix(".yaml").map(str::to_owned));
    }
    names.sort();
    let entry = |name: &String| {
        let file = format!("/builtin/{name}.yaml");
        format!("({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), {file:?}))),")
    };
    let entries: String = names.iter().map(entry).collect();
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("builtin.rs"), format!("&[{entries}]"))?)
}
