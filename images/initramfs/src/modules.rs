//! Picks the modules that a guest needs, in the order in which they load, and packs them.
//!
//! Dependencies come from the modules themselves, since neither a kernel package nor a build tree
//! has a `modules.dep`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use elf::ElfBytes;
use elf::endian::LittleEndian;

use crate::archive::Archive;
use crate::cache::Inputs;
use crate::compression::decompress;
use crate::depmod::Listing;
use crate::kernel::children;
use crate::{Devices, ImageError, Kernel, layout};

const ENDINGS: [&str; 4] = [".ko", ".ko.xz", ".ko.zst", ".ko.gz"];
/// Soft dependencies name algorithms by alias. The portable ones are in these folders.
const ALGORITHM_FOLDERS: [&str; 4] = ["crypto", "lib", "kernel/crypto", "kernel/lib"];
/// These are loaded if the kernel has them. A step that needs a missing one reports that itself.
const WELCOME_DRIVERS: [&str; 2] = ["fuse", "configfs"];

/// The modules of one kernel, by name.
#[derive(Default)]
pub(crate) struct Catalog {
    pub files: BTreeMap<String, PathBuf>,
    pub built_in: BTreeSet<String>,
}

impl Catalog {
    pub fn of(kernel: &Kernel) -> Self {
        let mut catalog = Self { built_in: Self::built_in(kernel), ..Self::default() };
        let Some(root) = &kernel.modules else { return catalog };
        if root.join("Makefile").exists() {
            // A build tree is too large to search, and may hold modules of an earlier build.
            let order = fs::read_to_string(root.join("modules.order")).unwrap_or_default();
            let files = order.lines().map(|line| root.join(line).with_extension("ko"));
            files.for_each(|file| catalog.add(file));
        } else {
            catalog.add_below(root);
        }
        catalog
    }

    pub fn built_in(kernel: &Kernel) -> BTreeSet<String> {
        let list = kernel.modules.as_ref().map(|it| fs::read_to_string(it.join("modules.builtin")));
        list.and_then(Result::ok).unwrap_or_default().lines().filter_map(module_name).collect()
    }

    pub fn has(&self, name: &str) -> bool {
        self.built_in.contains(name) || self.files.contains_key(name)
    }

    fn add(&mut self, file: PathBuf) {
        if let Some(name) = file.to_str().and_then(module_name).filter(|_| file.is_file()) {
            self.files.insert(name, file);
        }
    }

    /// Adds the modules under `folder` in order of name, so that `updates` wins over `kernel`.
    /// Links are not followed, since they lead to source trees.
    fn add_below(&mut self, folder: &Path) {
        for child in children(folder).collect::<BTreeSet<_>>() {
            if child.symlink_metadata().is_ok_and(|child| child.is_dir()) {
                self.add_below(&child);
            } else {
                self.add(child);
            }
        }
    }
}

/// The kernel takes `-` and `_` in a name to be the same.
pub(crate) fn canonical(name: &str) -> String {
    name.replace('-', "_")
}

fn module_name(path: &str) -> Option<String> {
    let file = path.rsplit('/').next()?;
    ENDINGS.iter().find_map(|ending| file.strip_suffix(ending)).map(canonical)
}

/// A module's file, decompressed.
pub(crate) struct Module {
    contents: Vec<u8>,
    pub info: ModuleInfo,
}

/// Entries of `key=value`, each ending in a zero byte.
#[derive(Clone)]
pub(crate) struct ModuleInfo(String);

impl Module {
    pub fn read(file: &Path, inputs: &mut Inputs) -> Result<Self, ImageError> {
        let stored = inputs.read(file)?;
        let contents = decompress(&stored).map_err(ImageError::at(file))?.unwrap_or(stored);
        let info = ElfBytes::<LittleEndian>::minimal_parse(&contents).ok().and_then(|elf| {
            let section = elf.section_header_by_name(".modinfo").ok()??;
            Some(String::from_utf8_lossy(elf.section_data(&section).ok()?.0).into_owned())
        });
        let not_a_module = || ImageError::at(file)(std::io::Error::other("not a kernel module"));
        Ok(Self { info: ModuleInfo(info.ok_or_else(not_a_module)?), contents })
    }
}

impl ModuleInfo {
    pub fn values(&self, key: &'static str) -> impl Iterator<Item = &str> {
        self.0.split('\0').filter_map(move |entry| entry.strip_prefix(key))
    }

    pub fn words(&self, key: &'static str) -> impl Iterator<Item = String> {
        self.values(key)
            .flat_map(|value| value.split([',', ' ']))
            .filter(|w| !w.is_empty())
            .map(canonical)
    }

    /// The modules to load before this one, and those to load after it.
    fn soft_dependencies(&self) -> [Vec<String>; 2] {
        let mut lists = [Vec::new(), Vec::new()];
        let mut is_after = false;
        for word in self.words("softdep=") {
            match &*word {
                "pre:" | "post:" => is_after = word == "post:",
                _ => lists[usize::from(is_after)].push(word),
            }
        }
        lists
    }
}

