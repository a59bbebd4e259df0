//! Makes the files that `depmod` would, so that the host needs no kmod and the kernel's folder is
//! never written to.

use std::collections::BTreeMap;
use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::{panic, thread};

use crate::archive::Archive;
use crate::cache::Inputs;
use crate::kmod_index::index;
use crate::modules::{Catalog, Module, ModuleInfo};
use crate::{ImageError, Kernel, layout};

/// Some of a kernel's modules, by name: each one's path from the folder of the indexes, and what it
/// says about itself.
#[derive(Default)]
pub(crate) struct Listing(pub BTreeMap<String, (String, ModuleInfo)>);

/// The layer of the initramfs with the indexes of all the kernel's modules. It is empty if their
/// folder has indexes already.
pub(crate) fn whole_tree_layer(
    kernel: &Kernel,
    inputs: &mut Inputs,
) -> Result<Vec<u8>, ImageError> {
    let mut archive = Archive::default();
    archive.folder(layout::rooted::MODULE_INDEXES, 0o755);
    kernel.watch(inputs);
    if let Some(tree) = kernel.modules.as_ref().filter(|it| !it.join("modules.dep.bin").exists()) {
        let catalog = Catalog::of(kernel);
        for file in catalog.files.values() {
            inputs.watch(file);
        }
        let listing = Listing::of_files(tree, &Vec::from_iter(&catalog.files));
        for (name, contents) in listing.indexes(kernel, &catalog) {
            archive.file(Path::new(layout::rooted::MODULE_INDEXES).join(name), 0o644, &contents);
        }
    }
    Ok(archive.finish()?)
}

impl Listing {
    /// A file that is not a module is left out, as `depmod` does.
    fn of_files(tree: &Path, files: &[(&String, &PathBuf)]) -> Self {
        let read = |&(name, file): &(&String, &PathBuf)| {
            let module = Module::read(file, &mut Inputs::default()).ok()?;
            Some((name.clone(), (file.strip_prefix(tree).ok()?.to_str()?.to_owned(), module.info)))
        };
        // A distribution has thousands of modules, and each must be decompressed.
        let threads = thread::available_parallelism().map_or(1, NonZeroUsize::get);
        thread::scope(|scope| {
            let start = |first| {
                let own = files.iter().skip(first).step_by(threads);
                scope.spawn(move || own.filter_map(read).collect::<Vec<_>>())
            };
            let workers: Vec<_> = (0..threads).map(start).collect();
            let results = workers.into_iter().map(thread::ScopedJoinHandle::join);
            Self(results.flat_map(|it| it.unwrap_or_else(|it| panic::resume_unwind(it))).collect())
        })
    }

    /// Each file's name and contents. Busybox reads the text files, and libkmod the binary ones.
    pub fn indexes(&self, kernel: &Kernel, catalog: &Catalog) -> Vec<(&'static str, Vec<u8>)> {
        let dependencies = Vec::from_iter(self.0.keys().map(|it| (it.clone(), self.dep_line(it))));
        let aliases: Vec<_> = self.each("alias=").collect();
        let built_in = catalog.built_in.iter().map(|name| (name.clone(), String::new()));
        let text = |lines: &mut dyn Iterator<Item = String>| {
            lines.flat_map(|line| (line + "\n").into_bytes()).collect()
        };
        let mut soft = self.each("softdep=").map(|(name, list)| format!("softdep {name} {list}"));
        let alias_line = |(name, alias): &(&str, &str)| format!("alias {alias} {name}");
        vec![
            ("modules.dep", text(&mut dependencies.iter().map(|(_, line)| line.clone()))),
            ("modules.alias", text(&mut aliases.iter().map(alias_line))),
            ("modules.softdep", text(&mut soft)),
            ("modules.devname", text(&mut self.0.iter().filter_map(device_line))),
            ("modules.dep.bin", index(dependencies.into_iter())),
            ("modules.alias.bin", index(aliases.into_iter().map(alias_entry))),
            ("modules.builtin.bin", index(built_in)),
            ("modules.builtin.alias.bin", built_in_aliases(kernel)),
            ("modules.symbols.bin", index(std::iter::empty())),
        ]
    }

    /// Every value of `key`, after the name of its module.
    fn each(&self, key: &'static str) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().flat_map(move |(name, (_, info))| info.values(key).map(|it| (&**name, it)))
    }

