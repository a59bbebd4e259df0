//! Finds a kernel and the modules that go with it.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::cache::Inputs;
use crate::modules::Catalog;
use crate::{Cache, Devices, ImageError, fetch, vmlinux};

/// Where a build tree has its image.
const BUILT_IMAGE: &str = "arch/x86/boot/bzImage";
/// Older kernels are used only when they are named, because they lack features such as zoned btrfs.
const MIN_DEFAULT_VERSION: [u64; 2] = [5, 15];
/// This is the kernel of RHEL 9, which has much of later ones.
const MIN_LAST_RESORT_VERSION: [u64; 2] = [5, 14];

/// A kernel image, and where its modules are.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Kernel {
    image: PathBuf,
    release: String,
    /// `/lib/modules/RELEASE` or a build tree. Without one, all drivers must be built in.
    pub(crate) modules: Option<PathBuf>,
}

impl Kernel {
    /// Takes an image, a build tree, or a folder into which a kernel was installed or unpacked.
    pub fn at(path: &Path) -> Result<Self, ImageError> {
        if !path.is_dir() {
            return Self::of_image(path);
        }
        let built = [BUILT_IMAGE, "bzImage", "vmlinuz", "vmlinux"].map(|name| path.join(name));
        if let Some(image) = built.iter().find(|image| image.is_file()) {
            return Self::of_image(image);
        }
        Self::installed_under(path).into_iter().next().ok_or_else(|| ImageError::BadKernel {
            path: path.to_owned(),
            problem: format!("it holds neither {BUILT_IMAGE} nor boot/vmlinuz-*"),
        })
    }

    /// The kernel of guests that name none: `$SMRLAB_KERNEL`, or one fetched earlier, or the newest
    /// of the host's that is readable and has the drivers.
    pub fn find_default(cache: &Cache) -> Result<Option<Self>, ImageError> {
        if let Some(path) = env::var_os("SMRLAB_KERNEL").filter(|path| !path.is_empty()) {
            let path = Path::new(&path);
            return Self::at(&path.canonicalize().map_err(ImageError::at(path))?).map(Some);
        }
        Ok(fetch::fetched(cache).or_else(|| Self::suitable_under(Path::new("/"))))
    }

    /// The newest kernel of the host's that can run guests which share no folder. It is for a host
    /// that has no better one and can fetch none.
    pub fn find_last_resort() -> Option<Self> {
        Self::last_resort_under(Path::new("/"))
    }

    /// Whether it has 9p, which a guest needs for a `root` or a shared folder.
    pub fn can_share(&self) -> bool {
        // A kernel with no module folder has no list of its drivers either.
        self.modules.is_none() || self.has_drivers(Devices { shares: true, ..Devices::default() })
    }

    /// Downloads the distribution's kernel package into the cache, unless it is there. This needs
    /// `apt-get` but not root, and installs nothing. `announce` is told the packages first.
    pub fn fetch(cache: &Cache, announce: impl FnOnce(&str)) -> Result<Self, ImageError> {
        fetch::fetch(cache, announce).map_err(|error| ImageError::NoKernel(error.to_string()))
    }

    pub fn image(&self) -> &Path {
        &self.image
    }

    /// What `uname -r` says in the guest.
    pub fn release(&self) -> &str {
        &self.release
    }

    /// The `vmlinux` that a debugger can take symbols from, if there is one.
    pub fn symbols(&self) -> Option<PathBuf> {
        let is_elf = self.image.file_name().is_some_and(|name| name == "vmlinux");
        let tree = self.image.ancestors().nth(Path::new(BUILT_IMAGE).components().count());
        let built = tree.filter(|_| self.image.ends_with(BUILT_IMAGE)).map(|it| it.join("vmlinux"));
        let debian = PathBuf::from(format!("/usr/lib/debug/boot/vmlinux-{}", self.release));
        let mut candidates =
            is_elf.then(|| self.image.clone()).into_iter().chain(built).chain([debian]);
        candidates.find(|file| file.is_file())
    }

    /// The file with the options that it was built with.
    pub(crate) fn configuration(&self) -> Option<PathBuf> {
        let beside_image = self.image.with_file_name(format!("config-{}", self.release));
        let names = [".config", "config", "build/.config"];
        let with_modules = self.modules.iter().flat_map(|tree| names.map(|name| tree.join(name)));
        std::iter::once(beside_image).chain(with_modules).find(|file| file.is_file())
    }

    /// Makes a cache entry depend on the image and on the lists of modules.
    pub(crate) fn watch(&self, inputs: &mut Inputs) {
        inputs.watch(&self.image);
        for tree in self.modules.iter() {
            for list in ["modules.builtin", "modules.order", "modules.dep"] {
                inputs.watch(&tree.join(list));
            }
        }
    }

    pub(crate) fn suitable_under(root: &Path) -> Option<Self> {
        Self::newest_under(root, MIN_DEFAULT_VERSION, Devices::ALL)
    }