struct Packer<'a> {
    kernel: &'a Kernel,
    inputs: &'a mut Inputs,
    catalog: Catalog,
    /// Maps an alias to the modules that have it. It is slow to build, so it is built on first use.
    aliases: Option<BTreeMap<String, Vec<String>>>,
    archive: Archive,
    taken: Listing,
    order: Vec<String>,
}

/// The layer of the initramfs with the drivers for `devices`, and the `asked` modules.
pub(crate) fn layer(
    kernel: &Kernel,
    devices: Devices,
    asked: &[String],
    inputs: &mut Inputs,
) -> Result<Vec<u8>, ImageError> {
    kernel.watch(inputs);
    let mut packer = Packer {
        kernel,
        inputs,
        catalog: Catalog::of(kernel),
        aliases: None,
        archive: Archive::default(),
        taken: Listing::default(),
        order: Vec::new(),
    };
    if kernel.modules.is_some() {
        devices.drivers().try_for_each(|driver| packer.take(driver))?;
    }
    let welcome = WELCOME_DRIVERS.into_iter().chain(devices.scsi.then_some("sg"));
    for driver in welcome {
        packer.take_any_called(driver, false)?;
    }
    let mut parameters = BTreeMap::new();
    for module in asked {
        let (name, values) = module.split_once(' ').unwrap_or((module, ""));
        if !packer.take_any_called(&canonical(name), true)? {
            return Err(packer.unknown(name));
        }
        parameters.insert(canonical(name), values);
    }
    packer.finish(&parameters)
}