    /// The module's path, and those of all that it cannot load without, the last to load first.
    fn dep_line(&self, name: &str) -> String {
        let mut load_order = Vec::new();
        self.visit(name, &mut Vec::new(), &mut load_order);
        let own = load_order.pop().unwrap_or_default();
        load_order.iter().rev().fold(format!("{own}:"), |line, path| line + " " + path)
    }

    fn visit<'a>(&'a self, name: &str, seen: &mut Vec<&'a str>, load_order: &mut Vec<&'a str>) {
        let Some((name, (path, info))) = self.0.get_key_value(name) else { return };
        if !seen.contains(&&**name) {
            seen.push(name);
            info.words("depends=").for_each(|needed| self.visit(&needed, seen, load_order));
            load_order.push(path);
        }
    }
}

/// libkmod looks an alias up with `_` for `-`, except in a range such as `[0-9]`.
fn alias_entry((name, alias): (&str, &str)) -> (String, String) {
    let mut is_in_range = false;
    let plain = alias.chars().map(|character| {
        is_in_range = character == '[' || (is_in_range && character != ']');
        if character == '-' && !is_in_range { '_' } else { character }
    });
    (plain.collect(), name.to_owned())
}

fn built_in_aliases(kernel: &Kernel) -> Vec<u8> {
    let file = kernel.modules.as_ref().map(|tree| tree.join("modules.builtin.modinfo"));
    let entries = file.and_then(|file| fs::read(file).ok()).unwrap_or_default();
    let entries = String::from_utf8_lossy(&entries);
    index(entries.split('\0').filter_map(|entry| entry.split_once(".alias=")).map(alias_entry))
}

/// The device whose opening loads the module, as in `loop loop-control c10:237`.
fn device_line((name, (_, info)): (&String, &(String, ModuleInfo))) -> Option<String> {
    let device = info.values("alias=devname:").next()?;
    let (major, minor) = info.values("alias=char-major-").find_map(|numbers| {
        let (major, minor) = numbers.split_once('-')?;
        Some((major.parse::<u32>().ok()?, minor.parse::<u32>().ok()?))
    })?;
    Some(format!("{name} {device} c{major}:{minor}"))
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use smrlab_process::{Run, find_program};

    use super::*;
    use crate::archive::tests::unpack;
    use crate::kernel::tests::put;
    use crate::modules::tests::{kernel_tree, module};

    #[test]
    fn kmod_finds_modules_by_name_and_alias_with_all_that_they_need() {
        let root = kernel_tree();
        let tree = root.path().join("lib/modules/6.9.1");
        let aliases = ["alias=pci:v[0-3]-*", "alias=devname:a/b", "alias=char-major-10-7"];
        put(&tree, "kernel/card.ko", module(&aliases));
        put(&tree, "kernel/damaged.ko", "not a module");
        put(&tree, "modules.builtin.modinfo", "sum32.license=GPL\0sum32.alias=crypto-sum\0");
        let layer = whole_tree_layer(&Kernel::at(root.path()).unwrap(), &mut Inputs::default());
        let guest = unpack(&layer.unwrap());
        for index in fs::read_dir(guest.path().join(&layout::rooted::MODULE_INDEXES[1..])).unwrap()
        {
            let index = index.unwrap();
            fs::copy(index.path(), tree.join(index.file_name())).unwrap();
        }

        let loaded_for = |name: &str| {
            let mut modprobe = Command::new(find_program("modprobe").unwrap());
            modprobe.args(["--show-depends", "-S", "6.9.1", name, "-d"]).arg(root.path());
            let said = modprobe.capture().ok()?;
            let files = said.lines().filter_map(|line| line.trim().rsplit(['/', ' ']).next());
            Some(files.collect::<Vec<_>>().join(" "))
        };
        assert_eq!(loaded_for("log-lib").unwrap(), "base.ko.gz log-lib.ko.zst");
        assert!(loaded_for("somefs").unwrap().contains("sum_generic.ko somefs.ko.xz"));
        assert_eq!(loaded_for("pci:v2-anything").unwrap(), "card.ko");
        assert_eq!(loaded_for("virtio_pci").unwrap(), "virtio_pci");
        assert_eq!(loaded_for("crypto-sum").unwrap(), "sum32");
        for absent in ["pci:v4-anything", "damaged", "log"] {
            assert_eq!(loaded_for(absent), None, "{absent}");
        }
        assert_eq!(fs::read_to_string(tree.join("modules.devname")).unwrap(), "card a/b c10:7\n");
    }
}
