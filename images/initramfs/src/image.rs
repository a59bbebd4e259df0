//! Puts the cached layers together into what QEMU boots.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use smrlab_units::Bytes;

use crate::archive::Archive;
use crate::cache::memory_file;
use crate::libraries::{Linkage, without_symbols};
use crate::{Cache, GuestConfig, ImageError, Kernel};
use crate::{built_in, depmod, exports, find_busybox, layout, modules, userland, vmlinux};

/// What the kernel allocates as it boots, and room for a first step.
const WORKING_MEMORY: Bytes = Bytes::mib(32);
/// What udev, a root's larger programs and the caches of 9p take besides.
const ROOT_MEMORY: Bytes = Bytes::mib(48);

/// The kinds of device that a guest has. Each needs drivers, which take time to load.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Devices {
    pub blk: bool,
    pub scsi: bool,
    pub shares: bool,
    pub(crate) root: bool,
}

impl Devices {
    pub(crate) const ALL: Self = Self { blk: true, scsi: true, shares: true, root: false };

    pub(crate) fn drivers(self) -> impl Iterator<Item = &'static str> {
        let groups: [(bool, &[&str]); 5] = [
            (true, &["virtio_pci", "virtio_console"]),
            (self.blk, &["virtio_blk"]),
            (self.scsi, &["virtio_scsi", "sd_mod"]),
            (self.shares || self.root, &["9pnet_virtio", "9p"]),
            (self.root, &["overlay"]),
        ];
        groups.into_iter().filter(|(needed, _)| *needed).flat_map(|(_, names)| names).copied()
    }
}

/// A kernel and an initramfs, ready for QEMU. Both are held as open files, so a run is not disturbed
/// if the cache is pruned or the init program is rebuilt.
pub struct BootImage {
    kernel: File,
    initramfs: File,
    kernel_options: Vec<String>,
    root_folders: Vec<PathBuf>,
    min_memory: Bytes,
}

impl BootImage {
    /// Builds an image whose init is the running program.
    pub fn build(
        guest: &GuestConfig,
        kernel: &Kernel,
        devices: Devices,
        cache: &Cache,
    ) -> Result<Self, ImageError> {
        Self::build_with_init(Path::new("/proc/self/exe"), guest, kernel, devices, cache)
    }

    /// Builds an image whose init is the program in the file `init`, which is usually `smrlab`.
    pub fn build_with_init(
        init: &Path,
        guest: &GuestConfig,
        kernel: &Kernel,
        devices: Devices,
        cache: &Cache,
    ) -> Result<Self, ImageError> {
        let image = cache.get("kernel", kernel.image(), |inputs| {
            vmlinux::fastest_form(kernel.image(), inputs.read(kernel.image())?)
        })?;
        let devices = Devices { root: guest.root.is_some(), ..devices };
        let modules = cache.get("modules", (kernel, devices, &guest.modules), |inputs| {
            modules::layer(kernel, devices, &guest.modules, inputs)
        })?;

        let program = fs::read(init).map_err(ImageError::at(init))?;
        let linkage = Linkage::of(&program)
            .ok_or_else(|| io::Error::other("guests need an x86-64 build of smrlab"))?;
        let busybox = find_busybox()?;
        let key = (&busybox, &guest.tools, &guest.root, &linkage, env::var_os("LD_LIBRARY_PATH"));
        let userland = cache.get("userland", key, |inputs| {
            // If the running program's file has been replaced, /proc/self/exe is a dangling link.
            let real_path = init.canonicalize().or_else(|_| init.read_link())?;
            userland::layer(&busybox, guest, real_path, linkage.clone(), inputs)
        })?;

        let mut last = Archive::default();
        last.file(layout::INIT, 0o755, &without_symbols(program));
        let (mut indexes, mut root_folders) = (Vec::new(), Vec::new());
        let mut min_memory = vmlinux::end_in_memory(&image.file)? + WORKING_MEMORY;
        if let Some(root) = &guest.root {
            let build = |inputs: &mut _| depmod::whole_tree_layer(kernel, inputs);
            indexes = cache.get("module-indexes", kernel, build)?.contents()?;
            root_folders = exports::add_root(root, kernel, &mut last);
            min_memory += ROOT_MEMORY;
        }
        let layers = [&userland.contents()?[..], &modules.contents()?, &indexes, &last.finish()?];
        let initramfs = memory_file(&layers)?;
        // The archive is unpacked into a tmpfs, which may take half of the memory that is left.
        min_memory += Bytes(3 * initramfs.metadata()?.len());
        Ok(Self {
            kernel: image.file,
            initramfs,
            kernel_options: built_in::kernel_options(kernel, &guest.modules),
            root_folders,
            min_memory: Bytes(min_memory.0.next_multiple_of(Bytes::mib(1).0)),
        })
    }

    /// The file for QEMU's `-kernel`.
    pub fn kernel(&self) -> &File {
        &self.kernel
    }

    /// The file for QEMU's `-initrd`.
    pub fn initramfs(&self) -> &File {
        &self.initramfs
    }

    /// What the kernel's command line must hold: the parameters of modules that are built in.
    pub fn kernel_options(&self) -> &[String] {
        &self.kernel_options
    }

    /// The 9p tag and the host's folder of each part of the guest's `root`.
    pub fn root_exports(&self) -> impl Iterator<Item = (String, &Path)> {
        let folders = self.root_folders.iter().enumerate();
        folders.map(|(index, folder)| (layout::rooted::export_tag(index), &**folder))
    }

    /// The memory with which it is sure to boot.
    pub fn min_memory(&self) -> Bytes {
        self.min_memory
    }
}
