//! Finds the files of one run of blktrace, which writes `DEVICE.blktrace.CPU` for each CPU.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const COMPRESSED: [&str; 4] = [".gz", ".xz", ".zst", ".bz2"];

/// The device and the CPU in a file's name.
fn parts(name: &str) -> Option<(&str, u32)> {
    let plain = COMPRESSED.iter().find_map(|it| name.strip_suffix(it)).unwrap_or(name);
    let (device, cpu) = plain.rsplit_once(".blktrace.")?;
    Some((device, cpu.parse().ok()?))
}

/// The files that `path` stands for, if it is one of them, the start of their names, or their
/// folder. Otherwise there are none.
pub(crate) fn cpu_files(path: &Path) -> Vec<PathBuf> {
    let name = path.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let parent = path.parent().unwrap_or(path);
    let (folder, wanted) = match (parts(name), path.exists()) {
        _ if path.is_dir() => (path, None),
        (Some((device, _)), true) => (parent, Some(device)),
        (None, false) => (parent, Some(name.trim_end_matches('.').trim_end_matches(".blktrace"))),
        _ => return Vec::new(),
    };
    let entries = Path::new(".").join(folder).read_dir().into_iter().flatten().flatten();
    let mut names: Vec<_> = entries.filter_map(|it| it.file_name().into_string().ok()).collect();
    names.sort();
    // A file that lies beside its own compressed copy is read once.
    let mut files = BTreeMap::new();
    for name in &names {
        if let Some(key) = parts(name).filter(|it| wanted.is_none_or(|wanted| wanted == it.0)) {
            files.entry(key).or_insert_with(|| folder.join(name));
        }
    }
    files.into_values().collect()
}