impl Packer<'_> {
    /// Adds the module called `name`, or with `by_alias` those that have that alias. Returns
    /// whether the kernel has any.
    fn take_any_called(&mut self, name: &str, by_alias: bool) -> Result<bool, ImageError> {
        // A built-in module may share its name with an alias: f2fs's `crc32` means the algorithm.
        let found = match self.catalog.files.contains_key(name) {
            true => vec![name.to_owned()],
            false if by_alias => self.aliases()?.get(name).cloned().unwrap_or_default(),
            false => Vec::new(),
        };
        found.iter().try_for_each(|module| self.take(module))?;
        Ok(!found.is_empty() || self.catalog.has(name))
    }

    fn take(&mut self, name: &str) -> Result<(), ImageError> {
        if self.catalog.built_in.contains(name) || self.taken.0.contains_key(name) {
            return Ok(());
        }
        let file = self.catalog.files.get(name).ok_or_else(|| ImageError::MissingDriver {
            release: self.kernel.release().to_owned(),
            driver: name.to_owned(),
        })?;
        let module = Module::read(file, self.inputs)?;
        // The module is recorded before its dependencies are visited, so that a cycle among them
        // ends.
        self.taken.0.insert(name.to_owned(), (format!("{name}.ko"), module.info.clone()));

        module.info.words("depends=").try_for_each(|needed| self.take(&needed))?;
        let [before, after] = module.info.soft_dependencies();
        before.iter().try_for_each(|soft| self.take_any_called(soft, true).map(drop))?;
        self.archive.file(self.guest_path(&format!("{name}.ko")), 0o644, &module.contents);
        self.order.push(name.to_owned());
        after.iter().try_for_each(|soft| self.take_any_called(soft, true).map(drop))
    }

    fn aliases(&mut self) -> Result<&BTreeMap<String, Vec<String>>, ImageError> {
        if self.aliases.is_none() {
            let mut aliases = BTreeMap::<_, Vec<_>>::new();
            let root = self.kernel.modules.clone().unwrap_or_default();
            let folders = ALGORITHM_FOLDERS.map(|folder| root.join(folder));
            for (name, file) in &self.catalog.files {
                if folders.iter().any(|folder| file.starts_with(folder)) {
                    for alias in Module::read(file, self.inputs)?.info.words("alias=") {
                        aliases.entry(alias).or_default().push(name.clone());
                    }
                }
            }
            self.aliases = Some(aliases);
        }
        Ok(self.aliases.get_or_insert_default())
    }

    fn unknown(&self, name: &str) -> ImageError {
        let known = self.catalog.files.keys().chain(&self.catalog.built_in);
        let hint = match known.clone().next() {
            Some(_) => smrlab_text::did_you_mean(name, known),
            None => format!(": no modules were found for {}", self.kernel.image().display()),
        };
        let release = self.kernel.release().to_owned();
        ImageError::UnknownModule { release, name: name.to_owned(), hint }
    }

    fn guest_path(&self, file: &str) -> String {
        format!("/lib/modules/{}/{file}", self.kernel.release())
    }

    /// Adds init's list, and the indexes with which `modprobe` works in the guest.
    fn finish(mut self, parameters: &BTreeMap<String, &str>) -> Result<Vec<u8>, ImageError> {
        let mut list = String::new();
        for name in &self.order {
            let file = self.guest_path(&format!("{name}.ko"));
            let _ = writeln!(list, "{file} {}", parameters.get(name).unwrap_or(&""));
        }
        let built_in: String =
            self.catalog.built_in.iter().map(|name| format!("{name}.ko\n")).collect();
        self.archive.file(layout::MODULE_LIST, 0o644, list.as_bytes());
        for (name, contents) in self.taken.indexes(self.kernel, &self.catalog) {
            self.archive.file(self.guest_path(name), 0o644, &contents);
        }
        self.archive.file(self.guest_path("modules.builtin"), 0o644, built_in.as_bytes());
        Ok(self.archive.finish()?)
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::archive::tests::unpack;
    use crate::compression::tests::compress;
    use crate::kernel::tests::put;
    use crate::vmlinux::tests::bz_image;

    /// An object file with nothing but a `.modinfo`, made by the real assembler.
    pub fn module(info: &[&str]) -> Vec<u8> {
        let strings: String = info.iter().map(|entry| format!(".asciz \"{entry}\"\n")).collect();
        let assemble = r#"out=$(mktemp) && as -o "$out" && cat "$out" && rm "$out""#;
        compress(assemble, format!(".section .modinfo\n{strings}").as_bytes())
    }

    pub fn kernel_tree() -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        put(root.path(), "bzImage", bz_image("6.9.1", b""));
        let modules = root.path().join("lib/modules/6.9.1");
        let built_in = "kernel/virtio_pci.ko\nkernel/virtio_console.ko\nkernel/lib/sum32.ko\n";
        put(&modules, "modules.builtin", built_in);
        let fs = ["depends=log-lib,virtio_pci", "softdep=pre: sum32 absent post: extra"];
        for (file, packer, info) in [
            ("kernel/fs/somefs.ko.xz", "xz", &fs[..]),
            ("kernel/lib/log-lib.ko.zst", "zstd", &["depends=base"]),
            ("kernel/lib/base.ko.gz", "gzip", &["depends="]),
            ("kernel/crypto/sum_generic.ko", "cat", &["alias=sum32"]),
            ("kernel/fs/extra.ko", "cat", &["depends=somefs"]),
            ("kernel/fs/unwanted.ko", "cat", &["depends="]),
        ] {
            put(&modules, file, compress(packer, &module(info)));
        }
        root
    }

    fn pack(root: &Path, devices: Devices, asked: &str) -> Result<Vec<u8>, ImageError> {
        layer(&Kernel::at(root)?, devices, &[asked.to_owned()], &mut Inputs::default())
    }

    fn load_list(unpacked: &Path) -> String {
        let list = fs::read_to_string(unpacked.join("etc/smrlab/modules")).unwrap();
        list.replace("/lib/modules/6.9.1/", "")
    }

    #[test]
    fn loads_hard_and_soft_dependencies_in_order_whatever_their_compression() {
        let guest = unpack(&pack(kernel_tree().path(), Devices::default(), "somefs a=1").unwrap());
        assert_eq!(
            load_list(guest.path()),
            "base.ko \nlog_lib.ko \nsum_generic.ko \nsomefs.ko a=1\nextra.ko \n"
        );
        let read = |file| fs::read(guest.path().join("usr/lib/modules/6.9.1").join(file)).unwrap();
        assert_eq!(read("log_lib.ko"), module(&["depends=base"]));
        let dependencies = String::from_utf8(read("modules.dep")).unwrap();
        assert!(dependencies.contains("somefs.ko: log_lib.ko base.ko\n"), "{dependencies}");
    }

    #[test]
    fn a_build_tree_gives_only_the_modules_of_its_last_build() {
        let tree = tempfile::tempdir().unwrap();
        let tree = tree.path();
        put(tree, "Makefile", "");
        put(tree, "arch/x86/boot/bzImage", bz_image("6.9.1", b""));
        put(tree, "modules.builtin", "kernel/virtio_pci.ko\nkernel/virtio_console.ko\n");
        put(tree, "modules.order", "fs/mine.o\n");
        put(tree, "fs/mine.ko", module(&["depends="]));
        put(tree, "fs/stale.ko", module(&["depends="]));
        let guest = unpack(&pack(tree, Devices::default(), "mine").unwrap());
        assert_eq!(load_list(guest.path()), "mine.ko \n");
        assert!(pack(tree, Devices::default(), "stale").is_err());
    }

    #[test]
    fn tells_a_misspelt_module_from_a_kernel_that_lacks_a_driver() {
        let tree = kernel_tree();
        let misspelt = pack(tree.path(), Devices::default(), "smoefs").unwrap_err();
        assert!(misspelt.is_bad_input() && misspelt.to_string().contains("did you mean `somefs`"));
        let lacking = pack(tree.path(), Devices::ALL, "somefs").unwrap_err();
        assert!(!lacking.is_bad_input() && lacking.to_string().contains("lacks `virtio_blk`"));
    }
}