    fn last_resort_under(root: &Path) -> Option<Self> {
        Self::newest_under(root, MIN_LAST_RESORT_VERSION, Devices { shares: false, ..Devices::ALL })
    }

    fn newest_under(root: &Path, min_version: [u64; 2], devices: Devices) -> Option<Self> {
        let is_recent = |kernel: &Self| kernel.version()[..] >= min_version[..];
        Self::installed_under(root).into_iter().filter(is_recent).find(|it| it.has_drivers(devices))
    }

    fn has_drivers(&self, devices: Devices) -> bool {
        let catalog = Catalog::of(self);
        devices.drivers().all(|driver| catalog.has(driver))
    }

    /// The kernels that are installed under `root`, newest first.
    fn installed_under(root: &Path) -> Vec<Self> {
        let beside_modules = children(&root.join("usr/lib/modules")).map(|at| at.join("vmlinuz"));
        let in_boot = children(&root.join("boot")).filter(|image| {
            image.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"vmlinuz"))
        });
        let mut kernels: Vec<_> =
            beside_modules.chain(in_boot).filter_map(|image| Self::of_image(&image).ok()).collect();
        kernels.sort_by_cached_key(|kernel| (kernel.version(), kernel.image.clone()));
        kernels.reverse();
        kernels
    }

    fn of_image(image: &Path) -> Result<Self, ImageError> {
        let release = vmlinux::release(image)?;
        // Look for modules under each ancestor of the image, nearest first, so the host's own come
        // last.
        let roots = image.ancestors().skip(1);
        let mut places = roots.flat_map(|root| {
            let installed =
                ["lib/modules", "usr/lib/modules"].map(|at| root.join(at).join(&release));
            let is_its_tree = image.parent() == Some(root) || image == root.join(BUILT_IMAGE);
            installed.into_iter().chain(is_its_tree.then(|| root.to_owned()))
        });
        let modules = places.find(|folder| folder.join("modules.builtin").is_file());
        Ok(Self { image: image.to_owned(), release, modules })
    }

    fn version(&self) -> Vec<u64> {
        let parts = self.release.split(|c: char| !c.is_ascii_digit());
        parts.filter_map(|number| number.parse().ok()).collect()
    }
}

/// What a folder holds, or nothing if it cannot be read.
pub(crate) fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::vmlinux::tests::bz_image;

    pub fn put(root: &Path, path: &str, contents: impl AsRef<[u8]>) {
        let path = root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    #[test]
    fn finds_the_modules_in_each_layout() {
        for (image, modules, also_named) in [
            ("arch/x86/boot/bzImage", "", ""),
            ("boot/vmlinuz-6.9.1", "lib/modules/6.9.1", ""),
            ("boot/vmlinuz-linux", "usr/lib/modules/6.9.1", ""),
            ("usr/lib/modules/6.9.1/vmlinuz", "usr/lib/modules/6.9.1", "usr/lib/modules/6.9.1"),
            ("bzImage", "lib/modules/6.9.1", ""),
        ] {
            let root = tempfile::tempdir().unwrap();
            let root = root.path();
            put(root, image, bz_image("6.9.1", b""));
            put(&root.join(modules), "modules.builtin", "");
            for named in [image, also_named] {
                let kernel = Kernel::at(&root.join(named)).unwrap();
                assert_eq!((kernel.release(), kernel.image()), ("6.9.1", &*root.join(image)));
                assert_eq!(kernel.modules, Some(root.join(modules)));
            }
        }
    }

    #[test]
    fn picks_the_newest_host_kernel_that_has_the_drivers() {
        let root = tempfile::tempdir().unwrap();
        let install = |release: &str, lacking: &str| {
            let drivers = Devices::ALL.drivers().filter(|driver| *driver != lacking);
            let built_in: String = drivers.map(|driver| format!("kernel/{driver}.ko\n")).collect();
            put(root.path(), &format!("boot/vmlinuz-{release}"), bz_image(release, b""));
            put(root.path(), &format!("lib/modules/{release}/modules.builtin"), built_in);
            Kernel::suitable_under(root.path()).map(|kernel| kernel.release)
        };
        assert_eq!(install("4.19.0", ""), None);
        assert_eq!(install("5.14.0-el9", "9p"), None);
        assert!(!Kernel::last_resort_under(root.path()).unwrap().can_share());
        assert_eq!(install("6.12.0-cloud", "9p"), None);
        assert_eq!(install("6.9.0", "").unwrap(), "6.9.0");
        assert_eq!(install("6.10.0", "").unwrap(), "6.10.0");
    }

    #[test]
    fn refuses_what_is_no_kernel() {
        let root = tempfile::tempdir().unwrap();
        put(root.path(), "empty", "");
        put(root.path(), "text", "words ".repeat(999));
        for path in ["", "empty", "text", "/bin/sh"] {
            let error = Kernel::at(&root.path().join(path)).unwrap_err();
            assert!(matches!(error, ImageError::BadKernel { .. }), "{error}");
        }
    }
}
